"""Tables as agencies publish them: metadata, flags, periods across, a row for each value."""

import contextlib
import csv
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.data.agency_files import FILES, OPTIONS
from tsjax.data import read_data
from tsjax.errors import DataError, TsjaxWarning

FOLDER = Path(__file__).parent / "files"
NAN = np.nan


def steps(count, first=100.0):
    """The made-up numbers of the stored files."""
    return list(first + 1.37 * np.arange(count))


def assert_holds(frame, start, series):
    expected = pd.DataFrame(series, dtype=float)
    if start:
        expected.index = pd.period_range(pd.Period(start), periods=len(expected), name="date")
    assert_frame_equal(frame, expected, rtol=1e-13)


def quietly(source, **options):
    with warnings.catch_warnings(action="ignore", category=TsjaxWarning):
        return read_data(source, **options)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return path

    return save


COUNTRIES = ["Aruba", "Angola", "Albania", "Chile"]
STORED = {
    "bundesbank.csv": ("2019-01", {"BBK01.SU0202": steps(24)}, None),
    "clock_times.csv": ("2021-02", {"Index": [97.5, 98.1, 99, 99.6]}, None),
    "ecb.csv": ("2019-01", {"ICP.M.U2.N.000000.4.ANR": steps(24)}, None),
    "eurostat_long.csv": ("2019Q1", {"OBS_VALUE": steps(8)}, None),
    "eurostat_wide.tsv": (
        "2019Q1",
        {x: [NAN, *steps(8, 100 + i)[1:]] for i, x in enumerate(["DE", "FR", "IT"])},
        "'109.59 p' is read without its flag",
    ),
    "fiscal_years.csv": ("2000", {"gdp": steps(12)}, None),
    "fred.txt": ("2019Q1", {"VALUE": steps(8, 20100)}, None),
    "fred_qd.csv": (
        "2019Q1",
        {"GDPC1": steps(8), "PCECC96": steps(8, 101), "UNRATE": steps(8, 102)},
        "line 2 is left out.*factors",
    ),
    "newest_yr.csv": ("2010", {"gdp": steps(11)}, None),
    "newest_yyyymm.csv": ("2019-01", {"gdp": steps(24)}, None),
    "ons_stacked.csv": ("2019-01", {"ABMI": steps(24)}, "only the monthly.*'Q' or 'Y'"),
    "r_subset.csv": ("2001-01", {"values": [4.2, 4.4, 4.1, 3.9]}, None),
    "r_write_table.txt": (None, {"gdp": steps(8), "rate": [1.5] * 8}, None),
    "side_by_side_years.csv": (
        "2005",
        {"gdp": [NAN] * 5 + steps(10), "cpi": steps(10) + [NAN] * 5},
        "each series is put on the dates to its left",
    ),
    "vintages.csv": (
        "2019-09",
        {"2020-01-15": [101.2, 101.9, 102.4, NAN], "2020-02-14": [101.3, 101.7, 102.6, 103]},
        None,
    ),
    "world_bank.csv": ("2010", {x: steps(10, 100 + i) for i, x in enumerate(COUNTRIES)}, None),
    "year_dot_month.csv": ("2019-01", {"P": steps(24), "D": [1.5] * 24}, None),
    "year_month_day.csv": ("2020-01-25", {"x": steps(12)}, None),
}


@pytest.mark.parametrize("name", STORED)
def test_stored_files(name):
    start, series, notice = STORED[name]
    with pytest.warns(TsjaxWarning, match=notice) if notice else contextlib.nullcontext():
        assert_holds(read_data(FOLDER / name), start, series)


def test_prices_below_three_rows_of_names():
    with pytest.warns(TsjaxWarning, match="6 skipped period"):
        frame = read_data(FOLDER / "yfinance.csv").dropna()
    assert list(frame) == ["Close", "High", "Volume"]
    assert frame.index.to_timestamp().equals(pd.bdate_range("2020-01-06", "2020-01-31"))
    np.testing.assert_allclose(frame["Close"], steps(20))


@pytest.mark.parametrize(
    ("frequency", "start", "values"),
    [("Y", "2019", [2e6, 2.1e6]), ("quarterly", "2019Q1", 5e5 + np.arange(8))],
)
def test_another_of_the_stacked_frequencies(frequency, start, values):
    assert_holds(
        read_data(FOLDER / "ons_stacked.csv", frequency=frequency), start, {"ABMI": values}
    )


