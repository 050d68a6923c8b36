import datetime
from pathlib import Path

import h5py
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


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_each_version_of_a_matlab_file_with_an_object_in_it(version):
    with pytest.warns(ts.TsjaxWarning, match="left out: s, s.stamps, stamps, z[.]"):
        table = ts.read_data(Path(__file__).parents[1] / "reference" / "matlab" / f"{version}.mat")
    assert (str(table.index[0]), list(table)) == ("1990Q1", ["n", "s.x"])
    assert_array_equal(table, [[3, 9], [2, np.nan], [1, 7]])


def test_a_matlab_file_is_read_without_what_it_links_to(tmp_path):
    (tmp_path / "raw").write_bytes(np.ones(2).tobytes())
    with h5py.File(tmp_path / "d.mat", "w", userblock_size=512) as file:
        file["y"], file["link"] = [[1.0, 2]], h5py.SoftLink("/y")
        file.create_dataset("outside", (1, 2), float, external=[(tmp_path / "raw", 0, 16)])
        for name in "y", "outside":
            file[name].attrs["MATLAB_class"] = "double"
    with pytest.warns(ts.TsjaxWarning, match="left out: outside"):
        assert list(ts.read_data(tmp_path / "d.mat")) == ["y"]


def test_a_small_matlab_file_that_unpacks_past_the_limit_is_refused(tmp_path):
    with h5py.File(tmp_path / "d.mat", "w", userblock_size=512) as file:
        for i in range(200):
            file.create_dataset(f"x{i}", (1, 5_000_000), "u1").attrs["MATLAB_class"] = "uint8"
    with pytest.raises(ts.DataError, match="over the limit of 50,000,000 numbers"):
        ts.read_data(tmp_path / "d.mat")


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


def test_a_range_that_leaves_out_falling_dates(tmp_path):
    rows = [["date", "y"], ["1990Q3", 3], ["1990Q2", 2], ["1990Q1", 1]]
    save_workbook(tmp_path / "d.xlsx", Data=rows, Rising=[rows[0], *rows[:0:-1]])
    with pytest.warns(ts.TsjaxWarning, match="column A are newest first"):
        ts.read_data(tmp_path / "d.xlsx", sheet="Data", cells="B1:B4")
    for sheet, cells in [("Data", "A1:B4"), ("Rising", "B1:B4")]:
        assert list(ts.read_data(tmp_path / "d.xlsx", sheet=sheet, cells=cells)["y"]) == [1, 2, 3]


def test_a_sheet_of_notes_is_named_and_a_text_file_has_no_sheets(tmp_path):
    save_workbook(tmp_path / "d.xlsx", Notes=[["From the central bank"]], Data=[["y"], [1]])
    with pytest.raises(ts.DataError, match=r"first sheet, 'Notes'.*--sheet"):
        ts.read_data(tmp_path / "d.xlsx")
    with pytest.warns(ts.TsjaxWarning, match="no workbook"):
        ts.read_data(ts.examples.US_QUARTERLY, cells="A1:C20")
    with pytest.raises(ts.ModelError, match="model file first"):
        ts.DSGE.from_mod(tmp_path / "d.xlsx")


def test_dates_as_other_programs_leave_them(tmp_path):
    (path := tmp_path / "d.csv").write_text("obs,y\n1971.5,3\n1971.25,2\n1971,1\n")
    assert ts.read_data(path)["y"].rename(str).to_dict() == {"1971Q1": 1, "1971Q2": 2, "1971Q3": 3}
    path.write_text("date,y\n1971-01-07,1\n1971-01-10,2\n1972-01-01,3\n")
    with pytest.raises(ts.DataError, match=r"line 3.*swapped"):
        ts.read_data(path)


def test_a_misspelt_calibration_is_noticed(read_model):
    text = "var y; varexo e; parameters phi_pi; phi_pi = 1; {} model; y = phi_pi * e; end;"
    with pytest.warns(ts.TsjaxWarning, match=r"'phipi' is set.*Did you mean 'phi_pi'"):
        read_model(text.format("\nphipi = 2;\n"))
    assert read_model(text.format("\nphipi = 2;\nphi_pi = phipi;\n")).params["phi_pi"] == 2


def test_many_samples_are_taken_as_they_are_in_a_list_or_an_array(read_model):
    model = read_model(
        f"{MODEL}estimated_params; stderr e, 1; end; estimation(first_obs=3, nobs=9, prefilter=1);"
    )
    y = 2 + np.random.default_rng(0).normal(size=(2, 8, 1))
    for samples in y, list(y):
        found = ts.fit_many(model, samples).estimates
        np.testing.assert_allclose(found, np.sqrt((y**2).mean(axis=1)), 1e-4)
