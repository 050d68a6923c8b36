import datetime

import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import tsjax as ts

MODEL = "var y; varexo e; model; y = e; end; shocks; var e = 1; end; varobs y;\n"


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def observed(folder, options):
    (folder / "m.mod").write_text(f"{MODEL}estimation({options});")
    return ts.evaluate(ts.DSGE.from_mod(folder / "m.mod"), {}).data["y"]


def test_a_workbook_with_dates_gaps_and_several_sheets(tmp_path):
    days = [datetime.date(1990, month, 1) for month in (1, 4, 7)]
    rows = [["date", "y", "x"], *zip(days, [1.5, None, 1e-9], [1, 2, 3], strict=True)]
    save_workbook(
        tmp_path / "d.xlsx",
        first=rows,
        second=[["notes"], [None, "y"], [None, 7], [None, 8], [None, 9]],
    )
    with pytest.warns(ts.TsjaxWarning, match="only the first sheet"):
        table = ts.read_data(tmp_path / "d.xlsx")
    assert list(map(str, table.index)) == ["1990Q1", "1990Q2", "1990Q3"]
    assert_array_equal(table, [[1.5, 1], [np.nan, 2], [1e-9, 3]])
    assert_array_equal(observed(tmp_path, "datafile=d, xls_sheet=second, xls_range=B2:B4"), [7, 8])
    with pytest.raises(ts.DataError, match="Did you mean 'second'"):
        ts.read_data(tmp_path / "d.xlsx", sheet="secnd")


def test_matlab_files(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "d.m").write_bytes(
        b"% Gal\xed\r\nraw = [1 10\r\n 2 NaN\r\n 4 30];\r\n"
        b"y = diff(raw(:, 1));\r\nx = hp(y); plot(y)"
    )
    assert_array_equal(observed(tmp_path, "datafile='data/d'"), [1, 2])
    with pytest.warns(ts.TsjaxWarning, match="left out: x"):
        assert list(ts.read_data(tmp_path / "data" / "d.m")) == ["y"]
    scipy.io.savemat(tmp_path / "d.mat", {"y": [3, 4, 5], "n": 3, "a": [1, 2], "b": [1, 2]})
    assert_array_equal(observed(tmp_path, "datafile=d, first_obs=2"), [4, 5])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "m.mod:2:12: can't find the data file"),
        ({"d.m": b"", "d.csv": b""}, "unclear which data file is meant, among d.m, d.csv"),
        ({"d.m": b"y = [1 2 3]; y = hpfilter(y);"}, "can't read the series 'y': 'hpfilter' is not"),
        ({"d.mat": b"MATLAB 7.3 MAT-file"}, "save it with -v7"),
        ({"d.xlsx": b"PK\x03\x04 cut short"}, "the workbook is damaged"),
    ],
)
def test_faults(tmp_path, files, message):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ts.DataError, match=message):
        observed(tmp_path, "datafile=d")


def test_a_script_runs_others_and_stops_at_return(tmp_path):
    (tmp_path / "scale.m").write_text("y = 100*y; return\ny = 0*y;")
    (tmp_path / "data.m").write_text("y = [1; 2; 3];\nscale;\ny = y + 1;")
    assert ts.read_data(tmp_path / "data.m")["y"].tolist() == [101, 201, 301]
    (tmp_path / "scale.m").write_text("data")
    with pytest.raises(ts.DataError, match="Look for a cycle"):
        ts.read_data(tmp_path / "data.m")