@pytest.mark.parametrize("name", FILES)
def test_shapes_that_agencies_publish(saved, name):
    text, start, series = FILES[name]
    assert_holds(quietly(saved(text), **OPTIONS.get(name, {})), start, series)


@pytest.mark.parametrize(
    "name",
    [
        x
        for x in FILES
        if x
        not in (
            "FRED, text with notes",
            "R, vintages with no corner",
            "R, a printed quarterly series",
        )
    ],
)
def test_the_same_shapes_in_a_workbook(tmp_path, name):
    text, start, series = FILES[name]
    separator = "\t" if "\t" in text else max(";,", key=lambda x: text.count(x) * (1 + (x == ";")))
    book = openpyxl.Workbook()
    for row in csv.reader(text.splitlines(keepends=True), delimiter=separator):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert_holds(quietly(tmp_path / "table.xlsx", **OPTIONS.get(name, {})), start, series)


@pytest.mark.parametrize(
    ("dates", "start", "frequency"),
    [
        ("2020-T4|2021-T1", "2020Q4", "Q"),
        ("4. Quartal 2020|1. Vj. 2021", "2020Q4", "Q"),
        ("2020 IV|2021 I", "2020Q4", "Q"),
        ("2020.03|2020.04|2021.01|2021.02", "2020Q3", "Q"),
        ("2020.8|2020.9|2020.1|2020.11", "2020-08", "M"),
        ("2020.11|2020.12|2021.1|2021.2", "2020-11", "M"),
        ("März 2020|avril 2020|Mai 2020", "2020-03", "M"),
        ("2020-S2|2021-H1|2. Halbjahr 2021", "2020Q3", "2Q"),
        ("2020-W53|2021-W01", "2021-01-03", "W"),
        ("1998/99|1999/00|2000/01", "1998", "Y"),
        ("2020-03-28 23:00|2020-03-29 22:00|2020-03-30 22:00", "2020-03-29", "D"),
        ("1/13/2020 4:00 PM|1/14/2020 4:00 PM", "2020-01-13", "D"),
    ],
)
def test_dates(saved, dates, start, frequency):
    frame = quietly(saved("date;y\n" + "".join(f"{x};1\n" for x in dates.split("|"))))
    expected = pd.period_range(start, periods=dates.count("|") + 1, freq=frequency)
    assert frame.index.equals(expected)
    assert_frame_equal(read_data(frame), frame)


