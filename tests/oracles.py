"""Independent calculations in NumPy and SciPy, and random systems to try them on."""

import decimal
from typing import NamedTuple

import jax
import numpy as np
import scipy.linalg

import tsjax as ts


class Linear(NamedTuple):
    """mean + on_noise @ z + on_start @ d, for standard normal z and the free first states d."""

    mean: np.ndarray
    on_noise: np.ndarray
    on_start: np.ndarray

    def flat(self, keep=slice(None)):
        size = self.mean.size
        return Linear(*(x.reshape(size, *x.shape[self.mean.ndim :])[keep] for x in self))


def root(cov):
    values, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(np.where(values > 1e-14 * values.max(initial=0), values, 0))


def unroll(ssm, periods):
    """The states, shocks, errors and series of all periods, with no recursion over the data."""
    ssm = jax.tree.map(lambda x: np.asarray(x, float), ssm)
    n, k, p, free = ssm.n_states, ssm.n_shocks, ssm.n_series, list(ssm.initial.states)

    def at(name, t):
        return getattr(ssm, name)[t] if name in ssm.varying else getattr(ssm, name)

    # Each row holds a variable's constant, then its loadings on z, then those on d.
    noises = n + periods * (k + p)
    one, on_first, on_shocks, on_errors, on_free = np.split(
        np.eye(1 + noises + len(free)), np.cumsum([1, n, periods * k, periods * p])
    )
    shocks = on_shocks.reshape(periods, k, one.size)
    errors = [root(at("obs_cov", t)) @ z for t, z in enumerate(np.split(on_errors, periods))]
    if ssm.initial.mean is None:
        rest = np.setdiff1d(range(n), free)
        a, b = at("transition", 0)[np.ix_(rest, rest)], at("shock_loading", 0)[rest]
        mean = np.linalg.solve(np.eye(len(rest)) - a, at("state_intercept", 0)[rest])
        cov = scipy.linalg.solve_discrete_lyapunov(a, b @ b.T) if len(rest) else a
        state = np.zeros((n, one.size))
        state[rest] = mean[:, None] * one + a @ root(cov) @ on_first[rest] + b @ shocks[0]
    else:
        state = ssm.initial.mean[:, None] * one + root(ssm.initial.cov) @ on_first
    state[free] = on_free
    states, series = [], []
    for t in range(periods):
        if t:
            state = at("transition", t) @ state + at("shock_loading", t) @ shocks[t]
            state += at("state_intercept", t)[:, None] * one
        direct = 0 if ssm.obs_shock_loading is None else at("obs_shock_loading", t) @ shocks[t]
        level = at("obs_intercept", t)[:, None] * one
        states.append(state)
        series.append(level + at("design", t) @ state + direct + errors[t])
    parts = {"states": states, "shocks": shocks, "errors": errors, "series": series}
    return {
        name: Linear(x[..., 0], x[..., 1 : 1 + noises], x[..., 1 + noises :])
        for name, x in zip(parts, map(np.array, parts.values()), strict=True)
    }


def dense_moments(ssm, periods):
    """The mean and covariance of all observations stacked, with free first states at zero."""
    series = unroll(ssm, periods)["series"].flat()
    return series.mean, series.on_noise @ series.on_noise.T


def _as_matrix(y):
    return np.asarray(y, float).reshape(len(y), -1)


def dense_loglik(ssm, y):
    """With free first states, the density of the contrasts of y that they don't move."""
    y = _as_matrix(y)
    seen = ~np.isnan(y.ravel())
    if not seen.any():
        return 0.0
    mean, on_noise, on_start = unroll(ssm, len(y))["series"].flat(seen)
    basis, triangle = np.linalg.qr(on_start, mode="complete")
    contrasts = basis[:, on_start.shape[1] :].T
    factor = np.linalg.qr((contrasts @ on_noise).T, mode="r").T
    white = scipy.linalg.solve_triangular(factor, contrasts @ (y.ravel()[seen] - mean), lower=True)
    pivots = np.r_[np.diag(factor), np.diag(triangle)]
    if ssm.initial.kind == "unknown":
        pivots = np.diag(np.linalg.qr(on_noise.T, mode="r"))
    return -(seen.sum() * np.log(2 * np.pi) + white @ white) / 2 - np.log(np.abs(pivots)).sum()


