"""The extended and unscented filters against the Kalman filter and their textbook recursions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import tsjax as ts
from tsjax.statespace.conversion import as_process

METHODS = ["extended", "unscented"]
RANDOM = np.random.default_rng(0)
Y = RANDOM.normal(size=(12, 2))
Y[4], Y[7, 1] = np.nan, np.nan


def linear(slope=0.6):
    """Its covariances are singular, its design varies, and its two noises are correlated."""
    return ts.StateSpace(
        transition=jnp.array([[slope, 0.2, 0], [1, 0, 0], [0, 0, 0.5]]),
        shock_loading=[[1.0], [0], [0]],
        design=np.random.default_rng(1).normal(size=(12, 2, 3)),
        obs_cov=[0.3, 0.0],
        obs_shock_loading=[[0.2], [0.4]],
        state_intercept=[0.1, 0, 1],
        initial=ts.Initial.known([1, 0, 2], [[1, 1, 0], [1, 1, 0], [0, 0, 0]]),
    )


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_on_a_linear_system_they_are_the_kalman_filter(method):
    for call in (ts.filter, ts.smooth, lambda ssm, y, **x: ts.forecast(ssm, y[:9], 3, **x)):
        found, exact = call(as_process(linear())[0], Y, method=method), call(linear(), Y)
        assert found.status == ts.Status.OK
        if call is ts.smooth:  # A nonlinear system has no e[0].
            found, exact = (
                x._replace(shocks=x.shocks[1:], shock_cov=x.shock_cov[1:]) for x in (found, exact)
            )
        jax.tree.map(lambda a, b: assert_allclose(a, b, 1e-8, 1e-9), found, exact)
    found = jax.value_and_grad(lambda x: ts.loglik(as_process(linear(x))[0], Y, method=method))(0.6)
    exact = jax.value_and_grad(lambda x: ts.loglik(linear(x), Y, method=method))(0.6)
    assert_allclose(found, exact, 1e-9)
    assert_allclose(exact[0], ts.loglik(linear(), Y, method="kalman"), 1e-14)


def transition(x, e):
    return jnp.array(
        [0.8 * jnp.sin(x[0]) + 0.2 * x[1] ** 2 + 0.5 * e[0], 0.5 * x[1] * jnp.exp(0.3 * e[0])]
    )


def measurement(x):
    return jnp.array([x[0] * x[1], jnp.tanh(x[0]) + x[1]])


MEAN, COV, NOISE = np.array([0.3, 0.8]), np.array([[0.5, 0.1], [0.1, 0.2]]), np.diag([0.4, 0.6])


def by_tangent(function, mean, cov):
    slope = np.asarray(jax.jacfwd(function)(mean))
    return np.asarray(function(mean)), slope @ cov @ slope.T, cov @ slope.T


def by_sigma_points(function, mean, cov):
    n, kappa = len(mean), 3 - len(mean)
    root = np.linalg.cholesky((n + kappa) * cov).T
    points, weights = mean + np.vstack([0 * mean, root, -root]), np.r_[kappa, [0.5] * 2 * n] / 3
    values = np.array([function(x) for x in points])
    gaps = values - weights @ values
    return weights @ values, weights * gaps.T @ gaps, weights * (points - mean).T @ gaps


@pytest.mark.parametrize(
    ("method", "moments"), [("extended", by_tangent), ("unscented", by_sigma_points)]
)
def test_on_a_nonlinear_system_they_follow_the_textbook(method, moments):
    mean, cov, loglik, filtered, backward = MEAN, COV, 0, [], []
    for y in Y:
        centre, spread, cross = moments(measurement, mean, cov)
        if (seen := ~np.isnan(y)).any():
            spread, error = (spread + NOISE)[np.ix_(seen, seen)], (y - centre)[seen]
            gain = cross[:, seen] @ np.linalg.inv(spread)
            loglik += stats.multivariate_normal.logpdf(error, cov=spread)
            mean, cov = mean + gain @ error, cov - gain @ spread @ gain.T
        filtered.append(mean)
        both = np.r_[mean, 0], linalg.block_diag(cov, 1)
        mean, cov, cross = moments(lambda z: transition(z[:2], z[2:]), *both)
        backward.append((cross[:2] @ np.linalg.inv(cov), mean))
    smoothed = filtered[-1:]
    for now, (gain, ahead) in zip(filtered[-2::-1], backward[-2::-1], strict=True):
        smoothed.insert(0, now + gain @ (smoothed[0] - ahead))

    ssm = ts.NonlinearStateSpace(
        transition=transition,
        measurement=measurement,
        n_shocks=1,
        obs_cov=NOISE,
        initial=ts.Initial.known(MEAN, COV),
    )
    found = ts.filter(ssm, Y, method=method)
    assert_allclose(found.loglik, loglik, 1e-10)
    assert_allclose(found.mean, filtered, atol=1e-9)
    assert_allclose(ts.smooth(ssm, Y, method=method).mean, smoothed, atol=1e-7)


def test_noise_that_depends_on_the_state_is_refused():
    with pytest.raises(ts.ModelError, match="would ignore noise that depends on the state"):
        ts.StochasticVolatility().loglik({}, Y[:, 0], method="unscented")


def test_a_failure_keeps_its_cause():
    ssm = as_process(linear().replace(obs_cov=[-1, 1]))[0]
    found = ts.checked_loglik(ssm, Y, method="extended")
    assert found == (-np.inf, ts.Status.INVALID_COVARIANCE)