@pytest.mark.parametrize(
    ("text", "start", "series"),
    [
        (
            "date,value,weight,flag\n2019,1,2,0\n2020,3,2,1\n",
            "2019",
            {"value": [1, 3], "weight": [2, 2], "flag": [0, 1]},
        ),
        ("year,q,m,d\n2019,1,2,3\n2020,2,3,4\n", "2019", {"q": [1, 2], "m": [2, 3], "d": [3, 4]}),
        ("year,m1,m2,m3\n2019,1,2,3\n", "2019", {"m1": [1], "m2": [2], "m3": [3]}),
        (
            "date,a,year,b\n2019Q1,1,2019,2\n2019Q2,1,2019,2\n",
            "2019Q1",
            {"a": [1, 1], "year": [2019, 2019], "b": [2, 2]},
        ),
        ("a,b\n2001,1\n2050,2\n2020,3\n", None, {"a": [2001, 2050, 2020], "b": [1, 2, 3]}),
        ("a,b,c\n1,1990,1991\n5,3,4\n", None, {"a": [1, 5], "b": [1990, 3], "c": [1991, 4]}),
        (",a\n1037,1\n1038,2\n", None, {"a": [1, 2]}),
        ("year,2019,2020\n2001,1,2\n2002,3,4\n", "2001", {"2019": [1, 3], "2020": [2, 4]}),
    ],
)
def test_plain_tables_that_resemble_another_layout(saved, text, start, series):
    assert_holds(read_data(saved(text)), start, series)


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("t,a\n2021,3\n2020,2\n2019,1\n", "counts periods, which is taken for the dates"),
        ("a,t\n3,2021\n2,2020\n1,2019\n", "seems to count periods backwards"),
        ("t,a\n2020,3\n2015,2\n2010,1\n", "seems to count periods backwards"),
        ("year,Q1,Q2,Q3,Q4\n2019,1,2,3,4\n", "4 annual series.*--frequency. to 'Q'"),
        ("x,219,2020,2021\na,1,2,3\n", "column 2 are left out, since '219'"),
        (",a\n9,3\n8,2\n7,1\n", "row numbers that fall or skip"),
        ("geo,TIME_PERIOD,OBS_VALUE\nDE,2019,1\nFR,2020,2\n", "'FR' differs from 'DE'"),
        ("date,a\n2019,1\n2020,x\n", "'x' is read as a sign for a missing value"),
        ("date,a\n2021-01-31 23:00,1\n2021-02-28 23:00,2\n", "is read as 2021-02-01"),
    ],
)
def test_a_guess_gets_a_notice(saved, text, notice):
    with pytest.warns(TsjaxWarning, match=notice):
        read_data(saved(text))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,a\n2019,1\n2020,2\n", {"frequency": "Q"}, "annual, not quarterly"),
        ("date,a\n2019,1\n2020,2\n", {"frequency": "often"}, "must be one of"),
        ("a\n1\n2\n", {"frequency": "Q"}, "has no dates"),
        ("date,a,date,b\n2019,1,2019Q1,2\n2020,1,2019Q2,2\n", {}, "side by side.*--frequency"),
        ("date,a\n2019-01-01 09:00,1\n2019-01-01 10:00,2\n", {}, "days or longer"),
        ("date,a\n2019Qx,1\n2019Q2,2\n2019Q3,3\n", {}, "line 2.*not a date"),
        ("date,a\n,1\n2019Q2,2\n2019Q3,3\n", {}, "line 2.*not a date"),
        ("date,a\n2019Q1,1\n2019Q2,2 bn\n", {}, "'2 bn' is not a number"),
        ("date,a\n2019Q1,1\n2019Q2,2\n2019M07,3\n", {}, "another kind of date"),
        ('"date","a"\n"2019Q1",1,5\n"2019Q2",2,5\n', {}, "no name"),
        ("geo,2019,2020,2021\nDE,1,2\nFR,1,2,3\n", {}, "line 2 has 3 cell"),
        ("geo,2019,2020,2021\nDE,1,2,x3\n", {}, "line 2, column 4: 'x3' is not a number"),
        ("geo,2019,2020,2021\nDE,1,2,3\ngeo,2016,2017,2018\nFR,1,2,3\n", {}, "another table"),
        ("geo,date,a\nDE,2019,1\nDE,2020,1\nFR,2019,1\nFR,2020,1\nFR,2020,2\n", {}, "line 6.*'FR'"),
        ("date,a,note\n2019,1,x1\n2019,2,y1\n2020,3,z1\n", {}, "repeats the period"),
        (
            "date,a,realtime_start,realtime_end\n2019,1,2020-01-15,2020-02-14\n"
            "2019,2,2020-02-15,2021-02-14\n2020,3,2021-02-15,2022-01-14\n",
            {},
            "lists revisions",
        ),
        ("year,month,a,year.1,month.1,b\n2019,1,1,2018,1,2\n", {}, "side by side"),
        ("A note\n" * 1000 + "date,a\n2019,1\n2020,2\n", {}, "first 1,000 lines"),
    ],
    ids=range(18),
)
def test_refusals(saved, text, options, message):
    with pytest.raises(DataError, match=message):
        read_data(saved(text), **options)


def test_a_table_in_memory_is_turned_or_split_like_a_file():
    wide = read_data(FOLDER / "world_bank.csv")
    assert_frame_equal(read_data(pd.read_csv(FOLDER / "world_bank.csv", skiprows=4)), wide)
    assert_frame_equal(quietly(wide.reset_index().melt("date", var_name="country")), wide)


def test_vintages_are_not_taken_for_periods_when_the_dates_are_unreadable(saved):
    with pytest.warns(TsjaxWarning, match="If these are the dates"):
        frame = read_data(saved(",2020-01-15,2020-02-14\nJan-19,1,2\nFeb-19,3,4\n"))
    assert list(frame) == ["2020-01-15", "2020-02-14"]


def test_a_frequency_keeps_a_year_on_each_row_or_chooses_a_side(saved):
    path = saved("year,Q1,Q2,Q3,Q4\n2019,1,2,3,4\n")
    assert_holds(read_data(path, frequency="Y"), "2019", {f"Q{i}": [i] for i in range(1, 5)})
    path = saved("date,a,date,b\n2019,1,2019Q1,2\n2020,1,2019Q2,3\n")
    assert_holds(read_data(path, frequency="Q"), "2019Q1", {"b": [2, 3]})