def dense_posterior(ssm, y):
    """Each part of `unroll` given the data: its mean, and its cov as [time, i, time, j]."""
    y = _as_matrix(y)
    seen, parts = ~np.isnan(y.ravel()), unroll(ssm, len(y))
    mean, on_noise, on_start = parts["series"].flat(seen)
    surprise, to_start = y.ravel()[seen] - mean, np.linalg.pinv(on_start)
    contrasts = np.linalg.qr(on_start, mode="complete")[0][:, on_start.shape[1] :].T
    noise = np.linalg.pinv(contrasts @ on_noise) @ contrasts @ surprise
    start = to_start @ (surprise - on_noise @ noise)
    is_fixed = ssm.initial.kind == "unknown"
    unseen = scipy.linalg.null_space(on_noise if is_fixed else contrasts @ on_noise)
    result = {}
    for name, part in parts.items():
        spread = (part.on_noise - part.on_start @ to_start @ on_noise) @ unseen
        centre = part.mean + part.on_noise @ noise + part.on_start @ start
        result[name] = centre, np.tensordot(spread, spread, (-1, -1))
    return result


def dense_sample(ssm, periods, rng):
    mean, on_noise, on_start = unroll(ssm, periods)["series"]
    noise, start = rng.normal(size=on_noise.shape[-1]), 10 * rng.normal(size=on_start.shape[-1])
    return mean + on_noise @ noise + on_start @ start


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


def awkward_case(seed, start, varying=False, missing=0.3, noise_rank=None, periods=14):
    """A system and its data: 4 states of which 3 are lagged, 2 shocks and 3 series.

    The noises are correlated, every covariance may be singular, and two states may be a free trend.
    """
    rng = np.random.default_rng(seed)
    time, rank = (periods,) * varying, noise_rank or rng.integers(1, 4)
    if start == "unknown":
        # With just one noise a series, an exact start can be beyond floating point.
        rank = max(rank, 2)
    transition = np.zeros((4, 4))
    transition[:, :3] = rng.normal(size=(4, 3))
    transition[:3, :3] = stable_matrix(rng, 3, rng.uniform(0.1, 0.98))
    noise, spread = rng.normal(size=(*time, 3, rank)), rng.normal(size=(4, 3))
    known = {"mean": rng.normal(size=4), "cov": spread @ spread.T}
    if start in ("diffuse", "unknown"):
        transition[:, :2] = [[1, 1], [0, 1], [0, 0], [0, 0]]
        transition[2, 2] = rng.uniform(-0.9, 0.9)
    ssm = ts.StateSpace(
        transition=transition * (1 + 0.01 * varying * rng.uniform(-1, 0, (*time, 1, 1))),
        shock_loading=rng.normal(size=(*time, 4, 2)),
        design=rng.normal(size=(*time, 3, 4)),
        obs_cov=noise @ noise.mT,
        obs_shock_loading=rng.normal(size=(*time, 3, 2)),
        state_intercept=rng.normal(size=(periods, 4)),
        obs_intercept=rng.normal(size=(periods, 3)),
        initial={
            "stationary": None,
            "known": ts.Initial.known(**known),
            "diffuse": ts.Initial.diffuse([0, 1], **(known if varying else {})),
            "unknown": ts.Initial.unknown([0, 1], **(known if varying else {})),
        }[start],
        n_lagged=3,
    )
    y = dense_sample(ssm, periods, rng)
    y[rng.random(y.shape) < missing] = np.nan
    return ssm, y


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
