"""The estimators that need no search, against the thesis's formulas written with dense matrices."""

import functools

import jax
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import tsjax as ts
from tests.varma import conditional_residuals, simulate

MODEL = ts.VARMA(2, kronecker=(2, 1), intercept=False)
TRUTH = {
    "contemporaneous": np.array([[1, 0], [-0.5, 1]]),
    "ar": np.array([[[0.9, 0], [-0.4, 0.5]], [[-0.5, 0.3], [0, 0]]]),
    "ma": np.array([[[0.4, 0.3], [0.2, 0.4]], [[0.2, -0.2], [0, 0]]]),
    "cov": np.array([[1, 0.4], [0.4, 2]]),
}
Y, LAGS, START = simulate(MODEL, TRUTH, 300, seed=0), 8, 10
# Which entries of [I - A0, A1, A2, M1, M2] are free, by column.
FREE = np.flatnonzero(
    np.hstack([np.eye(2) - TRUTH["contemporaneous"], *TRUTH["ar"], *TRUTH["ma"]]).T
)
REGRESSIONS = ["two_stage", "hannan_kavalieris", "koreisha_pukkila", "iterative"]


def estimate(estimator, y=Y):
    return MODEL.estimate(y, estimator=estimator, long_lags=LAGS)


def as_vector(params):
    blocks = np.eye(2) - params["contemporaneous"], *params["ar"], *params["ma"]
    return np.hstack(blocks).T.ravel()[FREE]


def as_params(free):
    current, *lags = np.bincount(FREE, free, 20).reshape(5, 2, 2).mT
    return {
        "contemporaneous": np.eye(2) - current,
        "ar": np.array(lags[:2]),
        "ma": np.array(lags[2:]),
    }


def long_residuals():
    x = np.hstack([Y[LAGS - j : -j] for j in range(1, LAGS + 1)])
    return np.pad(Y[LAGS:] - x @ np.linalg.lstsq(x, Y[LAGS:])[0], ((LAGS, 0), (0, 0)))


def design(u):
    z = np.hstack([Y - u, *(np.roll(x, j, axis=0) for x in (Y, u) for j in (1, 2))])
    return np.kron(z[START:], np.eye(2))[:, FREE]


def gls(x, y, cov):
    whitened = scipy.linalg.solve_triangular(np.linalg.cholesky(cov), np.c_[x, y], lower=True)
    return np.linalg.lstsq(whitened[:, :-1], whitened[:, -1])[0]


def each_period(residuals, periods):
    return np.kron(np.eye(periods), residuals.T @ residuals / len(residuals))


def test_two_stage_least_squares():
    u = long_residuals()
    expected = gls(design(u), Y[START:].ravel(), each_period(u[LAGS:], len(Y) - START))
    assert_allclose(as_vector(estimate("two_stage").params), expected, 1e-9)


@pytest.mark.parametrize(("presample", "given"), [("given", 2), ("mean", 0)])
def test_hannan_kavalieris_is_one_gauss_newton_step(presample, given):
    first = as_vector(estimate("two_stage").params)

    def errors(free):
        return conditional_residuals(MODEL, as_params(free), Y, given)

    slopes = [(errors(first + h) - errors(first - h))[2:].ravel() / 2e-6 for h in 1e-6 * np.eye(12)]
    cov = each_period(errors(first)[given:], len(Y) - 2)
    step = gls(np.transpose(slopes), errors(first)[2:].ravel(), cov)
    found = MODEL.estimate(Y, long_lags=LAGS, presample=presample).params
    assert_allclose(as_vector(found), first - step, 1e-6)


def test_a_first_period_far_from_the_mean_is_no_shock(macro):
    levels = macro[["realgdp", "realcons"]]
    found, expected = ts.VARMA(2, (1, 0)).estimate(levels), ts.VAR(2).estimate(levels)
    assert_allclose(found.params["cov"], expected.params["cov"] * 199 / 202, 1e-7)
    walks = np.cumsum(
        simulate(ts.VARMA(1), {"ma": [[[0.8]]], "intercept": [1], "cov": [[1]]}, 300, 2), 0
    )
    assert ts.select_order(walks).best["bic"] == (1, 1)


