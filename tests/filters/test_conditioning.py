"""Persistent systems, where cancellation threatens: the answer is right, or it is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tsjax as ts
from tests.oracles import (
    central_differences,
    dense_loglik,
    dense_sample,
    moving_average,
    precise_loglik,
)

SHOCKS = np.random.default_rng(0).normal(size=100)
LOADING = np.eye(3, 1)
evaluate = jax.jit(jax.value_and_grad(ts.checked_loglik, has_aux=True))


def arma(roots, design):
    transition = np.vstack([-np.poly(roots)[1:], np.eye(2, 3)])
    ssm = ts.StateSpace(transition=transition, shock_loading=LOADING, design=[design])
    return ssm, transition, lfilter(design, np.poly(roots), SHOCKS)


@pytest.mark.parametrize(
    ("roots", "design"),
    [
        ((0.9999, 0.9999, 0), (1, 0, 0)),
        ((0.999, 0.999, 0), (1, 0.5, 0)),
        ((0.98, 0.98, 0.98), (1, 0, 0)),
        ((0.995, 0.995, 0.995), (1, 0, 0)),
        ((0.5, 0, 0), (1, -2, 1)),
    ],
    ids=str,
)
def test_value_and_gradient_match_sixty_digits(roots, design):
    ssm, transition, y = arma(roots, design)
    (value, _), gradient = evaluate(ssm, y)

    def exact(d_transition=0.0, d_loading=0.0):
        shifted = transition + d_transition * (LOADING @ LOADING.T)
        return precise_loglik(shifted, LOADING * (1 + d_loading), [design], y)

    step = 2.0**-40
    assert_allclose(value, exact(), 2e-6)
    assert_allclose(gradient.transition[0, 0], (exact(step) - exact(-step)) / (2 * step), 2e-3)
    assert_allclose(gradient.shock_loading[0, 0], (exact(0, 1e-5) - exact(0, -1e-5)) / 2e-5, 2e-4)


def test_a_likelihood_lost_in_rounding_is_refused():
    ssm, _, y = arma((0.99, 0.99, 0.9999), (1, 0, -1))
    assert evaluate(ssm, y)[0] == (-np.inf, ts.Status.ILL_CONDITIONED)


def test_a_huge_initial_variance_is_not_called_singular():
    start = ts.Initial.known([0], [[1e10]])
    ssm = ts.StateSpace(
        transition=[[1]], shock_loading=[[1e-4]], design=[[1]], obs_cov=[[1e-8]], initial=start
    )
    result = ts.checked_loglik(ssm, 1e-4 * SHOCKS, method="kalman")
    assert result == (-np.inf, ts.Status.ILL_CONDITIONED)


def test_lyapunov_solution_is_refined_when_roots_cluster():
    _, transition, _ = arma((0.998, 0.998, 0.998), (1, 0, 0))
    variance = np.sum(lfilter([1], np.poly([0.998] * 3), np.eye(1, 50_000)) ** 2)
    # With the code that users get: what is left of the error depends on how products are rounded.
    solve = jax.jit(
        ts.linalg.solve_lyapunov, compiler_options={"xla_backend_optimization_level": 3}
    )
    assert_allclose(solve(transition, LOADING @ LOADING.T).value[0, 0], variance, 2e-3)


def test_steady_state_gradient_just_outside_the_unit_circle():
    def loglik(theta):
        return ts.loglik(moving_average([theta]), SHOCKS, method="steady_state")

    def mirrored(theta):
        shocks = lfilter([1], [1, 1 / theta], SHOCKS)
        return -np.sum(np.log(theta) + (shocks / theta) ** 2 / 2)

    theta = 1 + 5e-7
    assert_allclose(
        jax.grad(loglik)(theta), (mirrored(theta + 1e-8) - mirrored(theta - 1e-8)) / 2e-8, 0.05
    )


@pytest.mark.parametrize("roots", [(0.99, 0.99, 0.9999), (0.998, 0.998, 0.998)], ids=str)
def test_the_square_root_filter_takes_clustered_roots(roots):
    ssm, transition, y = arma(roots, (1, 0, -1))
    expected = precise_loglik(transition, LOADING, [(1, 0, -1)], y)
    assert_allclose(ts.loglik(ssm, y, method="square_root"), expected, 1e-9)


def test_in_float32_the_square_root_filter_is_accurate_where_the_standard_one_fails():
    """A trend with a vague start, seen precisely: the variances span ten orders of magnitude."""

    def system(log_variances):
        noise, shock = jnp.exp(log_variances)
        return ts.StateSpace(
            transition=[[1, 1], [0, 1]],
            shock_loading=jnp.sqrt(shock) * jnp.eye(2),
            design=[[1, 0]],
            obs_cov=noise[None],
            initial=ts.Initial.known([0, 0], 1e6 * np.eye(2, dtype=np.float32)),
        )

    def single(at, method):
        return ts.checked_loglik(jax.tree.map(jnp.float32, system(at)), y, method=method)

    at, y = np.log([2e-4, 3e-4]), np.float32(0.01 * (SHOCKS.cumsum() + SHOCKS[::-1]))
    assert single(at, "kalman") == (-np.inf, ts.Status.ILL_CONDITIONED)
    (value, _), gradient = jax.value_and_grad(single, has_aux=True)(at, "square_root")
    assert value.dtype == np.float32
    assert_allclose(value, dense_loglik(system(at), y), 1e-5)
    assert_allclose(gradient, central_differences(lambda x: dense_loglik(system(x), y), at), 1e-3)
    filtered = ts.filter(jax.tree.map(jnp.float32, system(at)), y, method="square_root")
    assert_allclose(filtered.cov[2:], ts.filter(system(at), y).cov[2:], 1e-3)


@pytest.mark.parametrize("method", ["kalman", "univariate", "chandrasekhar", "parallel"])
def test_rounding_that_an_explosive_filter_amplifies_is_refused(method):
    """From an exact start, a non-invertible model sits on a fixed point that repels."""
    ssm = moving_average([3.0], initial=ts.Initial.known([0, 0], np.diag([1.0, 0])))
    ssm = ssm.replace(shock_loading=[[0.7], [0]])
    result = ts.checked_loglik(ssm, dense_sample(ssm, 40, np.random.default_rng(0)), method=method)
    assert result.value == -np.inf


@pytest.mark.parametrize("method", ["chandrasekhar", "parallel"])
def test_a_vague_start_for_a_fixed_trend_is_right_or_refused(method):
    y, x = np.random.default_rng(0).normal(size=3000), np.vander(np.arange(3000), 2, True)
    for variance in (1, 1e4, 1e6, 1e8):
        start = ts.Initial.known([0, 0], variance * np.eye(2))
        ssm = ts.StateSpace(
            transition=[[1, 1], [0, 1]],
            shock_loading=[[0], [0]],
            design=[[1, 0]],
            obs_cov=[1],
            initial=start,
        )
        precision = x.T @ x + np.eye(2) / variance
        squares = y @ y - y @ x @ np.linalg.solve(precision, x.T @ y)
        expected = (
            -(3000 * np.log(2 * np.pi) + squares + np.linalg.slogdet(variance * precision)[1]) / 2
        )
        value, status = ts.checked_loglik(ssm, y, method=method)
        if status == ts.Status.OK or method == "parallel" or variance == 1:
            assert_allclose(value, expected, 1e-6)


@pytest.mark.parametrize("noise", [1e-4, 1e-7, 1e-10])
def test_the_gradient_of_a_wide_panel_stays_right_as_a_series_loses_its_noise(noise):
    rng = np.random.default_rng(0)
    ssm = ts.StateSpace(
        transition=[[0.9]],
        shock_loading=[[1]],
        design=rng.normal(size=(16, 1)),
        obs_cov=np.r_[noise, np.ones(15)],
    )
    y = np.where(rng.random((30, 16)) < 0.2, np.nan, dense_sample(ssm, 30, rng))
    auto, kalman = (jax.grad(ts.loglik)(ssm, y, method=m).obs_cov[0, 0] for m in ("auto", "kalman"))
    assert_allclose(auto, kalman, 1e-5)
