"""The augmented steady-state Kalman filter (ASKF): the exact likelihood at a fixed gain's cost.

Filter with the gain that belongs to some covariance P. Whatever P is, the whitened innovations
b[t] then follow the *residual model*

    b[t] = W x[t] + N(0, I),    x[t+1] = J x[t] + N(0, R),    x[0] ~ N(0, D),

where D is the initial covariance minus P, and R is the Riccati equation's residual at P. (Neither
need be positive.) At a fixed point R = 0, only x[0] is unknown, and integrating it out gives

    log p(b) = log N(b; 0, I) - log det(I + D S) / 2 + s' (I + D S)^-1 D s / 2,

with s = sum J'^t W' b[t] and S = sum J'^t W'W J^t.

Derivatives hold P fixed and move R instead. They never involve the derivative of the Riccati
solution, which does not exist when J has a root on the unit circle, as it does whenever the growth
rate of a stationary variable is observed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.filters.information import sample_information, sample_information_change
from tsjax.filters.problem import Problem
from tsjax.filters.steady_state import FixedGain
from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import Square, determinant_condition, deviations, symmetrize
from tsjax.linalg.recursion import recur
from tsjax.linalg.riccati import find_fixed_point
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, StatusCode, require, where_needed

# The formula cancels terms of the size of J^N squared, so J may grow this much over the sample.
MAX_GROWTH = 20.0
# The largest estimated errors, as powers of machine epsilon, at which a result stands (7e-9 in
# float64), and at which no better fixed point is looked for (1e-11).
_ACCEPTABLE, _BEYOND_DOUBT = 0.52, 0.7

Moments = tuple[Float[Array, " state"], Square]
# A determinant that has lost all its digits is not excused by a long sample.
_MOST_DILUTION = 1000


class _Residual(NamedTuple):
    fixed: FixedGain
    initial_gap: Square  # D
    noise: Square  # R


class _FirstState(NamedTuple):
    """What the data say about x[0]."""

    mean: Float[Array, " state"]
    cov: Square
    # The log density's slope and curvature in the prior mean of x[0]. Written as s - S mean and
    # S - S cov S, they would cancel to nothing when the initial variance is large.
    slope: Float[Array, " state"]
    curvature: Square
    retained: Square  # (I + D S)^-1, the weight of the prior mean
    to_last: Square  # J^N


class _Attempt(NamedTuple):
    search: Bool[Array, ""]  # Whether the next one looks for the fixed point.
    done: Bool[Array, ""]
    result: Any
    error: Float[Array, ""]


def askf_loglik(problem: Problem) -> tuple[Checked, Moments]:
    """The log-likelihood, and the state that follows. Not for autodiff, which would miss R."""

    def evaluate(cov: Square) -> tuple[tuple, Float[Array, ""]]:
        value, error, first, last_mean = _integrate(
            _residual_model(problem, cov), _scale(problem, cov)
        )
        return (value, _following(first, last_mean, cov)), error

    (value, end), status = _at_steady_cov(problem, evaluate)
    return Checked(value, status), end


def askf_score(
    problem: Problem, later: Callable[[Moments], tuple[Any, Moments]] | None = None
) -> tuple[Checked, Problem, Any]:
    """The log-likelihood and its gradient.

    `later` takes the state that follows the data. It returns a result, which is passed on, and the
    gradient of some later log density in that state, which is carried back into the gradient here.
    """

    def evaluate(cov: Square) -> tuple[tuple, Float[Array, ""]]:
        model, pull_back = jax.vjp(lambda p: _residual_model(p, cov), problem)
        value, error, first, last_mean = _integrate(model, _scale(problem, cov))
        result, by_end = later(_following(first, last_mean, cov)) if later else (None, None)
        return (value, *pull_back(_score(model, first, by_end)), result), error

    (value, score, result), status = _at_steady_cov(problem, evaluate)
    return Checked(value, status), score, result


def revealed_loglik(problem: Problem) -> Checked:
    """The log-likelihood of an innovations form; refused unless it is invertible, or nearly.

    There the known fixed point has R = 0 for all parameters, so autodiff is right at every order,
    and no other filter need be compiled. Only for a caller that vouches for the form.
    """
    model = _residual_model(problem, problem.revealed_cov)
    # R is only rounding, or else NaN for a singular system.
    value, error, *_ = _integrate(
        model._replace(noise=0 * model.noise), jnp.zeros(len(model.noise), model.noise.dtype)
    )
    return Checked(value, require(error < epsilon(value) ** _ACCEPTABLE, Status.NO_STEADY_FILTER))


def _at_steady_cov(problem: Problem, evaluate: Callable[[Square], tuple]) -> tuple[Any, StatusCode]:
    """Evaluate at a fixed point; refuse the result unless its estimated error is small.

    Where the series may reveal the shocks, the known fixed point is simply tried, since the
    estimate also shows if it is the wrong one. The loop lets both attempts share compiled code.
    """
    eps, guess = epsilon(problem.periods.y), problem.revealed_cov

    def attempt(last: _Attempt) -> _Attempt:
        cov = where_needed(last.search, lambda: _steady_cov(problem).value, guess)
        result, error = evaluate(cov)
        return _Attempt(jnp.array(True), last.search | (error < eps**_BEYOND_DOUBT), result, error)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, guess))
    start = _Attempt(problem.may_reveal == 0, jnp.array(False), *blank)
    *_, result, error = lax.while_loop(lambda last: ~last.done, attempt, start)
    return result, require(error < eps**_ACCEPTABLE, Status.NO_STEADY_FILTER)


def _steady_cov(problem: Problem) -> Checked:
    margin = MAX_GROWTH ** (1 / len(problem.periods.y)) - 1
    return find_fixed_point(problem.periods.riccati, problem.revealed_cov, margin)


def _scale(problem: Problem, cov: Square) -> Float[Array, " state"]:
    return jnp.maximum(deviations(cov), deviations(problem.periods.riccati.state_cov))


def _residual_model(problem: Problem, cov: Square) -> _Residual:
    step = problem.periods.riccati.step(cov)
    resolved = problem.periods.riccati.is_resolved(step, _scale(problem, cov)).all()
    residual = step.next_cov - cov + jnp.where(resolved, 0, jnp.nan)
    return _Residual(FixedGain.of(problem, step), problem.initial_cov - cov, residual)


def _integrate(
    model: _Residual, scale: Float[Array, " state"]
) -> tuple[Array, Array, _FirstState, Float[Array, " state"]]:
    """The closed form above, its estimated relative error, x[0], and the fixed gain's last mean."""
    fixed, gap, noise = model
    periods, loop = len(fixed.y), fixed.closed_loop
    last_mean, _, innovations = fixed.run()
    pull, _ = recur(loop.T, jnp.zeros_like(fixed.start), innovations @ fixed.design, reverse=True)
    power, information = sample_information(loop, fixed.design.T @ fixed.design, periods)

    inverse, log_det = invert(jnp.eye(len(gap), dtype=gap.dtype) + gap @ information)
    cov = inverse @ gap
    mean = cov @ pull
    squares = jnp.sum(innovations**2)
    value = periods * fixed.log_scale - (squares - pull @ mean + log_det) / 2

    size = jnp.abs(value) + innovations.size
    condition = determinant_condition(gap, information, inverse)
    rounding = (squares + condition * jnp.abs(pull @ mean)) / size
    rounding += condition / size.clip(max=_MOST_DILUTION)
    # R S is the relative change in variance that R would cause, so it needs no scaling.
    ignored_noise = jnp.sum(jnp.abs(noise * information))
    # R may round to exactly zero, and a closed loop that explodes magnifies rounding all the same.
    growth = scale**2 @ jnp.diagonal(information)
    error = jnp.where(
        jnp.isfinite(value), epsilon(gap) * (rounding + growth) + ignored_noise, jnp.inf
    )
    first = _FirstState(mean, cov, pull @ inverse, information @ inverse, inverse, power.T)
    return value, error, first, last_mean


