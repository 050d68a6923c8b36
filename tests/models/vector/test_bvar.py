"""Conjugate Bayesian VARs against dense formulas, quadrature and Dynare."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts

SERIES, SCALES, MEANS = ["y", "c"], np.array([0.8, 0.6]), np.array([0.7, 0.9])
GIVEN = {"decay": 1.5, "cov_weight": 2, "sum_of_coefficients": 0.7, "co_persistence": 1.3}
FIXED = ts.BVAR(SERIES, 2, prior=ts.Minnesota(3, **GIVEN, scales=SCALES, means=MEANS))
HYPERPRIOR = ts.priors.Gamma(4, 3)
FREE = ts.BVAR(SERIES, 2, prior=ts.Minnesota(HYPERPRIOR, own_lag=0))


@pytest.fixture(scope="module")
def y(growth):
    return growth[SERIES].to_numpy()[:60]


def dummy_rows():
    """Those of the state-space chapter's appendix, with the constant last."""
    s, m, zero = np.diag(SCALES), np.diag(MEANS), np.zeros((2, 2))
    blocks = [
        [3 * s, 3 * s, zero],
        [zero, zero, 3 * 2**1.5 * s],
        *[[s, zero, zero]] * 2,
        [0.7 * m] * 3,
    ]
    rows = np.vstack(
        [np.pad(np.block(blocks), ((0, 0), (0, 1))), 1.3 * np.r_[MEANS, MEANS, MEANS, 1]]
    )
    return rows[:, :2], rows[:, 2:]


def data_rows(y):
    return y[2:], np.c_[y[1:-1], y[:-2], np.ones(len(y) - 2)]


def conjugate(y, x):
    mean = np.linalg.lstsq(x, y)[0]
    return mean, np.linalg.inv(x.T @ x), (y - x @ mean).T @ (y - x @ mean), len(y) - x.shape[1]


def test_the_data_density_is_the_product_of_student_predictions(y):
    (seen, known), expected = dummy_rows(), 0
    for row, x in zip(*data_rows(y), strict=True):
        mean, spread, scale, df = conjugate(seen, known)
        shape = scale * (1 + x @ spread @ x) / (df - 1)
        expected += stats.multivariate_t.logpdf(row, x @ mean, shape, df - 1)
        seen, known = np.vstack([seen, row]), np.vstack([known, x])
    assert_allclose(FIXED.log_data_density({}, y), expected, 1e-11)
    assert_allclose(ts.posterior_mode(FIXED, y).log_data_density, expected, 1e-11)


def test_the_data_density_is_dynares(us_data):
    dynare = json.loads((Path(__file__).parents[2] / "reference" / "bvar.json").read_text())
    data, lags = us_data[dynare["series"]], dynare["lags"]
    # Dynare takes the scales from the first lags + 1 periods.
    prior = ts.Minnesota(
        dynare["tau"],
        decay=dynare["decay"],
        cov_weight=dynare["omega"],
        sum_of_coefficients=dynare["mu"],
        co_persistence=dynare["lambda"],
        scales=data[: lags + 1].std(),
    )
    found = ts.BVAR(data.columns, lags, prior=prior).log_data_density({}, data)
    assert_allclose(found, dynare["log_data_density"], 1e-9)


@pytest.mark.parametrize("model", [FIXED, ts.VAR(SERIES, 2)], ids=["Minnesota", "Jeffreys"])
def test_draws_have_the_conjugate_moments(model, y):
    rows = [dummy_rows()] * (model is FIXED) + [data_rows(y[:20])]
    mean, spread, scale, df = conjugate(*map(np.vstack, zip(*rows, strict=True)))
    post = ts.sample(model, y[:20], draws=10_000, progress=False)
    ar, intercept, cov = (np.concatenate(post.draws[x]) for x in ("ar", "intercept", "cov"))
    draws = np.concatenate([ar.mT.reshape(-1, 4, 2), intercept[:, None]], axis=1).reshape(-1, 10)
    expected = np.kron(spread, scale / (df - 3))
    stds = np.sqrt(np.diag(expected))
    assert_allclose(cov.mean(axis=0), stats.invwishart(df, scale).mean(), 0.015)
    assert_allclose(cov.var(axis=0), stats.invwishart(df, scale).var(), 0.2)
    assert_allclose((draws.mean(axis=0) - mean.ravel()) / stds, 0, atol=0.02)
    assert_allclose((np.cov(draws.T) - expected) / np.outer(stds, stds), 0, atol=0.04)
    assert set(post.summary()["prior"]) == {model.prior.family}


def test_the_predictive_distribution_is_students(y):
    mean, spread, scale, df = conjugate(
        *map(np.vstack, zip(dummy_rows(), data_rows(y), strict=True))
    )
    x, bands = np.r_[y[-1], y[-2], 1], ts.sample(FIXED, y, progress=False).forecast(1)
    assert_allclose(bands.mean.iloc[0], x @ mean, atol=0.1)
    assert_allclose(bands.std.iloc[0] ** 2, np.diag(scale) * (1 + x @ spread @ x) / (df - 3), 0.15)


def test_explosive_draws_still_forecast(macro):
    data = macro[["realgdp", "unemp"]][:84].copy()
    data.iloc[-2:] += np.array([[-2, 1], [-12, 9]])
    post = ts.sample(ts.VAR(data.columns, 4), data, draws=250, progress=False)
    ar, intercept = (np.concatenate(post.draws[x]) for x in ("ar", "intercept"))
    expected = intercept + np.einsum("dlij,lj->di", ar, data.to_numpy()[:-5:-1])
    assert_allclose(post.forecast(4).mean.iloc[0], expected.mean(axis=0), atol=0.15)


