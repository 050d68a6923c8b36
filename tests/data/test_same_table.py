"""One table, in every format and as people hold it in memory."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from pandas.testing import assert_frame_equal

import tsjax as ts
from tsjax.api.inputs import prepare
from tsjax.data.observations import partial_series

QUARTERS = pd.period_range("1966Q1", periods=6, freq="Q", name="date")
CLEAN = pd.DataFrame(
    {"gdp": [2.15, 1.234, np.nan, -0.07, 1e-9, 3.0], "rate": [1.0, 2, 3, 4, 5, 6.5]}, QUARTERS
)
DAYS = QUARTERS.to_timestamp()
EXCEL_NUMBERS = (DAYS - pd.Timestamp("1899-12-30")).days


def with_dates(dates, name="date"):
    return CLEAN.reset_index(drop=True).assign(**{name: list(dates)})[[name, "gdp", "rate"]]


def workbook(path, rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(path)
    return path


def assert_clean(table):
    assert_frame_equal(table, CLEAN, check_exact=True, check_freq=False)


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_stata(tmp_path, version, precision):
    table = with_dates(DAYS, "qdate").astype({"gdp": precision})[::-1]
    options = {"convert_dates": {"qdate": "tq"}, "write_index": False, "version": version}
    table.to_stata(tmp_path / "us.DTA", value_labels={"rate": {1: "low"}}, **options)
    assert_clean(ts.read_data(tmp_path / "us.DTA"))


def test_a_damaged_stata_file(tmp_path):
    with_dates(DAYS).to_stata(path := tmp_path / "us.dta", version=118)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ts.DataError, match=r"us\.dta: this is not a Stata file"):
        ts.read_data(path)


@pytest.mark.parametrize(
    "dates",
    [
        1966 + np.arange(6) / 4,
        [float(day.toordinal() + 366) for day in DAYS],
        list(QUARTERS.astype(str)),
        np.array(list(QUARTERS.astype(str)), object),
    ],
)
def test_matlab_with_dates_newest_first(tmp_path, dates):
    columns = {name: column.to_numpy()[::-1] for name, column in CLEAN.items()}
    scipy.io.savemat(tmp_path / "us.mat", {"dates": dates[::-1]} | columns)
    assert_clean(ts.read_data(tmp_path / "us.mat"))


@pytest.mark.parametrize("dates", [EXCEL_NUMBERS, [19661, 19662, 19663, 19664, 19671, 19672]])
def test_dates_as_whole_numbers(tmp_path, dates):
    with_dates(dates).to_csv(tmp_path / "us.csv", index=False)
    with_dates(dates).to_excel(tmp_path / "us.xlsx", index=False)
    for name in ("us.csv", "us.xlsx"):
        assert_clean(ts.read_data(tmp_path / name))


def test_day_numbers_that_another_program_may_have_written(tmp_path):
    ends = (QUARTERS.end_time.normalize() - pd.Timestamp("1899-12-30")).days
    with_dates(ends).to_csv(path := tmp_path / "us.csv", index=False)
    with pytest.warns(ts.TsjaxWarning, match="line 2.*'24197'.*1966-03-31.*`origin`"):
        assert_clean(ts.read_data(path))
    assert_clean(ts.read_data(path, origin="1899-12-30"))
    assert str(ts.read_data(path, origin="1960-01-01").index[0]) == "2026Q2"
    with pytest.raises(ts.DataError, match="must be a day like"):
        ts.read_data(path, origin="stata")


def test_a_sheet_with_titles_marks_and_numbers_stored_as_text(tmp_path):
    values = ["2,15", 1.234, "#N/A", " -0,07", 1e-9, 3]
    body = [
        [None, day, x, None, rate] for day, x, rate in zip(DAYS, values, CLEAN["rate"], strict=True)
    ]
    rows = [["US data"], [], [None, "Date", " gdp ", None, "rate"], *body[::-1]]
    assert_clean(ts.read_data(workbook(tmp_path / "us.xlsx", rows)))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"B3": "#DIV/0!"}, r"cell B3, column 'y': '#DIV/0!' is not a number"),
        ({"B3": "=B2*2"}, "cell B3.*formula with no saved value"),
        ({"B3": "1,234"}, "cell B3.*decimals or thousands.*`decimal`"),
        ({"A3": "soon"}, "cell A3.*is not a date"),
        ({"XFD1000000": 1}, "reaches row 1,000,000 and column XFD"),
    ],
)
def test_a_faulty_cell_is_named(tmp_path, cells, message):
    rows = [["date", "y"], *([datetime.date(year, 1, 1), 1.5] for year in range(1990, 1995))]
    with pytest.raises(ts.DataError, match=message):
        ts.read_data(workbook(tmp_path / "us.xlsx", rows, **cells))


TABLES = [
    CLEAN[::-1],
    with_dates(QUARTERS)[::-1],
    with_dates(QUARTERS.astype(str))[::-1],
    with_dates(DAYS.strftime("%d.%m.%Y")).set_index("date"),
    with_dates(1966 + np.arange(6) / 4)[::-1].reset_index(drop=True),
    with_dates(QUARTERS.year, "year").assign(quarter=QUARTERS.quarter)[::-1],
    CLEAN.astype(object).where(CLEAN.notna(), " . "),
]


@pytest.mark.parametrize("table", TABLES)
def test_a_table_in_memory_is_read_like_a_file(table):
    assert_clean(ts.read_data(table))
    model = ts.SARIMAX(observables=["gdp"], regressors=["rate"])
    assert_clean(pd.concat(prepare(model, table.rename(columns={"gdp": " GDP"})), axis=1))


def test_timestamps_series_and_arrays():
    assert_clean(ts.read_data(CLEAN.set_axis(DAYS)[::-1]))
    assert_frame_equal(ts.read_data(CLEAN["gdp"]), CLEAN[["gdp"]])
    np.testing.assert_array_equal(ts.read_data(CLEAN.to_numpy()), CLEAN)
    assert prepare(ts.SARIMAX(), with_dates(DAYS)[["date", "gdp"]][::-1]).data.index.equals(DAYS)


def test_a_column_that_the_model_uses_is_never_taken_for_dates():
    table = pd.DataFrame({"y": [1.0, 3, 2], "year": [1992, 1991, 1990]})
    sample = prepare(ts.SARIMAX(regressors=["year"]), table)
    assert sample.regressors["year"].tolist() == [1992, 1991, 1990]


@pytest.mark.parametrize(
    "extra",
    [
        {"year": 2020, "month": 1},
        {"month": "Jan"},
        {"time": ["09:30", "09:31", "09:32"]},
        {"year": [1990, np.nan, 1992]},
        {"vintage": pd.Timestamp("2020-01-01")},
    ],
)
def test_a_spare_column_that_gives_no_dates_is_passed_over(extra):
    table = pd.DataFrame({"y": [1.0, 3, 2]} | extra)
    assert_frame_equal(prepare(ts.SARIMAX(observables=["y"]), table).data, table[["y"]])


def test_days_of_trading_stay_consecutive():
    days = pd.bdate_range("2020-01-02", periods=6)
    assert prepare(ts.SARIMAX(), CLEAN["rate"].set_axis(days.astype(str))).data.index.equals(days)


def test_regressors_without_dates_move_with_the_rows_they_were_given_beside():
    model = ts.SARIMAX(observables=["gdp"], regressors=["rate"])
    table = with_dates(QUARTERS.astype(str))[::-1].set_axis(range(10, 16))
    for rate in (table["rate"].to_numpy(), table[["rate"]][::-1], table[["date", "rate"]]):
        assert prepare(model, table, rate).regressors["rate"].equals(CLEAN["rate"])
    with pytest.raises(ts.DataError, match="no dates to match them by"):
        prepare(model, table["gdp"].to_numpy(), table[["date", "rate"]])
    earlier = prepare(model, table.iloc[1:])
    for future in (table.iloc[:1], table[["rate"]].iloc[:1], with_dates(DAYS.astype(str)).tail(1)):
        assert earlier.extended(model, 1, future).regressors["rate"].tolist() == list(CLEAN["rate"])


def test_an_instrument_needs_dates_once_the_rows_have_moved():
    data, rate = prepare(ts.SARIMAX(), CLEAN["gdp"][::-1]).data, CLEAN["rate"][::-1]
    np.testing.assert_array_equal(partial_series(rate, data), CLEAN["rate"])
    with pytest.raises(ts.DataError, match="needs dates too"):
        partial_series(rate.to_numpy(), data)
