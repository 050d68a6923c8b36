"""Files as people save them give the right table, or a message with the place and the fix."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal, assert_index_equal

from tsjax.data import read_data
from tsjax.data.text import MAX_LINES, MAX_MEGABYTES
from tsjax.errors import DataError, TsjaxWarning
from tsjax.examples import US_QUARTERLY

NAN = np.nan
CLEAN = "date,gdp,rate\n1966Q1,1200.5,-0.25\n1966Q2,1210,\n1966Q3,1190.75,1.5\n"
EXPECTED = pd.DataFrame(
    {"gdp": [1200.5, 1210, 1190.75], "rate": [-0.25, NAN, 1.5]},
    index=pd.period_range("1966Q1", periods=3, freq="Q", name="date"),
)
SEMICOLONS = CLEAN.replace(",", ";")
EUROPEAN = SEMICOLONS.replace(".", ",")
SPACES = CLEAN.replace(",\n", ",NA\n").replace(",", "   ")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "us.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return read


def dated(dates):
    """A file with the given dates, which are parted by bars."""
    return "date;y\n" + "".join(f"{date};{n}\n" for n, date in enumerate(dates.split("|")))


def assert_same(actual, expected):
    assert_frame_equal(actual, expected, check_exact=True)


def test_bundled_data():
    expected = pd.read_csv(US_QUARTERLY, index_col="date")
    expected.index = pd.period_range("1965Q4", "2004Q3", freq="Q", name="date")
    assert_same(read_data(str(US_QUARTERLY)), expected)


SAME_TABLE = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": SPACES,
    "spaces and decimal commas": SPACES.replace(".", ","),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("1210", '"1,210"'),
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("1210", "1.210"),
    "thousands spaces": EUROPEAN.replace("1200", "1\N{NO-BREAK SPACE}200"),
    "exponents": CLEAN.replace("1200.5", "1.2005E+03").replace("1210", "1.21D3"),
    "unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "padding": CLEAN.replace("gdp", '"gdp "').replace(",", " , "),
    "title": "US data; 1966 prices\n\n" + CLEAN,
    "padded title": "US data,,\nExported:,2024-01-31,\n,,\n" + CLEAN,
    "group names": ",Economy,Economy\n" + CLEAN,
    "comments": "# made on 2024-01-31\n" + SPACES + "# the end\n",
    "footer": CLEAN + "\nSource: BEA, 2024\nAll rights reserved,,\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing separator on data": CLEAN.replace("\n", ",\n").replace("rate,", "rate"),
    "unnamed dates": CLEAN.removeprefix("date"),
    "dates last": "gdp,rate,when\n1200.5,-0.25,1966Q1\n1210,,1966Q2\n1190.75,1.5,1966Q3",
    "newest first": "date,gdp,rate\n" + "\n".join(CLEAN.splitlines()[:0:-1]),
    "row labels": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "year and quarter": CLEAN.replace("date", "Year,Quarter").replace("6Q", "6,"),
    **{mark: CLEAN.replace(",\n", f",{mark}\n") for mark in ("NA", "NaN", ".", "..", "#N/A")},
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_ways_to_save_one_table(read, content):
    assert_same(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (("Données\n" + CLEAN).encode("cp1252"), "Windows-1252: 'Données'"),
        (CLEAN.replace("rate\n", "rate\n,bn,%\n"), "line 2 is left out"),
        (CLEAN.replace("rate\n", "rate\n-,-,-\n"), "line 2 is left out"),
        (CLEAN + "1966Q5,,\n", "line 5 is left out"),
        (CLEAN + "# 1966Q4,1,2\n", "line 5 is left out"),
        (CLEAN.replace("\n", ",US\n"), "column 'US'.* left out"),
        (CLEAN.replace(",\n", ",-\n"), "line 3, column 'rate': '-' is read as missing"),
    ],
)
def test_what_is_assumed_or_left_out_gets_a_notice(read, content, notice):
    with pytest.warns(TsjaxWarning, match=f"us.csv: .*{notice}") as caught:
        assert_same(read(content), EXPECTED)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("y\n1.5\n2\n", {}, {"y": [1.5, 2]}),
        ("real gdp\n1,5\n2,5\n", {}, {"real gdp": [1.5, 2.5]}),
        ("a,b\n1,5\n2,5\n", {}, {"a": [1, 2], "b": [5, 5]}),
        ("a;b\n1,5;2,5\n", {}, {"a": [1.5], "b": [2.5]}),
        ("a,inf\nNA,NA\n1.234,2\n", {}, {"a": [NAN, 1.234], "inf": [NAN, 2]}),
        ("y\n1999\n2000\n", {}, {"y": [1999, 2000]}),
        ("period,5,10\n1,2,3\n2,4,5\n", {}, {"period": [1, 2], "5": [2, 4], "10": [3, 5]}),
        ("a;b\n1.234;2\n", {"decimal": "."}, {"a": [1.234], "b": [2]}),
        ("a;b\n1.234;2\n", {"decimal": ","}, {"a": [1234], "b": [2]}),
        ("płace\n1\n".encode("cp1250"), {"encoding": "cp1250"}, {"płace": [1]}),
    ],
)
def test_files_without_dates(read, content, options, expected):
    frame = read(content, **options)
    assert_same(frame, pd.DataFrame(expected, dtype="float64"))
    assert isinstance(frame.index, pd.RangeIndex)


@pytest.mark.parametrize("content", ["y\n1\n\n3\n\n", 'y\n1\n""\n3\n', "y,z\n1,1\n,\n3,3\n"])
def test_an_empty_row_keeps_its_place_when_there_are_no_dates(read, content):
    with pytest.warns(TsjaxWarning, match="line 3 is empty"):
        np.testing.assert_array_equal(read(content)["y"], [1, NAN, 3])


DATES = {
    ("1966Q3", "Q"): [
        "1966-Q3|1966 q4|1967:Q1",
        "Q3 1966|Q4 1966|1Q1967",
        "1966:3|1966:4|1967:1",
        "1966:03|1966:04|1967:01",
        "1966.3|1966.4|1967.1",
        "1966.5|1966.75|1967",
        "1966,50|1966,75|1967,00",
        "1966-07|1966-10|1967-01",
        "1966-07-01|1966-10-01|1967-01-01",
        "1966-09-30 00:00:00|1966-12-31 00:00:00",
        "30/09/1966|31/12/1966",
        "9/30/1966|12/31/1966",
        "7/1/1966|10/1/1966|1/1/1967",
        "01.07.1966|01.10.1966|01.01.1967",
    ],
    ("1966-03", "M"): [
        "1966M03|1966m4",
        "1966-03|1966-04",
        "1966:3|1966:4|1966:5",
        "196603|196604",
        "03/1966|04/1966",
        "Mar 1966|April 1966",
        "1966.17|1966.25|1966.333",
        "31 Mar 1966|Apr 29, 1966|1966/05/31",
    ],
    ("1966", "Y"): ["1966|1967", "1966", "1966-12-31|1967-12-31", "1/1/1966|1/1/1967"],
    ("2024-03-22", "W-FRI"): ["2024-03-22|2024-03-28|2024-04-05|2024-04-12"],
    ("2024-02-28", "D"): ["2024-02-28|2024-02-29|20240301"],
}


@pytest.mark.parametrize(
    ("dates", "start", "frequency"), [(dates, *key) for key in DATES for dates in DATES[key]]
)
def test_dates(read, dates, start, frequency):
    expected = pd.period_range(start, periods=dates.count("|") + 1, freq=frequency, name="date")
    assert_index_equal(read(dated(dates)).index, expected)


@pytest.mark.parametrize(("day_first", "second"), [(True, "1966-02"), (False, "1966-01-02")])
def test_day_first_settles_the_order(read, day_first, second):
    assert str(read(dated("01/01/1966|01/02/1966"), day_first=day_first).index[1]) == second


@pytest.mark.parametrize("dates", ["1966Q1|1966Q2|1966Q4", "1966-01-01|1966-04-01|1966-10-01"])
def test_a_skipped_period_becomes_a_missing_row(read, dates):
    with pytest.warns(TsjaxWarning, match="1 skipped period.* 1966Q3"):
        np.testing.assert_array_equal(read(dated(dates))["y"], [0, 1, NAN, 2])


REFUSALS = [
    (CLEAN.replace("1210", "12l0"), "line 3, column 'gdp': '12l0' is not a number"),
    (CLEAN.replace("1210", "1210²"), "line 3, column 'gdp'.* not a number"),
    (CLEAN.replace("1210", "1_210"), "line 3, column 'gdp'.* not a number"),
    (CLEAN.replace("1210", "#DIV/0!"), "line 3, column 'gdp'.* not a number"),
    (CLEAN.replace("1210", "-Inf"), "line 3, column 'gdp'.* infinite"),
    (CLEAN.replace("1210", "1e999"), "line 3, column 'gdp'.* infinite"),
    ("date,y\n1966Q1,2%\n1966Q2,3%\n", "line 2, column 'y'.* not a number"),
    ("y\n1\n2\n3x\n", "line 4, column 'y'.* not a number"),
    ("a;b\n1.234;2\n", "line 2, column 'a'.*--decimal"),
    (SEMICOLONS.replace("1.5", "1,500"), "line 4, column 'rate'.*decimals or thousands"),
    (SEMICOLONS.replace("1.5", "1,5"), "line 4, column 'rate'.*one mark throughout"),
    (CLEAN.replace("Q2", "Q5"), "line 3, column 'date': '1966Q5' is not a date"),
    (CLEAN.replace("1966Q2", ""), "line 3, column 'date': '' is not a date"),
    (CLEAN + "Total,3601.25,1.25\n", "line 5, column 'date': 'Total' is not a date"),
    (CLEAN.replace("Q3", "Q1"), "line 4, .* repeats the period 1966Q1 of line 2"),
    (dated("1966Q1|1996Q2|1966Q3|1966Q4"), "line 4, .* out of order after '1996Q2'"),
    (dated("1966Q1|1966M04"), "line 3, .* another kind of date"),
    (dated("01/01/1966|01/02/1966"), "line 3, .*--day-first or --month-first"),
    (dated("13/01/1966|01/14/1966"), "line 3, .* with the day first is not a date"),
    (dated("1966-02-28|1966-02-30"), "line 3, .* not a date"),
    (dated("1966.01|1966.02"), "line 2, .* not a date"),
    (dated("1/1/66|4/1/66"), "line 2, .* four-digit year"),
    (dated("1966-01-01|1966-01-02|1966-01-03|2966-01-04"), "line 5, .* too many to fill"),
    (CLEAN.replace("1210,", "1210"), "line 3 has 2 cell.* has 3"),
    (CLEAN.replace("1210,", "1,210,"), "line 3 has 4 cell.* has 3"),
    (CLEAN.replace("1210", '"1210'), "line 3 can't be split"),
    (CLEAN.replace("rate", "gdp "), "line 1 names 2 columns 'gdp'"),
    (CLEAN.replace("gdp", ""), "line 2, column 2: .* no name"),
    ("a,b\nc,d\n1,2\n", "lines 1 and 2 both look like column names"),
    (CLEAN.partition("\n")[2], "names"),
    ("1.5\n2.5\n", "line 1 has data .* no line above names"),
    ("date,gdp\n", "no rows of numbers"),
    ("date\n1966Q1\n", "no column of numbers"),
    (" \n", "empty"),
    (bytes(range(256)), "binary file"),
    (b"PK\x03\x04\x14\0", "spreadsheet.*save as CSV"),
    (b"\xd0\xcf\x11\xe0\xa1", "Excel.*save as CSV"),
    (b"MATLAB 5.0 MAT-file", "MATLAB.*save as CSV"),
    (b"<stata_dta><header>", "Stata.*save as CSV"),
    (b"<!DOCTYPE html>", "web page"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[case[1] for case in REFUSALS])
def test_refusals(read, content, message):
    with pytest.raises(DataError, match=f"us.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, "must be"),
        ({"decimal": ","}, "line 2, column 'é'"),
        ({"encoding": "klingon"}, "no encoding 'klingon'"),
        ({"encoding": "ascii"}, "not valid ascii"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(DataError, match=message):
        read(CLEAN.replace("gdp", "é"), **options)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: can't open"):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="folder"):
        read_data(tmp_path)


def test_size_limits(read, tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(MAX_MEGABYTES * 10**6 + 1)
    with pytest.raises(DataError, match=f"limit of {MAX_MEGABYTES} MB"):
        read_data(tmp_path / "big.csv")
    with pytest.raises(DataError, match=f"limit of {MAX_LINES:,} lines"):
        read("y\n" + "1\n" * MAX_LINES)


@st.composite
def frames(draw):
    width = draw(st.integers(1, 3))
    row = st.lists(st.floats(allow_infinity=False), min_size=width, max_size=width)
    rows = draw(st.lists(row, min_size=2, max_size=6))
    start = pd.Period("1900-01-01", "D") + draw(st.integers(0, 50_000))
    index = pd.period_range(start.asfreq(draw(st.sampled_from("YQMD"))), periods=len(rows))
    return pd.DataFrame(rows, index.rename("date"), ["gdp", "real wage", "π (%)"][:width])


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    frame=frames(),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.sampled_from([1, -1]),
)
def test_round_trip(read, frame, separator, decimal, encoding, line_end, order):
    text = frame.iloc[::order].to_csv(
        sep=separator, decimal=decimal, lineterminator=line_end, na_rep="NA", float_format="%.17e"
    )
    assert_same(read(text.encode(encoding)), frame)