def _following(first: _FirstState, last_mean: Float[Array, " state"], steady: Square) -> Moments:
    spread = first.to_last @ first.cov @ first.to_last.T
    return last_mean + first.to_last @ first.mean, steady + symmetrize(spread)


def _score(model: _Residual, first: _FirstState, by_end: Moments | None) -> _Residual:
    """The gradient of the residual model's log density, at R = 0.

    The sum of squares is a minimum over x[0], so it is differentiated with x[0] held at its
    smoothed value; `adjoint[t]` is then the disturbance smoother's r[t]. The log determinant
    doesn't depend on the data. Later data start that smoother at some r and N other than zero.
    """
    fixed, last_r = model.fixed, jnp.zeros_like(model.fixed.start)
    periods, loop, design = len(fixed.y), fixed.closed_loop, fixed.design
    if by_end is not None:
        last_r, last_n = by_end[0], jnp.outer(by_end[0], by_end[0]) - 2 * symmetrize(by_end[1])
        by_power = 2 * first.cov @ first.to_last.T @ last_n
        first = _revise(first, last_r, last_n)
    _, states, errors = fixed._replace(start=fixed.start + first.mean).run()
    _, adjoint = recur(loop.T, last_r, errors @ design, reverse=True)

    def log_det_change(d_loop: Square, d_gram: Square, noise: Square) -> Float[Array, ""]:
        change = sample_information_change(loop, design.T @ design, periods, d_loop, d_gram, noise)
        total = change.log_det + jnp.sum(first.cov * change.information)
        if by_end is None:
            return total
        return total + jnp.sum(by_power * change.power + last_n * change.noise)

    transpose = jax.linear_transpose(log_det_change, loop, loop, loop)
    by_loop, by_gram, by_noise = transpose(jnp.asarray(-0.5, loop.dtype))
    return _Residual(
        FixedGain(
            closed_loop=adjoint.T @ states + by_loop,
            design=errors.T @ states + 2 * design @ by_gram,
            drive=adjoint,
            y=-errors,
            start=first.slope,
            log_scale=jnp.full_like(fixed.log_scale, periods),
        ),
        initial_gap=(jnp.outer(first.slope, first.slope) - first.curvature) / 2,
        noise=adjoint.T @ adjoint / 2 + by_noise,
    )


def _revise(first: _FirstState, last_r: Float[Array, " state"], last_n: Square) -> _FirstState:
    """x[0] given the later data too."""
    r, n = last_r @ first.to_last, first.to_last.T @ last_n @ first.to_last
    return first._replace(
        mean=first.mean + first.cov @ r,
        cov=first.cov - first.cov @ n @ first.cov,
        slope=first.slope + r @ first.retained,
        curvature=first.curvature + first.retained.T @ n @ first.retained,
    )
