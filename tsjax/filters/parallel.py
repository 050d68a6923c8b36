"""The filter as an associative scan (Särkkä and García-Fernández, 2021): log(N) steps in sequence.

The published form conditions each period on the state before it, and so needs that to leave every
series uncertain. Here each period starts from one reference covariance instead, and the scan
carries the gap to it. Its measurement noise is then the identity, whatever the model's is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from tsjax.filters.innovations import appraise, has_full_noise
from tsjax.filters.kalman import History, Prediction, advance
from tsjax.filters.problem import Means, Period, Problem
from tsjax.linalg.factors import Square, invert
from tsjax.linalg.matrices import deviations, symmetrize


class _Stretch(NamedTuple):
    """Given the first state x of some periods, the next is N(power x + drive, noise).

    Their data have a log density of pull' x - x' information x / 2, up to a constant.
    """

    power: Square
    drive: Means
    noise: Square
    pull: Means
    information: Square


def parallel(problem: Problem) -> History:
    variances = problem.periods.riccati.typical_variances()
    # A state without shocks needs a variance only if nothing else keeps the series uncertain.
    is_needed = (variances == 0) & ~has_full_noise(problem)
    reference = jnp.diag(jnp.where(is_needed, deviations(problem.initial_cov) ** 2, variances))
    problem = problem.replace(rounded_scale=deviations(reference))
    origin, nothing = jnp.zeros_like(problem.initial_means), jnp.zeros_like(reference)

    def alone(period: Period) -> _Stretch:
        (drive, cov, _), step, y = advance(period, Prediction(origin, reference))
        design = step.design
        return _Stretch(step.closed_loop, drive, cov - reference, design.T @ y, design.T @ design)

    prior = _Stretch(
        nothing, problem.initial_means, problem.initial_cov - reference, origin, nothing
    )
    stretches = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), prior, problem.map(alone))
    so_far = lax.associative_scan(jax.vmap(_merge), stretches)
    predictions = Prediction(so_far.drive[:-1], so_far.noise[:-1] + reference)
    following, steps, values = problem.map(advance, predictions)

    state_stds = jnp.maximum(deviations(predictions.cov), deviations(reference))
    innovations = appraise(problem, values, steps.innovation_std, state_stds)
    rounding = innovations.rounding.at[1:].add(
        _relative_size(following.cov[:-1] - predictions.cov[1:], steps.design[1:])
    )
    last = jax.tree.map(lambda x: x[-1], following)
    return History(innovations._replace(rounding=rounding), predictions, steps, last)


def _merge(one: _Stretch, two: _Stretch) -> _Stretch:
    identity = jnp.eye(len(one.noise), dtype=one.noise.dtype)
    inverse, _ = invert(identity + one.noise @ two.information)
    onward, back = two.power @ inverse, (inverse @ one.power).T
    return _Stretch(
        power=onward @ one.power,
        drive=onward @ (one.drive + one.noise @ two.pull) + two.drive,
        noise=symmetrize(onward @ one.noise @ two.power.T) + two.noise,
        pull=back @ (two.pull - two.information @ one.drive) + one.pull,
        information=symmetrize(back @ two.information @ one.power) + one.information,
    )


def _relative_size(
    gap: Float[Array, "time state state"], design: Float[Array, "time series state"]
) -> Float[Array, "time series"]:
    """How much of each innovation's variance lies between the scan and a sequential step."""
    return lax.stop_gradient(jnp.abs(jnp.sum(design @ gap * design, axis=-1)))
