"""The joint density of the states and the data, on which EM and the Gibbs sampler both rest.

Equations without noise of their own, such as those for lags, have no density and are left out. That
is right only if they hold no estimated parameter, which `find_support` checks.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tsjax.errors import ModelError
from tsjax.filters.problem import Observations
from tsjax.filters.smoother import smooth_states
from tsjax.inference.curvature import system_shape
from tsjax.inference.optimize.search import start_failure
from tsjax.inference.target import Scalar, Target
from tsjax.linalg.factors import whiten
from tsjax.linalg.matrices import times
from tsjax.linalg.normal import LOG_SQRT_2PI
from tsjax.models.layout import Point
from tsjax.statespace import StateSpace, forms
from tsjax.statespace.first_state import first_state

Rows = tuple[int, ...]


class Support(NamedTuple):
    """The rows that have noise of their own, in each kind of equation."""

    first: Rows
    states: Rows
    series: Rows


class States(NamedTuple):
    """Moments of the states, which are zero where they only pad a sample. A draw has only means."""

    in_sample: Bool[Array, " time"]
    mean: Float[Array, "time state"]
    cov: Float[Array, "time state state"] | None = None
    lag_cov: Float[Array, "time-1 state state"] | None = None

    @classmethod
    def within(cls, length: Int[Array, ""], *moments: Float[Array, "time ..."]) -> "States":
        """Those of the first `length` periods. Later states would only slow EM and a chain."""
        in_sample = jnp.arange(len(moments[0])) < length
        kept = (jnp.where(in_sample[len(in_sample) - len(x) :], x.T, 0).T for x in moments)
        return cls(in_sample, *kept)


def system_at(target: Target, values: Point) -> tuple[StateSpace, Observations, Array]:
    ssm, y, status = target.system(values)
    return forms.with_independent_noises(ssm), y, status


def expected_states(target: Target, values: Point) -> tuple[States, Scalar]:
    """The smoothed states, and the log-likelihood."""
    smoothed, loglik = smooth_states(*system_at(target, values)[:2])
    return States.within(target.length, smoothed.mean, smoothed.cov, smoothed.lag_cov), loglik


def log_density(target: Target, support: Support, states: States, values: Point) -> Scalar:
    """The expected log density of the states and the data; -inf where the model fails."""
    ssm, y, built = system_at(target, values)
    mean, cov, started = first_state(ssm)
    rows = np.array(support.first, int)
    spread = None if states.cov is None else _block(states.cov[0], rows)
    errors = (states.mean[:1] - mean)[:, rows]
    value = _normal(errors, spread, _block(cov, rows), states.in_sample[:1, None])
    value += later_log_density(support, states, ssm, y)
    return jnp.where((built == 0) & (started == 0) & ~jnp.isnan(value), value, -jnp.inf)


def later_log_density(support: Support, states: States, ssm: StateSpace, y: Observations) -> Scalar:
    """The part that is two regressions, without the first state's own density."""
    (in_sample, mean, cov, lag_cov), later = states, ssm.at(slice(1, None))
    rows = np.array(support.states, int)
    transition, loading = later.transition[..., rows, :], later.shock_loading[..., rows, :]
    errors = (mean[1:] - later.state_intercept)[:, rows] - times(transition, mean[:-1])
    spread = None
    if cov is not None and lag_cov is not None:
        now, before, across = cov[1:], in_sample[1:, None, None] * cov[:-1], lag_cov
        if transition.ndim == loading.ndim == 2:  # Only their sums over time matter then.
            now, before, across = (x.sum(axis=0) for x in (now, before, across))
        moved = transition @ before - 2 * across[..., rows, :]
        spread = _block(now, rows) + moved @ transition.mT
    value = _normal(errors, spread, loading @ loading.mT, in_sample[1:, None])

    rows = np.array(support.series, int)
    seen, noise = ~jnp.isnan(y[:, rows]), _block(forms.obs_cov(ssm), rows)
    design = seen[..., None] * ssm.design[..., rows, :]
    errors = jnp.where(seen, (y - ssm.obs_intercept)[:, rows], 0) - times(design, mean)
    if ssm.independent_errors:
        squares = errors**2 + (0 if cov is None else jnp.sum(design @ cov * design, axis=-1))
        variances = jnp.diagonal(noise)
        return value - jnp.sum(
            seen * (LOG_SQRT_2PI + jnp.log(variances) / 2) + squares / variances / 2
        )
    noise = jnp.where(seen[:, None] & seen[..., None], noise, jnp.eye(len(rows)))
    spread = None if cov is None else design @ cov @ design.mT
    return value + _normal(errors, spread, noise, seen)


