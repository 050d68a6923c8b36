"""What the second-order part of a pruned solution adds to its mean and autocovariances.

They are those of Andreasen et al. (2018), without their Kronecker products. With s the first-order
part of the lagged variables, and w[t] = (s[t-1], e[t]) normal with covariance W, that part is

    z[t] = G z[t-1][lagged] + q[t] + constant,    q[t] = (w[t] H w[t] - its mean) / 2.

It is uncorrelated with the first-order part, since odd moments vanish. By Isserlis's theorem
cov(q[t][i], q[t][j]) = tr(H[i] W H[j] W) / 2. A later q depends on the past only through s s', so
all else follows from M[i] = cov(z[t][i], s[t] s[t]'), which solves a Stein equation. The cost is of
the fourth power of the number of states, not the sixth.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float

from tsjax.linalg.stein import stein_series
from tsjax.models.dsge.second_order import SecondOrderSolution
from tsjax.models.dsge.unit_roots import NO_LOADING, Basis, without_directions
from tsjax.statespace.cycles import Filter

# A filter's weights on autocovariances further off than this are tapered away, by twice as far.
_REACH = 512


class _Stationary(NamedTuple):
    solution: SecondOrderSolution
    exists: Bool[Array, " variable"]


def pruned_mean(solution: SecondOrderSolution, wandering: Basis) -> Float[Array, " variable"]:
    """The mean of each variable; NaN for one that the unit roots along `wandering` move."""
    stationary, exists = _stationary(solution, wandering)
    return jnp.where(exists, stationary.mean(), jnp.nan)


def added_autocovariances(
    solution: SecondOrderSolution, wandering: Basis, lags: int, kind: Filter | None
) -> Float[Array, "lags+1 variable variable"]:
    """cov(z[t], z[t-j]), perhaps after a filter; NaN for a variable that the unit roots move."""
    solution, exists = _stationary(solution, wandering)
    first, lagged = solution.first_order, np.array(solution.first_order.lagged, int)
    n, declared = len(lagged), slice(len(exists))
    policy, transition = first.policy, first.policy[lagged]
    to_states = jnp.hstack([transition, first.impact[lagged]])
    w_cov = block_diag(solution._moments()[1], first.shock_cov)
    weighted, on_states = w_cov @ solution.hessian @ w_cov, solution.hessian[:, :n, :n] / 2

    def inner(a: Array, b: Array) -> Array:
        return jnp.tensordot(a, b, ((1, 2), (1, 2)))

    def onward(m: Float[Array, "row lagged lagged"]) -> Array:
        return transition @ m @ transition.T

    new = to_states @ weighted @ to_states.T
    m_lagged = stein_series(transition, transition.T, new[lagged])
    with_past = inner(on_states, m_lagged) @ policy.T
    fresh = inner(solution.hessian, weighted) / 2 + with_past + with_past.T
    cov = policy @ stein_series(transition, None, fresh[lagged][:, lagged]) @ policy.T + fresh

    def add_lag(carry: tuple, weights: Float[Any, "2 lags+1"]) -> tuple[tuple, None]:
        total, autocov, m = carry
        ahead, behind = weights[:, :, None, None]
        total = total + ahead * autocov[declared] + behind * autocov[declared].T
        return (total, policy @ autocov[lagged] + inner(on_states, m), onward(m)), None

    m = (new + jnp.tensordot(policy, onward(m_lagged), 1))[declared]
    start = jnp.zeros((lags + 1, len(exists), len(exists)), cov.dtype), cov[:, declared], m
    (total, *_), _ = lax.scan(add_lag, start, _lag_weights(lags, kind).astype(cov.dtype))
    return jnp.where(jnp.outer(exists, exists), total, jnp.nan)


def _lag_weights(lags: int, kind: Filter | None) -> Float[np.ndarray, "lag 2 lags+1"]:
    """Of the autocovariance at each lag, and of its transpose, in each one that is reported."""
    kernel = np.ones(1)
    if kind is not None:
        taper = np.cos(np.pi / 2 * np.maximum(np.arange(2 * _REACH) / _REACH - 1, 0)) ** 2
        kernel = taper * kind.autocovariances(2 * _REACH)
    lag, reported = np.arange(len(kernel) + lags)[:, None], np.arange(lags + 1)
    padded = np.pad(kernel, (0, 2 * lags + 1))
    return np.stack([padded[abs(lag - reported)], (lag > 0) * padded[lag + reported]], axis=1)


def _stationary(solution: SecondOrderSolution, wandering: Basis) -> _Stationary:
    """A unit root also moves a variable through any product that it enters, now or earlier."""
    first, exists = without_directions(solution.first_order, wandering)
    if wandering.size:
        lagged, hessian = np.array(first.lagged, int), solution.hessian
        products = (hessian[:, :, : len(lagged)] @ wandering).reshape(len(hessian), -1)
        enters = jnp.abs(products).max(axis=1) > NO_LOADING * jnp.abs(hessian).max(axis=(1, 2))
        products = jnp.where(enters[:, None], products, 0)[lagged]
        sizes = jnp.abs(solution.first_order.policy).max(axis=1) * jnp.abs(products).max()

        def carry_on(earlier: Array, _: None) -> tuple[Array, Array]:
            later = first.policy @ earlier
            return later[lagged], jnp.abs(later).max(axis=1) > NO_LOADING * sizes

        exists &= ~enters & ~lax.scan(carry_on, products, length=len(lagged))[1].any(axis=0)
    stationary = dataclasses.replace(solution, first_order=first)
    return _Stationary(stationary, exists[: len(first.steady_state)])
