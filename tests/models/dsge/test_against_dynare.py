"""Solutions and likelihoods beside Dynare's, from the scripts in tests/reference."""

import functools
import json
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose

import tsjax as ts
from tests.conftest import REFERENCE
from tests.reference import make_likelihoods, make_solutions

needs_examples = pytest.mark.skipif(
    not make_solutions.EXAMPLES.is_dir(), reason="Dynare's examples are not installed"
)
# NK_baseline is left out, since a MATLAB file sets its parameters.
THEIRS = [name for name in make_solutions.THEIRS.split() if name != "NK_baseline"]
CASES = [
    *make_solutions.OURS,
    *(pytest.param(x, marks=[needs_examples, pytest.mark.replication]) for x in THEIRS),
]


@functools.cache
def stored(file):
    return json.loads((REFERENCE / f"{file}.json").read_text())


@functools.cache
def load(name):
    path = make_solutions.OURS.get(name, make_solutions.EXAMPLES / f"{name}.mod")
    with warnings.catch_warnings(action="ignore" if name in THEIRS else "error"):
        return ts.DSGE.from_mod(path), stored("examples" if name in THEIRS else "solutions")[name]


def assert_close(found, expected, tolerance=1e-8):
    expected = np.array(expected, float).reshape(np.shape(found))
    assert_allclose(found, expected, tolerance, tolerance * np.nanmax(np.abs(expected)) / 100)


@pytest.mark.parametrize("name", CASES)
def test_steady_state_and_responses(name):
    model, dynare = load(name)
    solution = model.solve({})
    assert_close(solution.steady_state, dynare["steady_state"])
    expected = [
        [dynare["responses"].get(f"{x}_{e}", [0] * 6) for e in model.shocks]
        for x in model.variables
    ]
    # Dynare adds 1e-14 to every variance before it takes their roots.
    assert_close(solution.impulse_responses(5), np.moveaxis(expected, 2, 0), 1e-7)


@pytest.mark.long(after=3)
@pytest.mark.parametrize("name", CASES)
def test_moments_with_and_without_the_hp_filter(name):
    model, dynare = load(name)
    solved = ts.solve(model, order=1)
    for prefix, smoothing in (("", None), ("filtered_", 1600)):
        table = solved.moments(2, hp_filter=smoothing)
        variances = np.array(dynare[f"{prefix}variances"], float)
        assert_close(table["std"] ** 2, variances, 1e-6)
        varies = ~(variances < 1e-20)
        expected = np.array(dynare[f"{prefix}autocorrelations"], float)
        assert_close(table["autocorrelation 2"][varies], expected[varies], 1e-6)
    shares = solved.variance_decomposition(hp_filter=1600).to_numpy()
    expected = np.array(dynare["filtered_shares"], float).reshape(shares.shape)
    assert_allclose(shares[varies], expected[varies], atol=1e-6)


@pytest.mark.long(after=1)
@pytest.mark.parametrize(
    "name", [x for x in CASES if getattr(x, "values", [x])[0] in make_solutions.SECOND_ORDER]
)
def test_second_order(name):
    model, dynare = load(name)
    solution, count, lags = model.solve({}, order=2), len(model.variables), len(model.lag_names)
    hessian = np.asarray(solution.hessian[:count])
    assert_close(solution.risk[:count], dynare["ghs2"], 1e-7)
    assert_close(hessian[:, lags:, lags:], dynare["ghuu"], 1e-7)
    assert_close(solution.mean(), dynare["mean"])
    shocks = np.reshape(dynare["shocks"], (6, -1))
    assert_close(solution.simulate(shocks), dynare["path"])
    assert ("states" in dynare) == (name not in ("timing", "trends"))
    if "states" in dynare:
        order = [model.lag_names.index(f"{x}(-1)") for x in dynare["states"]]
        assert_close(hessian[:, order][:, :, order], dynare["ghxx"], 1e-7)
        assert_close(hessian[:, order, lags:], dynare["ghxu"], 1e-7)