def require_linear(target: Target, algorithm: str, instead: str) -> StateSpace:
    """The system's structure, as from `system_shape`."""
    if not isinstance(shape := system_shape(target), StateSpace) or target.is_noisy:
        raise ModelError(f"{algorithm} needs a linear model. Use {instead}.")
    return shape


def find_support(target: Target, algorithm: str) -> tuple[Target, Support]:
    """Refuse a model in which the states would pin a parameter down.

    The target is returned without its padding if the smoother overflows there.

    By Fisher's identity, the expected gradient of the joint density is that of the likelihood. It
    fails for a parameter of an equation that was left out. A random point is no special case.
    """
    require_linear(target, algorithm, "the default algorithm")
    if target.model._presample:
        raise ModelError(f"{algorithm} can't leave out a presample. Use the default algorithm.")
    nearby = 0.05 * np.random.default_rng(0).normal(size=len(target.names))
    for free in (nearby, nearby / 100):
        support = Support(*map(_noisy_rows, jax.device_get(_covariances(target, free))))
        loglik, direct, expected = jax.device_get(_two_gradients(target, support, free))
        if np.isfinite(loglik + direct.sum()):
            break
    else:
        if len(target.y) > target.length:
            return find_support(target.unpadded(), algorithm)
        raise start_failure(target)
    allowed = 1e-5 * (np.abs(direct) + np.abs(expected)) + 1e-8 * (1 + np.abs(direct).max())
    if (pinned := ~(np.abs(direct - expected) <= allowed)).any():
        names = dict.fromkeys(map(target.model._parameters.owner, np.array(target.names)[pinned]))
        raise ModelError(
            f"{algorithm} can't move {', '.join(names)}: given the states, an equation without "
            "noise of its own leaves only one value. Use the default algorithm, or fix those."
        )
    return target, support


def _block(matrix: Float[Array, "*time n n"], rows: np.ndarray) -> Array:
    return matrix[..., rows, :][..., rows]


def _normal(
    errors: Float[Array, "time n"],
    spread: Float[Array, "*time n n"] | None,
    cov: Float[Array, "*time n n"],
    counted: Bool[Array, "time #n"],
) -> Scalar:
    """The expected log density of errors that have these means, and `spread` around them.

    An error that is not `counted` must have no spread, and be independent of those that are.
    """
    if not errors.size:
        return jnp.zeros(())
    whitener, stds = whiten(cov)
    squares = jnp.sum(times(whitener, counted * errors) ** 2)
    if spread is not None:
        squares += jnp.sum(whitener.mT @ whitener * spread)
    return -jnp.sum(counted * (LOG_SQRT_2PI + jnp.log(stds))) - squares / 2


@jax.jit
def _covariances(target: Target, free: Point) -> list[Array]:
    ssm, *_ = system_at(target, target.constrain(free)[0])
    covs = first_state(ssm)[1], ssm.shock_loading @ ssm.shock_loading.mT, ssm.obs_cov
    in_sample = (jnp.arange(len(target.y)) < target.length)[:, None, None]
    return [cov.mean(axis=0, where=in_sample) if cov.ndim == 3 else cov for cov in covs]


def _noisy_rows(cov: Float[np.ndarray, "n n"]) -> Rows:
    """The variables that those before them don't determine."""
    rest, rows = cov, []
    for row in range(len(cov)):
        if rest[row, row] > 1e-10 * cov[row, row] > 0:
            rest = rest - np.outer(rest[row], rest[row]) / rest[row, row]
            rows.append(row)
    return tuple(rows)


@functools.partial(jax.jit, static_argnums=1)
def _two_gradients(target: Target, support: Support, free: Point) -> tuple[Scalar, Point, Point]:
    def smooth(free: Point) -> tuple[Scalar, States]:
        return expected_states(target, target.constrain(free)[0])[::-1]

    (loglik, states), direct = jax.value_and_grad(smooth, has_aux=True)(free)
    joint = functools.partial(log_density, target, support, lax.stop_gradient(states))
    return (
        loglik + 0 * states.mean.sum(),
        direct,
        jax.grad(lambda x: joint(target.constrain(x)[0]))(free),
    )
