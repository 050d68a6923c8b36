"""Every exact filter against one dense Gaussian calculation."""

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import tsjax as ts
from tests.oracles import dense_loglik, dense_sample, moving_average, random_system
from tsjax.filters.augmented_steady_state import askf_score
from tsjax.filters.problem import pose

PERIODS = 37
seeds = st.integers(0, 2**32 - 1)
kalman_gradient = jax.jit(jax.grad(lambda *args: ts.loglik(*args, method="kalman"), (0, 1)))


@jax.jit
def bare_askf(ssm, y):
    """The ASKF's own value, status and gradient, with no Kalman filter behind it."""
    problem, pull_back, _ = jax.vjp(pose, ssm, y, has_aux=True)
    result, score, _ = askf_score(problem)
    return result, pull_back(score)


def assert_askf_is_exact(ssm, y):
    (value, status), gradient = bare_askf(ssm, y)
    assert status == ts.Status.OK
    assert_allclose(value, dense_loglik(ssm, y), 1e-8)
    expected = ravel_pytree(kalman_gradient(ssm, y))[0]
    assert_allclose(ravel_pytree(gradient)[0], expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("known_start", [False, True])
@pytest.mark.parametrize(
    ("shocks", "noise_rank"), [(3, 0), (4, 0), (2, 1), (1, 3), (4, 3)], ids=str
)
@settings(max_examples=20)
@given(seeds)
def test_askf_with_any_number_of_shocks_and_errors(known_start, shocks, noise_rank, seed):
    rng = np.random.default_rng(seed)
    ssm = random_system(rng, 4, shocks, 3, noise_rank, known_start)
    # Idle shocks give every case one shape, and so one compilation.
    padded = np.pad(ssm.shock_loading, ((0, 0), (0, 4 - shocks)))
    ssm = eqx.tree_at(lambda s: s.shock_loading, ssm, padded)
    y = dense_sample(ssm, PERIODS, rng)
    if known_start and bare_askf(ssm, y)[0].status != ts.Status.OK:
        # A start far tighter than the steady state may be refused, and is then the Kalman filter's.
        assert_allclose(ts.loglik(ssm, y), dense_loglik(ssm, y), 1e-8)
    else:
        assert_askf_is_exact(ssm, y)


@pytest.mark.parametrize("noise_variance", [0, 1e-12, 1e-3])
@pytest.mark.parametrize(
    "coefficients",
    [
        (1, 0, 0),
        (-1, 0, 0),
        (1.05, 0, 0),
        (2, 0, 0),
        (1e6, 0, 0),
        (-3, 2, 0),
        (0, 0, 2),
        (-2, 1, 0),
    ],
    ids=str,
)
def test_askf_with_roots_on_and_outside_the_unit_circle(coefficients, noise_variance):
    ssm = moving_average(coefficients, noise_variance)
    assert_askf_is_exact(ssm, dense_sample(ssm, PERIODS, np.random.default_rng(0)))


def test_askf_when_a_series_sees_the_shock_only_a_period_late():
    ssm = eqx.tree_at(lambda s: s.design, moving_average((0, 0, 0)), np.array([[0, 1, 0.5, 0]]))
    assert_askf_is_exact(ssm, dense_sample(ssm, PERIODS, np.random.default_rng(0)))


@pytest.mark.parametrize("method", ["auto", "augmented_steady_state"])
def test_what_the_error_check_refuses_is_still_exact(method):
    ssm = moving_average((-4, 5, -2))  # A double unit root, and a root of 2.
    y = dense_sample(ssm, PERIODS, np.random.default_rng(0))
    assert bare_askf(ssm, y)[0].status == ts.Status.NO_STEADY_FILTER
    assert_allclose(ts.loglik(ssm, y, method=method), dense_loglik(ssm, y), 1e-8)
    assert_allclose(ts.loglik_terms(ssm, y, method=method).sum(), dense_loglik(ssm, y), 1e-8)


@pytest.mark.long(after=1)
@pytest.mark.parametrize("known_start", [False, True])
@settings(max_examples=30)
@given(seeds, st.floats(0, 1), st.integers(1, 3))
def test_gaps_and_fewer_lagged_states(known_start, seed, missing, noise_rank):
    rng = np.random.default_rng(seed)
    ssm = random_system(rng, 4, 2, 3, noise_rank, known_start, n_lagged=2)
    y = dense_sample(ssm, PERIODS, rng)
    y[rng.random(y.shape) < missing] = np.nan
    expected = dense_loglik(ssm, y)
    assert_allclose(ts.loglik(ssm, y), expected, 1e-8)
    assert_allclose(jax.jit(ts.loglik)(ssm, y), expected, 1e-8)


@pytest.mark.parametrize("method", ["kalman", "augmented_steady_state"])
def test_terms_are_the_conditional_densities(method):
    rng = np.random.default_rng(1)
    ssm = random_system(rng, 4, 2, 3, 2)
    y = dense_sample(ssm, 6, rng)
    cumulative = [dense_loglik(ssm, y[:t]) for t in range(1, 7)]
    assert_allclose(np.cumsum(ts.loglik_terms(ssm, y, method=method)), cumulative, 1e-10)


@settings(max_examples=20)
@given(seeds)
def test_units_only_shift_the_likelihood(seed):
    rng = np.random.default_rng(seed)
    ssm = random_system(rng, 4, 4, 3, 1)
    y, states, series = (
        dense_sample(ssm, PERIODS, rng),
        *np.split(10.0 ** rng.integers(-6, 7, 7), [4]),
    )
    scaled = ts.StateSpace(
        transition=states[:, None] * ssm.transition / states,
        shock_loading=states[:, None] * ssm.shock_loading,
        design=series[:, None] * ssm.design / states,
        obs_cov=np.outer(series, series) * ssm.obs_cov,
        state_intercept=states * ssm.state_intercept,
        obs_intercept=series * ssm.obs_intercept,
    )
    (value, status), _ = bare_askf(scaled, y * series)
    assert status == ts.Status.OK
    assert_allclose(value + PERIODS * np.log(series).sum(), dense_loglik(ssm, y), 1e-8)


@pytest.mark.parametrize(("periods", "theta"), [(100, 1.5), (400, 1.1), (40_000, 1.001)])
@pytest.mark.parametrize("deviation", [1, 0.7])
def test_rounding_that_a_known_start_lets_explode_is_refused(periods, theta, deviation):
    shocks = np.random.default_rng(1).normal(size=periods)
    y = deviation * (shocks + theta * np.r_[0, shocks[:-1]])
    loading = deviation * np.array([[1], [theta]])
    ssm = ts.StateSpace(
        transition=[[0, 1.0], [0, 0]],
        shock_loading=loading,
        design=[[1.0, 0]],
        initial=ts.Initial.known(np.zeros(2), loading @ loading.T),
    )
    assert ts.checked_loglik(ssm, y).value == -np.inf


@pytest.mark.parametrize("states", [2, 24])
@pytest.mark.parametrize("variance", [0, 1e-15])
def test_blocks_of_periods_hide_no_cancellation(states, variance):
    rng = np.random.default_rng(2)
    loading = rng.uniform(0.5, 2, (states, 1))
    design = np.zeros((1, states))
    design[0, :2] = 1 / loading[0, 0], -1 / loading[1, 0]
    ssm = ts.StateSpace(
        transition=loading @ rng.uniform(0, 0.5 / states, (1, states)),
        shock_loading=loading,
        design=design,
        obs_cov=[variance],
        initial=ts.Initial.known(np.zeros(states), loading @ loading.T),
    )
    y = np.full((64, 1), np.nan)
    y[3::4, 0] = variance**0.5 * rng.normal(size=16)
    assert ts.checked_loglik(ssm, y).value == -np.inf


@pytest.mark.parametrize("first_gap", [False, True])
def test_scores_by_period_where_a_loading_on_a_diffuse_state_is_zero(first_gap):
    y = np.random.default_rng(0).normal(size=(8, 2))
    y[:2, 1] = np.nan if first_gap else y[:2, 1]

    def terms(loading):
        ssm = ts.StateSpace(
            transition=np.eye(2),
            shock_loading=np.eye(2),
            design=np.array([[0, 1.0], [1, 1]]) + loading * np.array([[1, 0], [0, 0]]),
            obs_cov=[1.0, 1.0],
            initial=ts.Initial.diffuse(),
        )
        return ts.loglik_terms(ssm, y)

    scores, differences = jax.jvp(terms, (0.0,), (1.0,))[1], (terms(1e-4) - terms(-1e-4)) / 2e-4
    assert_allclose(scores, differences, atol=1e-6)


def test_forward_mode_passes_over_the_tangents_of_missing_values():
    ssm = ts.StateSpace(transition=[[0.5]], shock_loading=[[1.0]], design=[[1.0]], obs_cov=[0.3])
    y = np.array([1, -0.5, np.nan, 2, 0.3])[:, None]
    slope = jax.jvp(lambda scale: ts.loglik(ssm, scale * y), (1.0,), (1.0,))[1]
    assert_allclose(slope, 2 * (dense_loglik(ssm, y) - dense_loglik(ssm, 0 * y)))
