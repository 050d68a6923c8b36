"""What `ts.solve` and `tsjax solve` report under a file's options, beside Dynare."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal

import tsjax as ts
from tests.conftest import REFERENCE
from tests.reference.make_stoch_simul import CASES, DATA, DIFFUSE, WIDE_BAND, read
from tsjax.cli.main import main

DYNARE = json.loads((REFERENCE / "stoch_simul.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_reports_match_dynare(read_model, name):
    solved, dynare = ts.solve(read_model(CASES[name])), DYNARE[name]
    # Dynare stays at a guess that is within its tolerance, and adds 1e-14 to every variance.
    tolerance = 2e-4 if "rounded" in name else 1e-7

    def assert_close(found, expected):
        expected = np.array(expected, float).reshape(np.shape(found))
        assert_allclose(found, expected, tolerance, 1e-9 * np.nanmax(np.abs(expected)) + 1e-13)

    assert_close(solved.steady_state, dynare["steady_state"])
    if "responses" in dynare:
        for column, path in solved.impulse_responses(
            relative=solved.model.stoch_simul.relative_irf
        ).items():
            assert_close(path, dynare["responses"]["_".join(column)])
    if "mean" in dynare:
        table = solved.moments()
        assert_close(table["mean"], dynare["mean"])
        assert_close(solved.correlations() * np.outer(table["std"], table["std"]), dynare["cov"])
        assert_close(table.iloc[:, 2:], dynare["autocorrelations"])


@pytest.mark.parametrize(
    ("name", "file", "column", "expected"),
    [
        ("relative_irf_order_2", "impulse_responses", ("y", "e"), [0.0102, 0.005]),
        ("relative_irf_correlated", "impulse_responses", ("y", "e"), [30, 0]),
        ("rounded_unit_root", "impulse_responses", ("level", "e"), [0.01, 0.015, 0.0175, 0.01875]),
        ("pruned_moments", "moments", "std", [3**-0.5, (16 / 27 + 2 * (16 / 21) ** 2) ** 0.5]),
        ("qz_criterium", "rules", "x(-1)", [1.02, 0.51]),
    ],
)
def test_python_and_the_command_line_give_the_closed_form(tmp_path, name, file, column, expected):
    path = REFERENCE / "models" / f"{name}.mod"
    options = {"relative": True} if name.startswith("relative") else {}
    table = getattr(ts.solve(ts.DSGE.from_mod(path)), file)(**options)
    assert_allclose(table[column], expected, 1e-6)
    assert main(["solve", str(path), "--out", str(tmp_path), "--no-cache"]) == 0
    header = list(range(table.columns.nlevels))
    written = pd.read_csv(tmp_path / f"{file}.csv", header=header, index_col=0)
    assert_allclose(written, table, 1e-12)


def test_python_follows_relative_irf_on_request(read_model):
    model = read_model(read("relative_irf_correlated"))
    with pytest.warns(ts.TsjaxWarning, match="Pass relative=True"):
        assert_allclose(ts.solve(model).impulse_responses(0)["y"], [[0.6, 0.8]])
    assert_allclose(ts.solve(model).impulse_responses(0, unit=True)["y"], [[0, 1]])
    second, switched_off = ts.solve(model, order=2), ts.solve(model, {"stderr_e": 0})
    assert_allclose(second.impulse_responses(0, relative=True)["y"], [[30, 100]])
    assert_allclose(switched_off.impulse_responses(0, relative=True)["x"], [[100, 0]])
    with pytest.raises(ts.ModelError, match="Choose one"):
        second.impulse_responses(unit=True, relative=True)


def test_pruned_moments_match_a_long_simulation(read_model):
    text = """var x y z; varexo e u; model;
        x = 0.6*x(-1) + 0.2*y(-2) + 0.3*y(-1)^2 + e; y = 0.5*y(-1) + 0.4*x(-1)*u + u(-1) + 0.5*e^2;
        z = 0.5*z(+2) + x*y; end; shocks; var e = 0.09; var u = 0.04; corr e, u = 0.5; end;"""
    solved = ts.solve(read_model(text + "stoch_simul(pruning, ar=2);"))
    shocks = np.random.default_rng(0).normal(size=(1_000_000, 2))
    path = pd.DataFrame(
        np.asarray(jax.jit(type(solved.solution).simulate)(solved.solution, shocks))
    )
    lagged = [path.corrwith(path.shift(lag)) for lag in (1, 2)]
    assert_allclose(solved.moments().T, [path.mean(), path.std(), *lagged], atol=0.003)
    assert_allclose(solved.correlations(), path.corr(), atol=0.012)  # Seeds differ by 0.004.
    first_order = ts.solve(read_model(text + "stoch_simul;")).moments()["std"]
    assert first_order["y"] < 0.97 * path[1].std()


@pytest.mark.parametrize("options", [{"hp_filter": 1600}, {"bandpass_filter": (6, 32)}])
def test_filtered_pruned_moments_are_integrals_of_the_spectrum(read_model, options):
    """x^2 has the autocovariances of an AR(1) with the square of x's root."""
    text = "var x y; varexo e; model; x = 0.98*x(-1) + e; y = x + x^2; end; shocks; var e = 1; end;"
    table = ts.solve(read_model(text + "stoch_simul(pruning);")).moments(1, **options)

    def density(w, lag):
        penalty, variance = 6400 * (1 - np.cos(w)) ** 2, 1 / (1 - 0.98**2)
        parts = (variance, 0.98), (2 * variance**2, 0.98**2)
        total = sum(v * (1 - r**2) / (1 + r**2 - 2 * r * np.cos(w)) for v, r in parts)
        gain = penalty / (1 + penalty) if "hp_filter" in options else 1
        return total * gain**2 * np.cos(lag * w) / np.pi

    ends = (0, np.pi) if "hp_filter" in options else (np.pi / 16, np.pi / 3)
    variance, lagged = (integrate.quad(density, *ends, (lag,))[0] for lag in (0, 1))
    assert_allclose(table.loc["y"].iloc[1:], [variance**0.5, lagged / variance], 5e-5)


