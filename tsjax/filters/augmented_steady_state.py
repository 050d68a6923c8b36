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
from tsjax.filters.kalman import kalman_terms
from tsjax.filters.problem import LOG_SQRT_2PI, Problem
from tsjax.filters.steady_state import FixedGain, recur
from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import Square, deviations
from tsjax.linalg.riccati import Riccati, find_fixed_point
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, StatusCode, require, where_needed

# The formula cancels terms of the size of J^N squared, so J may grow this much over the sample.
MAX_GROWTH = 20.0
# The largest estimated errors, as powers of machine epsilon, at which a result stands (7e-9 in
# float64), and at which no better fixed point is looked for (1e-11).
_ACCEPTABLE, _BEYOND_DOUBT = 0.52, 0.7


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


class _Attempt(NamedTuple):
    search: Bool[
        Array, ""
    ]  # Whether the next one looks for the fixed point, or takes the known one.
    done: Bool[Array, ""]
    result: Any
    error: Float[Array, ""]


def askf_loglik(problem: Problem) -> Checked:
    """The log-likelihood. Not for autodiff, which would miss R: see `askf_score`."""

    def evaluate(cov: Square) -> tuple[Float[Array, ""], Float[Array, ""]]:
        value, error, _ = _integrate(_residual_model(problem, cov))
        return value, error

    return Checked(*_at_steady_cov(problem, evaluate))


def askf_score(problem: Problem) -> tuple[Checked, Problem]:
    """The log-likelihood and its gradient."""

    def evaluate(cov: Square) -> tuple[tuple, Float[Array, ""]]:
        model, pull_back = jax.vjp(lambda p: _residual_model(p, cov), problem)
        value, error, first_state = _integrate(model)
        return (value, *pull_back(_score(model, first_state))), error

    (value, score), status = _at_steady_cov(problem, evaluate)
    return Checked(value, status), score


def askf_terms(problem: Problem) -> Checked:
    """log p(y[t] | y[:t]) for each period, which takes a full filter of the residual model."""
    cov, status = _steady_cov(problem)
    # This filter keeps R, so any P will do.
    cov = jnp.where(status == Status.OK, cov, lax.stop_gradient(problem.initial_cov))
    fixed, gap, noise = _residual_model(problem, cov)
    n_series, zero = len(fixed.design), jnp.zeros_like(fixed.start)
    unit, uncorrelated = jnp.eye(n_series, dtype=gap.dtype), jnp.zeros_like(fixed.design.T)
    equation = Riccati(fixed.closed_loop, fixed.design, noise, unit, uncorrelated)
    terms, status = kalman_terms(
        problem._replace(
            riccati=equation,
            state_intercept=zero,
            initial_mean=zero,
            initial_cov=gap,
            y=fixed.run()[1],
        )
    )
    whitening = fixed.log_scale + n_series * LOG_SQRT_2PI
    return Checked(terms + whitening, status)


def _at_steady_cov(problem: Problem, evaluate: Callable[[Square], tuple]) -> tuple[Any, StatusCode]:
    """Evaluate at a fixed point; refuse the result unless its estimated error is small.

    Where the series may reveal the shocks, the known fixed point is simply tried, since the
    estimate also shows if it is the wrong one. The loop lets both attempts share compiled code.
    """
    eps, guess = epsilon(problem.y), problem.revealed_cov

    def attempt(last: _Attempt) -> _Attempt:
        cov = where_needed(last.search, lambda: _steady_cov(problem).value, guess)
        result, error = evaluate(cov)
        return _Attempt(jnp.array(True), last.search | (error < eps**_BEYOND_DOUBT), result, error)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, guess))
    start = _Attempt(problem.may_reveal == 0, jnp.array(False), *blank)
    *_, result, error = lax.while_loop(lambda last: ~last.done, attempt, start)
    return result, require(error < eps**_ACCEPTABLE, Status.NO_STEADY_FILTER)


def _steady_cov(problem: Problem) -> Checked:
    margin = MAX_GROWTH ** (1 / len(problem.y)) - 1
    return find_fixed_point(problem.riccati, problem.revealed_cov, margin)


def _residual_model(problem: Problem, cov: Square) -> _Residual:
    step = problem.riccati.step(cov)
    scale = jnp.maximum(deviations(cov), deviations(problem.riccati.state_cov))
    resolved = problem.riccati.is_resolved(step, scale).all()
    residual = step.next_cov - cov + jnp.where(resolved, 0, jnp.nan)
    return _Residual(FixedGain.of(problem, step), problem.initial_cov - cov, residual)


def _integrate(model: _Residual) -> tuple[Float[Array, ""], Float[Array, ""], _FirstState]:
    """The closed form above, an estimate of its relative error, and the smoothed first state."""
    fixed, gap, noise = model
    periods, loop = len(fixed.y), fixed.closed_loop
    _, innovations = fixed.run()
    pull, _ = recur(loop.T, jnp.zeros_like(fixed.start), innovations @ fixed.design, reverse=True)
    information = sample_information(loop, fixed.design.T @ fixed.design, periods)

    identity = jnp.eye(len(gap), dtype=gap.dtype)
    inverse, log_det = invert(identity + gap @ information)
    cov = inverse @ gap
    mean = cov @ pull
    squares = jnp.sum(innovations**2)
    value = periods * fixed.log_scale - (squares - pull @ mean + log_det) / 2

    size = jnp.abs(value) + innovations.size
    summands = identity + jnp.abs(gap) @ jnp.abs(information)
    condition = jnp.sum(summands * jnp.abs(inverse.T))
    rounding = epsilon(gap) * (squares + condition * (1 + jnp.abs(pull @ mean)))
    # R S is the relative change in variance that R would cause, so it needs no scaling.
    ignored_noise = jnp.sum(jnp.abs(noise * information))
    error = jnp.where(jnp.isfinite(value), rounding / size + ignored_noise, jnp.inf)
    return value, error, _FirstState(mean, cov, pull @ inverse, information @ inverse)


def _score(model: _Residual, first: _FirstState) -> _Residual:
    """The gradient of the residual model's log density, at R = 0.

    The sum of squares is a minimum over x[0], so it is differentiated with x[0] held at its
    smoothed value; `adjoint[t]` is then the disturbance smoother's r[t]. The log determinant
    doesn't depend on the data.
    """
    fixed = model.fixed
    periods, loop, design = len(fixed.y), fixed.closed_loop, fixed.design
    states, errors = fixed._replace(start=fixed.start + first.mean).run()
    _, adjoint = recur(loop.T, jnp.zeros_like(fixed.start), errors @ design, reverse=True)

    def log_det_change(d_loop: Square, d_gram: Square, noise: Square) -> Float[Array, ""]:
        gram = design.T @ design
        change, log_det = sample_information_change(loop, gram, periods, d_loop, d_gram, noise)
        return log_det + jnp.sum(first.cov * change)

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