@pytest.mark.long(after=1)
@pytest.mark.parametrize("case", make_likelihoods.CASES)
def test_options_of_estimation(case, read_model, tmp_path):
    dynare, data = (
        stored("likelihoods")[case],
        make_likelihoods.data(make_likelihoods.CASES[case][0]),
    )
    scipy.io.savemat(tmp_path / "observed.mat", data, oned_as="column")
    (tmp_path / "m.mod").write_text(make_likelihoods.text(case))
    model = ts.DSGE.from_mod(tmp_path / "m.mod")
    found = ts.evaluate(model, model.start)
    assert_allclose(found.loglik, dynare["loglik"], 1e-8)
    assert_allclose(model.log_prior(model.start), dynare["log_prior"], atol=1e-7)
    # The same from a table in place of the file, and from the sample that was taken of it.
    assert ts.evaluate(model, model.start, pd.DataFrame(data)).loglik == found.loglik
    assert ts.evaluate(model, model.start, found.data).loglik == found.loglik
    if case in ("window", "loglinear", "stationary trend", "diffuse"):
        assert_allclose(model.loglik(model.start, found.data), found.loglik, 1e-9)
        smoothed = found.smooth().mean
        for name in {"z", "d", "cycle", "slope"} & set(model.variables):
            assert_allclose(smoothed[name], dynare["smoothed"][name], atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("case", ["window", "diffuse presample"])
def test_the_gradient_goes_through_the_steady_state_and_the_start(case, read_model):
    model = read_model(make_likelihoods.text(case))
    data = pd.DataFrame(make_likelihoods.data(make_likelihoods.CASES[case][0]))
    start = {name: model.start[name] for name in model.estimated}

    def loglik(params):
        return model.loglik(params, data, method="kalman")

    for name, slope in jax.grad(loglik)(start).items():
        above, below = (loglik(start | {name: start[name] + step}) for step in (1e-6, -1e-6))
        assert_allclose(slope, (above - below) / 2e-6, 1e-5, 1e-5)


@needs_examples
@pytest.mark.replication
def test_fs2000_likelihood_and_mode():
    model, dynare = load("fs2000")[0], stored("examples")["fs2000 estimated"]
    assert_allclose(ts.evaluate(model, model.start).loglik, dynare["loglik"], 1e-9)
    assert_allclose(model.log_prior(model.start), dynare["log_prior"], 1e-9)
    mode = ts.posterior_mode(model, progress=False)
    table = mode.summary().rename(lambda name: name.removeprefix("stderr_"))
    assert mode.converged
    assert 0 <= mode.log_posterior - dynare["log_posterior"] + 1e-6 < 1e-3
    gaps = (table["mode"] - pd.Series(dynare["mode"])) / table["std"]
    assert (gaps.abs() < 0.02).all()

    # Dynare's Hessian is by coarse differences. Its steps give its Laplace density here too, and
    # finer ones give ours.
    names = list(mode.estimates.index)
    point = pd.Series(dynare["mode"])[table.index].to_numpy()

    def log_posterior(x):
        params = dict(zip(names, x, strict=True))
        return float(model.loglik(params, mode.data, method="kalman") + model.log_prior(params))

    steps = np.maximum(np.abs(point), 0.1) * np.finfo(float).eps ** (1 / 6)
    assert_allclose(laplace(log_posterior, point, steps), dynare["laplace"], atol=1e-3)
    finer = laplace(log_posterior, mode.estimates.to_numpy(), steps / 30)
    assert_allclose(finer, mode.log_data_density, atol=1e-3)


def laplace(density, point, steps):
    """With the differences 25.3.23 and 25.3.27 of Abramowitz and Stegun."""
    top, shifts = density(point), np.diag(steps)

    def bend(shift):
        return density(point + shift) + density(point - shift) - 2 * top

    own = np.array(list(map(bend, shifts)))
    hessian = (np.array([[bend(a + b) for a in shifts] for b in shifts]) - own - own[:, None]) / 2
    np.fill_diagonal(hessian, own)
    return top - np.linalg.slogdet(-hessian / np.outer(steps, steps) / (2 * np.pi))[1] / 2