def test_a_unit_root_blanks_only_the_second_order_moments_that_it_moves(read_model):
    text = """var x y p now later; varexo e; model; x = 0.5*x(-1) + e; y = x^2; p = p(-1) + y + x;
        now = x + p*x; later = 0.5*later(-1) + now(-1); end; shocks; var e = 3; end;"""
    table = ts.solve(read_model(text + "stoch_simul(pruning, ar=1);")).moments()
    assert_allclose(table.loc[["x", "y"]], [[0, 2, 0.5], [4, 32**0.5, 0.25]])
    assert table.loc[["p", "now", "later"]].isna().all(axis=None)


@pytest.mark.parametrize("is_native", [True, False])
def test_qz_criterium_reaches_both_solvers_and_their_derivatives(read_model, request, is_native):
    if not is_native:
        request.getfixturevalue("portable_path")
    model = read_model(WIDE_BAND + "stoch_simul(qz_criterium=1.05);")
    value, slope = jax.value_and_grad(lambda r: model.solve({"r": r}).policy[3, 0])(1.02)
    assert_allclose([value, slope], [1.02 / (1 - 0.408), (1 - 0.408) ** -2])
    assert [model.solve({"r": r}).status for r in (1.0499, 1.0501)] == [0, ts.Status.EXPLOSIVE]


@pytest.mark.parametrize(
    ("equation", "limit", "message"),
    [
        ("x = 1.02*x(-1) + e", 1.01, r"explosive.*unstable 1.02\).*qz_criterium=1.01"),
        ("x = 0.99*x(+1) + e", 1.05, r"indeterminate.*stable 1.0101\).*qz_criterium=1.05"),
        ("x = 0.99*x(-1) + e", 0.95, r"explosive.*unstable 0.99\).*qz_criterium=0.95"),
    ],
)
def test_qz_criterium_reaches_the_diagnosis(read_model, equation, limit, message):
    model = read_model(
        f"var x; varexo e; model; {equation}; end; stoch_simul(qz_criterium={limit});"
    )
    for call in (ts.solve, lambda model: model.check({})):
        with pytest.raises(ts.ModelError, match=message):
            call(model)


