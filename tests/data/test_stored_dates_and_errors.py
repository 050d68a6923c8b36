"""What binary formats store beside their numbers: units of time, a day zero, errors and blanks."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import python_calamine
import scipy.io

import tsjax as ts
from tests.data.workbooks import WRITERS


def stata(path, counts, form):
    """A file whose variable t has the display format `form`."""
    pd.DataFrame({"t": np.array(counts, float), "y": range(len(counts))}).to_stata(
        path, write_index=False, version=118
    )
    old = b"%10.0g".ljust(12, b"\0")
    path.write_bytes(path.read_bytes().replace(old, form.encode().ljust(12, b"\0"), 1))
    return path


def milliseconds(day, leap_seconds):
    return 1000 * ((pd.Timestamp(day) - pd.Timestamp("1960")).total_seconds() + leap_seconds)


@pytest.mark.parametrize(
    ("form", "counts", "start", "frequency"),
    [
        ("%-tq", [239, 240, 241], "2019Q4", "Q"),
        ("%tqCCYY!qq", [-1, 0, 1], "1959Q4", "Q"),
        ("%-tm", [719, 720, 721], "2019-12", "M"),
        ("%th", [119, 120, 121], "2019Q3", "2Q"),
        ("%ty", [1999, 2000, 2001], "1999", "Y"),
        ("%-td", [21914, 21915, 21916], "2019-12-31", "D"),
        ("%d", [21914, 21915, 21916], "2019-12-31", "D"),
        ("%tc", [milliseconds(f"2020-0{x}", 0) for x in "123"], "2020-01", "M"),
        ("%tC", [milliseconds(f"2020-0{x}", 27) for x in "123"], "2020-01", "M"),
        ("%tC", [milliseconds(f"2020-01-0{x} 23:59:59", 27) for x in "123"], "2020-01-01", "D"),
        ("%tw", range(3120, 3230), "2020-01-01", "W-TUE"),
    ],
)
def test_statas_dates(tmp_path, form, counts, start, frequency):
    table = ts.read_data(stata(tmp_path / "d.dta", counts, form))
    assert table.index.equals(pd.period_range(start, periods=len(counts), freq=frequency))
    assert table.to_dict("list") == {"y": list(range(len(counts)))}


def test_statas_weeks_keep_their_dates_over_many_years(tmp_path):
    table = ts.read_data(stata(tmp_path / "d.dta", range(52 * 30), "%tw"))
    assert table.index[::52].equals(pd.date_range("1960", periods=30, freq="YS"))
    assert table["y"].tolist() == list(range(52 * 30))


def test_statas_business_days_give_the_order(tmp_path):
    with pytest.warns(ts.TsjaxWarning, match="business calendar"):
        table = ts.read_data(stata(tmp_path / "d.dta", [7, 6, 5], "%tbnyse"))
    assert table.to_dict("list") == {"y": [2, 1, 0]}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(("is_1904", "zero"), [(False, "1899-12-30"), (True, "1904-01-01")])
def test_day_numbers_count_from_the_workbooks_own_day(tmp_path, suffix, is_1904, zero):
    months = pd.period_range("2020-01", periods=3, freq="M")
    counts = (months.to_timestamp() - pd.Timestamp(zero)).days
    rows = [["date", "y"], *([int(count), 1.5] for count in counts)]
    (path := tmp_path / f"d.{suffix}").write_bytes(WRITERS[suffix](rows, is_1904))
    assert ts.read_data(path).index.equals(months)


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("error", ["#DIV/0!", "=#DIV/0!"])
@pytest.mark.parametrize("row", [2, 3])
def test_an_error_is_no_missing_value(tmp_path, suffix, error, row):
    rows = [["year", "y"], [2019, 1.5], [2020, "#N/A"], [2021, 2.5]]
    (path := tmp_path / f"d.{suffix}").write_bytes(WRITERS[suffix](rows))
    np.testing.assert_array_equal(ts.read_data(path)["y"], [1.5, np.nan, 2.5])
    rows[row][1] = error
    path.write_bytes(WRITERS[suffix](rows))
    with pytest.raises(ts.DataError, match=f"cell B{row + 1}, column 'y': '#DIV/0!' is not a"):
        ts.read_data(path)


@pytest.mark.parametrize("place", ["S1048576", "XFD1048576"])
def test_a_space_far_out_is_never_laid_out(tmp_path, monkeypatch, place):
    book = openpyxl.Workbook()
    book.active.append(["date", "y"])
    book.active.append([datetime.date(2020, 1, 1), 1.5])
    book.active[place] = " "
    book.save(tmp_path / "d.xlsx")
    opened, real = [], python_calamine.CalamineWorkbook

    class Watched:
        def __init__(self, file):
            self.book = real.from_filelike(file)
            self.sheet_names = self.book.sheet_names

        def get_sheet_by_name(self, name):
            opened.append((sheet := self.book.get_sheet_by_name(name)).end)
            return sheet

    Watched.from_filelike = Watched
    monkeypatch.setattr(python_calamine, "CalamineWorkbook", Watched)
    assert ts.read_data(tmp_path / "d.xlsx").to_dict("list") == {"y": [1.5]}
    assert opened == [(1, 1)]


def test_a_matlab_vector_past_the_limit(tmp_path):
    scipy.io.savemat(tmp_path / "d.mat", {"y": np.zeros(5_000_001, "u1")}, do_compression=True)
    with pytest.raises(ts.DataError, match="'y' is over the limit of 5,000,000"):
        ts.read_data(tmp_path / "d.mat")


def test_a_matlab_element_of_no_known_type(tmp_path):
    scipy.io.savemat(path := tmp_path / "d.mat", {"y": np.ones(3)})
    path.write_bytes(path.read_bytes().replace(b"\x09\0\0\0\x18\0\0\0", b"\x0b\0\0\0\x18\0\0\0"))
    with pytest.raises(ts.DataError, match="damaged"):
        ts.read_data(path)


def test_two_stata_variables_of_one_name(tmp_path):
    path = stata(tmp_path / "d.dta", [1, 2], "%tw")
    path.write_bytes(path.read_bytes().replace(b"\0y\0", b"\0t\0", 1))
    with pytest.raises(ts.DataError, match="damaged"):
        ts.read_data(path)