def marginal(model, name, y, grid):
    density = jax.vmap(lambda x: model.log_data_density({name: x}, y) + model.log_prior({name: x}))(
        grid
    )
    return np.exp(density - density.max())


@pytest.mark.long
def test_hyperparameters_are_chosen_by_gradient(y):
    def loss(value):
        return -float(
            FREE.log_data_density({"tightness": value}, y) + HYPERPRIOR.log_density(value)
        )

    expected = scipy.optimize.minimize_scalar(loss, bounds=(0.1, 30), options={"xatol": 1e-7})
    mode = ts.posterior_mode(FREE, y, progress=False)
    assert_allclose(mode.estimates["tightness"], expected.x, 1e-4)
    bend = (loss(expected.x + 1e-3) + loss(expected.x - 1e-3) - 2 * expected.fun) / 1e-6
    assert_allclose(mode.log_data_density, np.log(2 * np.pi / bend) / 2 - expected.fun, atol=1e-4)
    at_mode = ts.sample(FREE, y, fixed=mode.estimates, progress=False)
    assert "tightness" not in at_mode.draws
    assert_allclose(mode.params["ar"], at_mode.draws["ar"].mean(axis=(0, 1)), atol=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "name", "sampler", "top"),
    [
        (FREE, "tightness", "nuts", 30),
        (ts.BVAR(SERIES, 2, prior=ts.Ridge()), "penalty", "gibbs", 1500),
    ],
    ids=["Minnesota", "ridge"],
)
def test_sampled_hyperparameters_match_quadrature(model, name, sampler, top, y):
    post, grid = (
        ts.sample(model, y, sampler=sampler, draws=2000, progress=False),
        np.linspace(0.02, top, 1500),
    )
    weights = marginal(model, name, y, grid)
    mean = np.average(grid, weights=weights)
    assert_allclose(post.draws[name].mean(), mean, 0.05)
    assert_allclose(
        post.draws[name].std(), np.average((grid - mean) ** 2, weights=weights) ** 0.5, 0.1
    )
    # Tighter draws of the hyperparameter go with smaller coefficients.
    assert (
        stats.spearmanr(
            post.draws[name].ravel(), np.sum(post.draws["ar"] ** 2, axis=(2, 3, 4)).ravel()
        )[0]
        < -0.3
    )


def test_the_ridge_mean_is_ridge_regression(y):
    mode = ts.posterior_mode(ts.BVAR(2, 2, prior=ts.Ridge(7, scales=1), intercept=False), y)
    target, x = data_rows(y)
    expected = np.linalg.solve(x[:, :4].T @ x[:, :4] + 7 * np.eye(4), x[:, :4].T @ target)
    assert_allclose(np.hstack(list(mode.params["ar"])), expected.T, 1e-10)
    assert_allclose(mode.model.estimate(y).params["ar"], mode.params["ar"], 1e-10)


@pytest.mark.parametrize("prior", [ts.Minnesota(), ts.Minnesota(co_persistence=0), ts.Ridge(5)])
def test_units_only_shift_the_density_and_more_lags_than_data_are_fine(prior, growth):
    model, data = ts.BVAR(SERIES, 8, prior=prior, regressors=["rate"]), growth[:20]
    scaled = data.assign(y=1e6 * data.y, rate=1e-4 * data.rate)
    expected = model.log_data_density({}, data) - 12 * np.log(1e6)
    assert np.isfinite(expected)
    assert_allclose(model.log_data_density({}, scaled), expected, 1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: FREE.estimate(y), "needs a number for tightness"),
        (lambda y: ts.fit(FIXED, y), "would ignore a BVAR's prior"),
        (lambda y: ts.posterior_mode(ts.VAR(2), y), "prior is flat"),
        (lambda y: ts.sample(FREE, y, sampler="gibbs", progress=False), "takes ts.Ridge"),
        (lambda y: ts.sample(FIXED, y, fixed={"ar[L1,y,y]": 1}), "only hyperparameters"),
        (lambda y: ts.sample(FIXED, y, fixed={"tightness": 0}), "must be positive"),
        (lambda y: ts.sample(FIXED, y * [1, 0]), "'c' is constant"),
        (lambda y: ts.sample(FREE, np.c_[y[:, 0], np.arange(60)]), "'c' follows its own lag"),
        (lambda y: ts.sample(ts.VAR(2, 8), y[:20]), "too few observations"),
        (lambda _: ts.BVAR(2, prior=ts.Minnesota(-1)), "tightness must be a positive"),
        (lambda _: ts.BVAR(2, prior=ts.Minnesota(ts.priors.Normal(5, 1))), "prior on those"),
        (lambda _: ts.BVAR(2, prior=ts.Minnesota(own_lag=[1, 0, 1])), "each of the 2 series"),
        (lambda _: ts.BVAR(3, prior=ts.Minnesota(own_lag=0, cov_weight=0.5)), "improper"),
        (lambda _: ts.BVAR(2, prior="minnesota"), "prior must be"),
    ],
)
def test_bad_input(call, message, y):
    with pytest.raises(ts.TsjaxError, match=message):
        call(y)