def test_koreisha_pukkila_is_gls_with_the_banded_covariance():
    u, periods = long_residuals(), len(Y) - START
    x, z = design(u), (Y - u)[START:].ravel()
    first = gls(x, z, np.diag(np.tile(np.mean(u[LAGS:] ** 2, axis=0), periods)))
    params, errors = as_params(first), (z - x @ first).reshape(-1, 2)
    terms = [params["contemporaneous"], *params["ma"]]
    cov = np.linalg.solve(sum(np.kron(m, m) for m in terms), (errors.T @ errors / periods).ravel())
    spread = sum(np.kron(np.eye(periods, periods + 2, 2 - j), m) for j, m in enumerate(terms))
    expected = gls(x, z, spread @ np.kron(np.eye(periods + 2), cov.reshape(2, 2)) @ spread.T)
    assert_allclose(as_vector(estimate("koreisha_pukkila").params), expected, 1e-8)


def test_iterative_least_squares_ends_at_a_fixed_point():
    found, u = estimate("iterative"), long_residuals()
    assert found.status == ts.Status.OK
    free = as_vector(found.params)
    for _ in range(300):
        u[START:] = Y[START:] - (design(u) @ free).reshape(-1, 2)
    again = gls(design(u), Y[START:].ravel(), each_period(u[START:], len(Y) - START))
    assert_allclose(free, again, atol=1e-5)


def test_the_subspace_method_follows_the_thesiss_four_steps():
    window, n = 4, 3
    times = np.arange(window, len(Y))
    past = np.hstack([Y[times - j] for j in range(1, window + 1)])
    future, early = (
        np.hstack([Y[times[: 1 - window] + j] for j in range(window)]),
        past[: 1 - window],
    )
    of_past, of_future = (scipy.linalg.sqrtm(x.T @ x) for x in (early, future))
    slopes = np.linalg.lstsq(early, future)[0].T
    state = past @ np.linalg.solve(
        of_past, np.linalg.svd(np.linalg.solve(of_future, slopes @ of_past))[2][:n].T
    )
    design = np.linalg.lstsq(state, Y[times])[0].T
    errors = Y[times] - state @ design.T
    both = np.linalg.lstsq(np.c_[state, errors][:-1], state[1:])[0].T
    expected = [design @ np.linalg.matrix_power(both[:, :n], j) @ both[:, n:] for j in range(6)]
    form = ts.subspace(Y, n, window=window)
    assert_allclose(form.ma_weights(6), expected, atol=1e-9)
    assert_allclose(form.cov, errors.T @ errors / len(errors), 1e-9)
    # Three states have these Kronecker indices, so the VARMA is the same process.
    converted = MODEL.estimate(Y, estimator="subspace", long_lags=window).params
    assert_allclose(MODEL.innovations_form(converted).ma_weights(6), expected, atol=1e-8)