def test_qz_criterium_widens_the_diffuse_start_as_in_dynare(read_model):
    data = pd.DataFrame(DATA)
    text = DIFFUSE.replace(
        "options_.qz_criterium = 1.05;\nestimation(", "estimation(qz_criterium=1.05,"
    )
    assert_allclose(ts.evaluate(read_model(text), {}, data).loglik, DYNARE["diffuse"]["loglik"])
    with pytest.raises(ts.ModelError, match=r"'r' starts at 1\.02.*qz_criterium"):
        ts.fit(read_model(text.replace("s, 0.5;", "r, 1.02;")), data)


def drifting(function, level):
    return f"""var level rate; varexo e; parameters rho g; rho = 0.5; g = 1/300; model;
        {function}(rate) = {function}(rho*rate(-1) + (1 - rho)*g + e);
        level = level(-1) + rate - 0.003333; end;
        initval; level = {level}; end; shocks; var e; stderr 0.01; end;"""


@pytest.mark.parametrize("level", [0, 1, 1000])
@pytest.mark.parametrize("function", ["", "exp"], ids=["linear", "nonlinear"])
def test_a_rounded_drift_keeps_its_level_and_a_true_one_is_refused(read_model, function, level):
    model = read_model(drifting(function, level))
    solved = ts.solve(model, {"rho": 0.8})
    assert_allclose(solved.steady_state, [level, 1 / 300], atol=1e-6)
    expected = signal.lfilter([0.01], [1, -1.8, 0.8], [1, 0, 0])
    assert_allclose(solved.impulse_responses(2)["level", "e"], expected, 1e-5)
    assert model._solve_once({"g": 0.0034}).status == ts.Status.NO_STEADY_STATE


@pytest.mark.long
@pytest.mark.parametrize("function", ["", "exp"], ids=["linear", "nonlinear"])
def test_a_rounded_drift_has_derivatives(read_model, function):
    model = read_model(drifting(function, 1))
    _, change = jax.jvp(lambda rho: model.solve({"rho": rho}), (0.8,), (1.0,))
    assert_allclose([*change.steady_state, change.policy[0, 1]], [0, 0, 1], atol=1e-4)


@pytest.mark.parametrize("guess", ["pi = 1; p = 2;", "pi = 1.0033334; p = 2;"])
def test_a_rounded_price_level_does_not_fall_to_zero(read_model, guess):
    text = CASES["rounded price level"].replace("pi = 1.0033333; p = 2;", guess)
    assert_allclose(ts.solve(read_model(text)).steady_state, [2, 1 + 1 / 300], 1e-2)


def test_a_weak_equation_still_gets_its_exact_steady_state(read_model):
    text = "var d r; varexo e; model; r = 1e-6*(exp(d - 0.7) - 1); d = d(-1) - 1e4*r + e; end;"
    assert_allclose(ts.solve(read_model(text)).steady_state, [0.7, 0], 1e-8)
    text = "var x; varexo e; model; x = x(-1) - 1e-6*(exp(x(-1) - 0.7) - 1) + e; end;"
    assert_allclose(ts.solve(read_model(text)).steady_state, [0.7], 1e-8)


def test_a_drift_that_passes_for_rounding_is_warned_of_if_the_shocks_are_as_small(read_model):
    text = "var x; varexo e; model; x = 1e-6 + x(-1) + e; end; shocks; var e; stderr 1e-6; end;"
    with pytest.warns(ts.TsjaxWarning, match=r"misses equation 1 \(line 1\) by -1e-06"):
        ts.solve(read_model(text))
