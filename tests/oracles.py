"""Independent calculations in NumPy and SciPy, and random systems to try them on."""

import decimal

import jax
import numpy as np
import scipy.linalg
import scipy.stats

import tsjax as ts


def dense_moments(ssm, periods):
    """The mean and covariance of all observations stacked, with no recursion over the data."""
    ssm = jax.tree.map(np.asarray, ssm)
    transition, design = ssm.transition, ssm.design
    state_cov = ssm.shock_loading @ ssm.shock_loading.T
    mean, cov = ssm.initial.mean, ssm.initial.cov
    if ssm.initial.kind == "stationary":
        mean = np.linalg.solve(np.eye(ssm.n_states) - transition, ssm.state_intercept)
        cov = scipy.linalg.solve_discrete_lyapunov(transition, state_cov)
    means = np.zeros((periods, ssm.n_series))
    blocks = np.zeros((periods, ssm.n_series, periods, ssm.n_series))
    for t in range(periods):
        means[t] = ssm.obs_intercept + design @ mean
        cross = cov
        for later in range(t, periods):
            blocks[later, :, t] = design @ cross @ design.T
            blocks[t, :, later] = blocks[later, :, t].T
            cross = transition @ cross
        blocks[t, :, t] += ssm.obs_cov
        mean = ssm.state_intercept + transition @ mean
        cov = transition @ cov @ transition.T + state_cov
    return means.ravel(), blocks.reshape(means.size, means.size)


def dense_loglik(ssm, y):
    y = np.asarray(y, float).reshape(len(y), -1)
    mean, cov = dense_moments(ssm, len(y))
    seen = ~np.isnan(y.ravel())
    if not seen.any():
        return 0.0
    factor = np.linalg.cholesky(cov[np.ix_(seen, seen)])
    white = scipy.linalg.solve_triangular(factor, (y.ravel() - mean)[seen], lower=True)
    return scipy.stats.norm.logpdf(white).sum() - np.log(np.diag(factor)).sum()


def dense_sample(ssm, periods, rng):
    mean, cov = dense_moments(ssm, periods)
    return rng.multivariate_normal(mean, cov, method="eigh").reshape(periods, -1)


def stable_matrix(rng, n, radius=0.9):
    matrix = rng.normal(size=(n, n))
    return matrix * radius / np.abs(np.linalg.eigvals(matrix)).max()


def random_system(rng, states, shocks, series, noise_rank, known_start=False, n_lagged=None):
    noise, spread = rng.normal(size=(series, noise_rank)), rng.normal(size=(states, states))
    start = ts.Initial.known(rng.normal(size=states), spread @ spread.T)
    transition, lagged = rng.normal(size=(states, states)), slice(n_lagged)
    transition[lagged, lagged] = stable_matrix(rng, n_lagged or states, rng.uniform(0.1, 0.98))
    return ts.StateSpace(
        transition=transition,
        shock_loading=rng.normal(size=(states, shocks)),
        design=rng.normal(size=(series, states)),
        obs_cov=noise @ noise.T,
        state_intercept=rng.normal(size=states),
        obs_intercept=rng.normal(size=series),
        initial=start if known_start else None,
        n_lagged=n_lagged,
    )


def moving_average(coefficients, noise_variance=0.0, **options):
    """y[t] = e[t] + coefficients[0] e[t-1] + ..., plus measurement noise."""
    n = len(coefficients) + 1
    return ts.StateSpace(
        transition=np.eye(n, k=-1),
        shock_loading=np.eye(n, 1),
        design=[[1.0, *coefficients]],
        obs_cov=[[noise_variance]],
        **options,
    )


def central_differences(function, x, step=1e-6):
    """The Jacobian of `function` at the vector `x`, with the derivative's axis last."""
    columns = [
        (np.asarray(function(x + shift)) - np.asarray(function(x - shift))) / (2 * step)
        for shift in step * np.eye(len(x))
    ]
    return np.stack(columns, axis=-1)


def assert_derivatives_match_differences(function, x, rtol=1e-5):
    """Forward, reverse and second derivatives of a scalar function of a vector."""
    value, gradient = jax.jit(function), jax.jit(jax.grad(function))
    expected = central_differences(value, x)
    tolerance = {"rtol": rtol, "atol": rtol * np.abs(expected).max(), "equal_nan": False}
    np.testing.assert_allclose(gradient(x), expected, **tolerance)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(function))(x), expected, **tolerance)
    expected = central_differences(gradient, x)
    tolerance["atol"] = rtol * np.abs(expected).max()
    np.testing.assert_allclose(jax.jit(jax.hessian(function))(x), expected, **tolerance)


def precise_loglik(transition, loading, design, y):
    """The stationary, noiseless likelihood of one series in 60-digit arithmetic."""
    with decimal.localcontext(prec=60):
        t, r, z, y = (
            np.vectorize(decimal.Decimal, [object])(np.asarray(x, object))
            for x in (transition, loading, design[0], y)
        )
        cov, power, mean, total = r @ r.T, t, 0 * z, 0
        for _ in range(40):
            cov, power = cov + power @ cov @ power.T, power @ power
        for value in y:
            variance, error = z @ cov @ z, value - z @ mean
            total -= (variance.ln() + error**2 / variance) / 2
            gain = t @ cov @ z / variance
            mean = t @ mean + gain * error
            cov = t @ cov @ t.T - np.outer(gain, gain) * variance + r @ r.T
        return float(total) - len(y) * np.log(2 * np.pi) / 2