def test_the_default_window_is_twice_the_lags_that_aic_picks():
    lags = ts.select_lags(Y, 9, criterion="aic", intercept=False).best["aic"]
    found, expected = ts.subspace(Y, 3), ts.subspace(Y, 3, window=2 * lags)
    assert_allclose(found.ma_weights(4), expected.ma_weights(4), atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("estimator", [*REGRESSIONS, "subspace"])
def test_each_is_consistent_in_any_units_and_flags_bad_samples_alone(estimator):
    """One batch: a long sample, the same in other units, a collinear one, and one with a gap."""
    x = None if estimator == "subspace" else np.linspace(50, 52, 6000)[:, None]
    model = ts.VARMA(2, kronecker=(2, 1), regressors=[] if x is None else ["trend"])
    truth = (
        TRUTH
        | {"intercept": np.array([30, -20])}
        | ({} if x is None else {"beta": np.array([[1], [-2]])})
    )
    y, units = simulate(model, truth, 6000, seed=1, x=x), np.array([1e-5, 1e4])
    batch = np.array([y, units * y, y[:, :1] * [1, 2], np.where(y == y[9, 0], np.nan, y)])
    run = functools.partial(model.estimate, regressors=x, estimator=estimator, long_lags=12)
    params, status, _ = jax.jit(jax.vmap(run))(batch)
    assert list(status) == [0, 0, ts.Status.COLLINEAR, ts.Status.MISSING_DATA]
    for name in TRUTH:
        assert_allclose(params[name][0], truth[name], atol=0.15)
    assert_allclose(params["ma"][1] / units[:, None] * units, params["ma"][0], atol=1e-5)
    own = {name: value[0] for name, value in params.items()}
    level = ts.moments(
        model.state_space(own, None if x is None else x.mean(0, keepdims=True)).at(0)
    ).mean
    assert_allclose(level, y.mean(axis=0), atol=0.1)


@pytest.mark.parametrize("estimator", REGRESSIONS[:2])
def test_non_invertible_estimates_are_flagged_and_keep_their_numbers(estimator):
    model = ts.VARMA(1, (0, 1), intercept=False)
    batch = np.diff(np.random.default_rng(0).normal(size=(300, 31, 1)), axis=1)
    params, status, _ = jax.vmap(lambda y: model.estimate(y, estimator=estimator))(batch)
    is_outside = np.abs(params["ma"].ravel()) > 1
    assert 10 < is_outside.sum() < 290
    assert np.array_equal(status, np.where(is_outside, ts.Status.NOT_INVERTIBLE, 0))


def test_iterations_that_never_settle_are_flagged():
    """With this moving average the iteration's fixed point repels (Ljung and others, 1975)."""
    model = ts.VARMA(1, (2, 2), intercept=False)
    truth = {"ar": [[[-0.9]], [[-0.95]]], "ma": [[[1.5]], [[0.75]]], "cov": [[1]]}
    y = simulate(model, truth, 2000, seed=0)
    assert model.estimate(y, estimator="iterative").status == ts.Status.NOT_CONVERGED


@pytest.mark.long
def test_selection_finds_the_true_indices_and_order():
    y = simulate(MODEL, TRUTH, 1500, seed=2)
    assert ts.select_kronecker(y).model.kronecker == (2, 1)
    scalar = ts.VARMA(2, (1, 1), form="final_ma")
    truth = {"ar": [[[0.5, 0.3], [-0.4, 0.6]]], "ma": [0.7], "intercept": [1, 2], "cov": np.eye(2)}
    y = simulate(scalar, truth, 600, seed=3)
    chosen = ts.select_order(y, form="final_ma")
    assert (chosen.model.order, chosen.model.form, len(chosen.criteria)) == ((1, 1), "final_ma", 9)
    assert_allclose(
        chosen.criteria.loc[(0, 0), "aic"],
        np.linalg.slogdet(np.cov(y[2:].T, ddof=0))[1] + 4 / 598,
        1e-4,
    )


@pytest.mark.long
def test_many_series_are_searched_one_index_at_a_time(monkeypatch):
    monkeypatch.setattr("tsjax.api.selection._EXHAUSTIVE", 26)
    model = ts.VARMA(3, kronecker=(0, 1, 1), intercept=False)
    ar, ma = np.diag([0, 0.7, -0.6])[None], np.diag([0, 0.6, -0.5])[None]
    y = simulate(model, {"ar": ar, "ma": ma, "cov": np.eye(3)}, 500, seed=0)
    chosen = ts.select_kronecker(y, 2, intercept=False)
    assert chosen.best["bic"] == (0, 1, 1)
    assert len(chosen.criteria) < 20
