"""One target at many points, spread over cores, devices and machines."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from tsjax.filters import native_calls
from tsjax.inference import spread
from tsjax.inference.curvature import work
from tsjax.inference.target import Scalar, Target
from tsjax.models.layout import Point
from tsjax.programs import run_once

Points = Float[np.ndarray, "point estimated"]

# On a CPU, a larger filter gains nothing from a batch, whose members wait for the slowest.
_MOST_WORK_IN_A_BATCH = 10_000
_MEMBERS_IN_TURN = 16


class LogDensities(NamedTuple):
    """The prior's is that of the free coordinates, normalised as far as the prior itself is."""

    prior: Float[Any, "*point"]
    likelihood: Float[Any, "*point"]


def at_each(function: Callable, target: Target, shared: Any, members: Any) -> Any:
    """`function(target, shared, member)` over the members' leading axis, from and to NumPy."""
    count, size = len(jax.tree.leaves(members)[0]), work(target)
    in_turn = jax.default_backend() == "cpu" and size > _MOST_WORK_IN_A_BATCH
    # A chunk doesn't depend on the count, so that no other count compiles again.
    chunk = spread.chunk_size(10**9, 64 * size, widest_on_cpu=_MEMBERS_IN_TURN if in_turn else 64)
    run = functools.partial(_compiled(function, in_turn), target.uncalibrated(), shared)

    def run_block(places: np.ndarray) -> Any:
        return spread.in_chunks(run, chunk, spread.take(members, places))

    return spread.in_blocks(run_block, count, 32 * len(target.names), chunk)


def log_densities(target: Target, points: Points) -> LogDensities:
    return at_each(_log_densities, target, None, points)


def log_densities_once(target: Target, points: Points) -> LogDensities:
    """The same for a few points. With native kernels, those don't repay a compilation."""
    if target.is_noisy or not native_calls.would_serve(target.route):
        return log_densities(target, points)
    return run_once(_log_densities_at_once, target.uncalibrated(), points)


def values_at_each(target: Target, points: Points) -> Points:
    return at_each(_values, target, None, points)


def log_prior(target: Target, free: Point) -> tuple[Scalar, Point]:
    """As in `LogDensities`, with the model's own parameters there."""
    assert target.prior is not None
    values, log_jacobian = target.constrain(free)
    return target.prior.log_density(values) + log_jacobian + jnp.log(target.unit).sum(), values


def _log_densities(target: Target, _: None, free: Point) -> LogDensities:
    prior, values = log_prior(target, free)
    return LogDensities(prior, target.loglik(values).value)


def _log_densities_at_once(target: Target, points: Float[Any, "point estimated"]) -> LogDensities:
    return jax.vmap(_log_densities, (None, None, 0))(target, None, points)


def _values(target: Target, _: None, free: Point) -> Point:
    return target.constrain(free)[0]


@functools.cache
def _compiled(function: Callable, in_turn: bool) -> Callable:
    return spread.batched(function, shared=2, in_turn=in_turn)
