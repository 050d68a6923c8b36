"""Systems of every size and structure against a dense Gaussian calculation, and differences."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import tsjax as ts
from tests.native.paths import assert_same, like, uncompiled
from tests.oracles import dense_loglik, dense_posterior, dense_sample, stable_matrix
from tsjax.filters.likelihood import route_loglik
from tsjax.filters.routes import Route

pytestmark = pytest.mark.usefixtures("instruction_set")

seeds = st.integers(0, 2**32 - 1)


def system(rng, states, shocks, series, *, lagged=None, sparse=False, varying=0, start=None):
    transition = stable_matrix(rng, states) if states else np.zeros((0, 0))
    design = rng.normal(size=(*(varying,) * bool(varying), series, states))
    if sparse:
        transition = 0.9 * np.eye(states, k=1) + np.diag(rng.uniform(-0.05, 0.05, states))
        design *= np.eye(series, states)
    if lagged is not None:
        transition *= 0.5
    return ts.StateSpace(
        transition=transition,
        shock_loading=rng.normal(size=(states, shocks)),
        design=design,
        obs_cov=rng.uniform(0.2, 1, series),
        state_intercept=rng.normal(size=states),
        obs_intercept=rng.normal(size=series),
        initial=start,
        n_lagged=lagged,
    )


def with_gaps(ssm, periods, share, rng):
    y = dense_sample(ssm, periods, rng)
    return np.where(rng.random(y.shape) < share, np.nan, y)


def derivatives(ssm, y, direction, method="auto"):
    evaluate = jax.value_and_grad(lambda *x: ts.loglik(*x, method=method), (0, 1))
    (value, gradient), (slope, curvature) = jax.jvp(evaluate, (ssm, y), direction)
    by_period = jax.jvp(lambda *x: ts.loglik_terms(*x, method=method), (ssm, y), direction)
    return value, gradient, curvature, slope, by_period


def assert_exact(ssm, y, rng):
    ssm = jax.tree.map(np.asarray, ssm)
    direction = like((ssm, y), rng)
    found = uncompiled(derivatives, ssm, y, direction)
    assert_allclose(found[0], dense_loglik(ssm, y), 1e-9, 1e-12)
    # Each faster filter has an adjoint of its own.
    plain = uncompiled(lambda *x: derivatives(*x, "kalman"), ssm, y, direction)
    for part, expected in zip(found, plain, strict=True):
        assert_same(part, expected)

    def moved(step):
        return jax.tree.map(lambda x, change: x + step * change, (ssm, y), direction)

    value, gradient, curvature, slope, (terms, scores) = found
    steps = np.array([1e-6, -1e-6])
    difference = np.diff([ts.loglik(*moved(step)) for step in steps])[0] / np.diff(steps)[0]
    size = np.abs(ravel_pytree(gradient)[0]).sum() + 1
    along = sum(map(np.vdot, jax.tree.leaves(gradient), jax.tree.leaves(direction)))
    assert_allclose([along, slope, scores.sum()], difference, rtol=0, atol=1e-6 * size)
    assert_allclose(terms.sum(), value, 1e-9, 1e-12)
    above, below = (uncompiled(jax.grad(ts.loglik, (0, 1)), *moved(step)) for step in steps)
    assert_same(curvature, jax.tree.map(lambda a, b: (a - b) / 2e-6, above, below), 1e-5)


@settings(max_examples=30)
@given(seeds, st.integers(1, 27), st.integers(0, 5), st.integers(1, 11), st.integers(1, 40))
def test_odd_sizes(seed, states, shocks, series, periods):
    rng = np.random.default_rng(seed)
    lagged = None if seed % 3 else int(rng.integers(0, states + 1))
    ssm = system(rng, states, shocks, series, lagged=lagged, sparse=seed % 5 == 0)
    y = with_gaps(ssm, periods, 0.2 * (seed % 2), rng)
    assert_exact(ssm, y, rng)


CASES = {
    "no lagged states": ({"states": 3, "shocks": 2, "series": 2, "lagged": 0}, 9, 0),
    "no observations": ({"states": 2, "shocks": 1, "series": 1}, 4, 1),
    "blocks of eight": ({"states": 17, "shocks": 3, "series": 1}, 67, 0.3),
    "blocks of two": ({"states": 9, "shocks": 3, "series": 3}, 35, 0.3),
    "sparse": ({"states": 21, "shocks": 2, "series": 2, "sparse": True}, 30, 0.3),
    "wide": ({"states": 3, "shocks": 2, "series": 19}, 12, 0.2),
    "wide, with runs of the same gaps": ({"states": 2, "shocks": 2, "series": 16}, 30, 0.03),
    "a series at a time": ({"states": 5, "shocks": 2, "series": 9}, 20, 0.3),
    "wide and varying": ({"states": 2, "shocks": 2, "series": 17, "varying": 7}, 7, 0.2),
    "long sums": ({"states": 197, "shocks": 2, "series": 1, "sparse": True}, 4, 0),
}


@pytest.mark.parametrize("name", CASES)
def test_structures(name):
    rng, (sizes, periods, share) = np.random.default_rng(0), CASES[name]
    ssm = system(rng, **sizes)
    y = with_gaps(ssm, periods, share, rng)
    assert_exact(ssm, y, rng)
    if 0 < ssm.n_states < 100 and share < 1:
        assert_allclose(ts.smooth(ssm, y).mean, dense_posterior(ssm, y)["states"][0], atol=1e-8)


@pytest.mark.parametrize("series", [8, 19])
@pytest.mark.parametrize("start", [None, ts.Initial.diffuse()], ids=["stationary", "diffuse"])
def test_many_series_with_a_presample(series, start):
    rng = np.random.default_rng(0)
    ssm, y = system(rng, 3, 2, series, start=start), rng.normal(size=(12, series))
    y[rng.random(y.shape) < 0.2] = np.nan
    evaluate = jax.value_and_grad(lambda *x: ts.loglik(*x, method="kalman"))
    expected = jax.tree.map(np.subtract, *(uncompiled(evaluate, ssm, x) for x in (y, y[:3])))

    def after_presample(ssm, y):
        return route_loglik(Route("auto", None), ssm, y, presample=3).value

    assert_allclose(after_presample(ssm, y), expected[0], 1e-10)
    if start is None:
        assert_same(uncompiled(jax.value_and_grad(after_presample), ssm, y), expected)


def test_no_states_and_loadings_that_vary():
    ssm = ts.StateSpace(
        transition=np.zeros((0, 0)),
        shock_loading=np.zeros((6, 0, 1)),
        design=np.zeros((1, 0)),
        obs_shock_loading=np.ones((6, 1, 1)),
        obs_cov=[1.0],
    )
    y = np.arange(6.0)[:, None]
    assert_allclose(ts.smooth(ssm, y).shocks, y / 2)


def test_a_system_with_no_states_is_white_noise():
    rng = np.random.default_rng(0)
    ssm, y = system(rng, 0, 0, 2), rng.normal(size=(5, 2))
    errors, variances = y - ssm.obs_intercept, np.diag(ssm.obs_cov)
    value, gradient = uncompiled(jax.value_and_grad(ts.loglik, 1), ssm, y)
    assert_allclose(value, -np.sum(np.log(2 * np.pi * variances) + errors**2 / variances) / 2)
    assert_allclose(gradient, -errors / variances)
    assert_allclose(ts.smooth(ssm, y).errors, errors)


def test_a_start_that_is_diffuse_along_directions_has_a_gradient_in_them():
    rng = np.random.default_rng(0)
    start = ts.Initial.diffuse_along(rng.normal(size=(4, 2)), mean=np.ones(4), cov=np.eye(4))
    ssm = system(rng, 4, 2, 2, start=start)
    y = rng.normal(size=(30, 2))
    gradient = uncompiled(jax.grad(ts.loglik), ssm, y).initial.directions
    # Longer directions only rescale the diffuse vector, and each costs its logarithm.
    assert_allclose(gradient.T @ start.directions, -np.eye(2), atol=1e-9)
    turn = 1e-6 * rng.normal(size=(4, 2))
    above, below = (
        ts.loglik(
            ssm.replace(initial=ts.Initial.diffuse_along(x, mean=np.ones(4), cov=np.eye(4))), y
        )
        for x in (start.directions + turn, start.directions - turn)
    )
    assert_allclose(np.vdot(gradient, turn), (above - below) / 2, 1e-5)


def test_the_filters_agree_on_a_long_sample():
    """One takes it in pieces, and the other's gradient redoes its steps from checkpoints."""
    rng = np.random.default_rng(0)
    ssm, y = system(rng, 14, 3, 2), rng.normal(size=(4501, 2))
    y[[1, -2], 0] = np.nan
    steady, kalman = (
        uncompiled(jax.value_and_grad(lambda *x, m=method: ts.loglik(*x, method=m), (0, 1)), ssm, y)
        for method in ("augmented_steady_state", "kalman")
    )
    assert_same(kalman, steady, 1e-9)


@settings(max_examples=10)
@given(seeds, st.integers(1, 50))
def test_missing_periods_at_the_end_change_no_digit(seed, count):
    rng = np.random.default_rng(seed)
    ssm = system(rng, 3, 2, 2, start=ts.Initial.diffuse() if seed % 2 else None)
    y = rng.normal(size=(40, 2))
    longer = np.pad(y, ((0, count), (0, 0)), constant_values=np.nan)
    found, expected = (uncompiled(jax.value_and_grad(ts.loglik), ssm, x) for x in (longer, y))
    assert_same(found, expected, 0)
