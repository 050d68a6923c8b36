import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import stats

from tsjax.cli.main import main
from tsjax.cli.output import Output

MODEL = """\
var y x; varexo e; parameters rho;
rho = 0.5;
model(linear); y = 1 + x; x = rho*x(-1) + e; end;
shocks; var e; stderr 2; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y;
"""
Y = np.array([1.5, 2.5, 0.5, -1.0, 2.0, 3.0])
GRID = np.linspace(0, 1, 20001)[1:-1]


def loglik(rho):
    x, rho = Y - 1, np.reshape(rho, (-1, 1))
    first = stats.norm.logpdf(x[0], scale=2 / np.sqrt(1 - rho[:, 0] ** 2))
    return first + stats.norm.logpdf(x[1:], rho * x[:-1], 2).sum(axis=1)


LOG_POSTERIOR = loglik(GRID) + stats.beta.logpdf(GRID, 2.625, 2.625)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"x": Y, "Y": Y}).to_csv("d.csv", sep=";", decimal=",", index=False)

    def run(command, model=MODEL):
        (tmp_path / "m.mod").write_text(model)
        return main([*command.split(), "--no-cache"]), *capsys.readouterr()

    return run


def test_solve(run):
    code, out, _ = run("solve m.mod")
    rows = [line.split() for line in out.splitlines()[-3:]]
    assert code == 0
    assert rows == [
        ["steady", "state", "e", "x(-1)"],
        ["y", "1", "1", "0.5"],
        ["x", "0", "1", "0.5"],
    ]


def test_solve_does_what_stoch_simul_says(run):
    command = "stoch_simul(order=1, irf=2, ar=1, relative_irf) x;"
    code, out, _ = run(
        "solve m.mod -D size=6/2 --out s", MODEL.replace("stderr 2", "stderr @{size}") + command
    )
    assert (code, "\ny " in out, "Theoretical moments" in out) == (0, False, True)
    assert pd.read_csv("s/moments.csv", index_col=0).loc["x", "std"] == pytest.approx(12**0.5)
    responses = pd.read_csv("s/impulse_responses.csv", header=[0, 1], index_col=0)
    assert list(responses["x", "e"]) == pytest.approx([100, 50])


@pytest.mark.long
def test_the_estimation_command_chooses_the_data_and_the_method(run):
    model = MODEL + "estimation(datafile=d, nobs=5, presample=1, mh_replic=0);"
    code, out, _ = run("loglik m.mod", model)
    assert (code, float(out.split()[-1])) == (
        0,
        pytest.approx(stats.norm.logpdf(Y[1:5] - 1, (Y[:4] - 1) / 2, 2).sum()),
    )
    assert run("estimate m.mod --quiet", model)[0] == 0
    assert Path("tsjax-results/mode.csv").exists()


@pytest.mark.long
@pytest.mark.parametrize("method", ["smc", "metropolis"])
def test_other_samplers_report_the_data_density(run, method):
    model = MODEL + "estimation(mh_replic=8000, mh_nblocks=2, mh_drop=0.25);"
    code, out, _ = run(f"estimate m.mod --method {method} d.csv --out r", model)
    density = float(re.findall(r"data density \(\w+\): (\S+),", out)[0])
    assert (code, density) == (0, pytest.approx(np.log(np.exp(LOG_POSTERIOR).mean()), abs=0.05))
    assert len(pd.read_csv("r/draws.csv")) == (1000 if method == "smc" else 12000)
    assert not list(Path().rglob("*.checkpoint"))


def test_loglik_prints_the_number_last(run):
    code, out, _ = run("loglik m.mod d.csv")
    assert (code, float(out.split()[-1])) == (0, pytest.approx(loglik(0.5)[0], abs=1e-6))


def test_estimate_mode_and_keep_earlier_results(run):
    assert run("estimate m.mod d.csv --method mode --out a/b")[0] == 0
    mode = pd.read_csv("a/b/mode.csv", index_col=0).loc["rho", "mode"]
    assert mode == pytest.approx(GRID[LOG_POSTERIOR.argmax()], abs=1e-4)
    code, _, err = run("estimate m.mod d.csv --method mode --out a/b")
    assert (code, "--overwrite" in err) == (1, True)


@pytest.mark.long
def test_estimate_by_maximum_likelihood(run):
    code, out, _ = run("estimate m.mod d.csv --method ml")
    estimate = pd.read_csv("tsjax-results/ml.csv", index_col=0).loc["rho", "estimate"]
    assert (code, "ljung_box" in out) == (0, True)
    assert estimate == pytest.approx(GRID[loglik(GRID).argmax()], abs=1e-4)


@pytest.mark.long
def test_estimate_nuts(run, tmp_path):
    code, out, err = run("estimate m.mod d.csv --chains 2 --draws 2000")
    folder = tmp_path / "tsjax-results"
    assert code == 0
    assert "compiling" in err
    assert "sampling 100%" in err
    assert "R-hat" in out
    draws = pd.read_csv(folder / "draws.csv")
    assert (list(draws), len(draws)) == (["chain", "draw", "rho"], 4000)
    table = pd.read_csv(folder / "posterior.csv", index_col=0)
    expected = np.average(GRID, weights=np.exp(LOG_POSTERIOR))
    assert table.loc["rho", "mean"] == pytest.approx(expected, abs=0.02)
    for name in ("prior_posterior.png", "impulse_responses.png"):
        assert imread(folder / name).std() > 0


@pytest.mark.parametrize("chosen", [True, False])
def test_runs_that_overlap_both_keep_their_results(tmp_path, chosen):
    folder = tmp_path / "out"
    outputs = [Output(folder if chosen else None, str(folder), ["x"], False) for _ in range(2)]
    for output, text in zip(outputs, "ab", strict=True):
        output.write([lambda path, text=text: path.write_text(text)])
    assert [(tmp_path / name / "x").read_text() for name in ("out", "out-2")] == ["a", "b"]


@pytest.mark.parametrize(
    ("command", "old", "new", "message"),
    [
        ("solve absent.mod", "", "", "absent.mod: can't open"),
        ("solve m.mod", "rho*x", "rho x", "m.mod:3:35: unexpected 'x'; expected"),
        ("solve m.mod", "x = rho*x(-1)", "x(+1) = rho*x", "indeterminate"),
        ("loglik m.mod d.csv", "rho = 0.5", "rho = 1.5", "explosive"),
        ("loglik m.mod absent.csv", "", "", "absent.csv: can't open"),
        ("loglik m.mod", "", "", "name a datafile"),
        ("loglik m.mod d.csv", "y", "z", "no column 'z'"),
        ("loglik m.mod d.csv", "varobs y;", "", "varobs"),
        ("loglik m.mod d.csv --method fast", "", "", "Choose from: auto"),
        ("estimate m.mod d.csv --quiet", "varobs y", "varobs y x", "involved: y, x"),
        ("estimate m.mod d.csv --out d.csv/x", "", "", "d.csv is not a folder"),
        ("estimate m.mod d.csv --method mode --seed 1", "", "", "--seed is for sampling"),
    ],
)
def test_bad_input_gives_one_message_and_a_failing_exit(run, command, old, new, message):
    code, out, err = run(command, MODEL.replace(old, new))
    assert (code, out) == (1, "")
    assert err.startswith("error: ")
    assert message in err
    assert err.count("\n") == 1
