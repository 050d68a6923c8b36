"""Minimise the weighted gaps between data and model. Pure, so that a batch is one program."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from tsjax.inference.optimize import lbfgs
from tsjax.inference.optimize.scaling import REACH
from tsjax.inference.verdict import GAIN_TOLERANCE
from tsjax.linalg.factors import Square
from tsjax.linalg.least_squares import least_squares, orthonormalize
from tsjax.linalg.normal import Normal
from tsjax.models.layout import HostPoint, Layout, Point
from tsjax.models.parameters import Values
from tsjax.status import Status, StatusCode, all_finite, first_failure, require, select

Weighting = Literal["one_step", "two_step", "iterated", "continuous"]
Gaps = Float[Array, " moment"]
Jacobian = Float[Array, "moment estimated"]

_STAGES = {"one_step": 1, "two_step": 2, "iterated": 200, "continuous": 2}
# The iteration has settled once new weights move the estimate by so few standard errors.
_SETTLED = 1e-6
# And a search, once a run of L-BFGS moves it by so few.
_STILL = 1e-6


class Conditions(NamedTuple):
    """Functions of all the parameters: gaps of mean zero at the truth, and their covariance."""

    gaps: Callable[[Mapping[str, Array]], Gaps]
    cov: Callable[[Mapping[str, Array]], Square]
    # The first step's weights are R'R; by default they are one over the variances at the start.
    first_root: Square | None = None


class Frame(NamedTuple):
    """What is estimated, and where it starts."""

    layout: Layout
    start: Values
    origin: HostPoint

    def values(self, free: Point) -> Point:
        return self.layout.constrain(free, False)[0]

    def params(self, values: Any) -> dict[str, Any]:
        """NumPy stays NumPy; otherwise what is fixed becomes a JAX array too."""
        params = self.layout.params(values, self.start)
        return params if isinstance(values, np.ndarray) else jax.tree.map(jnp.array, params)


class Solution(NamedTuple):
    """`residuals` are the weighted gaps, and `slopes` their derivatives, weights included."""

    free: Point
    values: Point
    gaps: Gaps
    jacobian: Jacobian
    gap_cov: Square
    root: Square  # of the last weights, scaled so that the residuals have unit variance on average
    residuals: Gaps
    slopes: Jacobian
    has_settled: Bool[Array, ""]

    def cov(self, moving: Any = slice(None)) -> Square:
        """The sandwich, which for efficient weights is the inverse of the information."""
        bread = least_squares(self.root @ self.jacobian[:, moving], self.root).coefficients
        return bread @ self.gap_cov @ bread.T

    def j_statistic(self, weighting: Weighting, moving: Any = slice(None)) -> Float[Array, ""]:
        """Hansen's. With other weights than efficient ones, what an efficient step would leave."""
        if weighting != "one_step":
            return self.residuals @ self.residuals
        root = efficient_root(self.gap_cov)
        left = least_squares(root @ self.jacobian[:, moving], root @ self.gaps[:, None]).residuals
        return jnp.sum(left**2)

    @property
    def status(self) -> StatusCode:
        basis = orthonormalize(self.slopes)
        gain = jnp.sum((self.residuals @ basis.basis) ** 2) / 2
        return first_failure(
            require(all_finite(self.gaps), Status.NOT_FINITE),
            require(all_finite(self.root), Status.SINGULAR_WEIGHT),
            require(basis.is_full_rank, Status.UNRESPONSIVE),
            require((gain <= GAIN_TOLERANCE) & self.has_settled, Status.NOT_CONVERGED),
        )


def efficient_root(cov: Square) -> Square:
    """R with R'R the inverse of `cov`; NaN if that is singular."""
    normal = Normal.of(cov)
    return jnp.where(normal.is_exact.any(), jnp.nan, normal.whitener)


def solve(
    frame: Frame, conditions: Conditions, weighting: Weighting, max_evaluations: Any
) -> Solution:
    @jax.jit
    def gaps(values: Point) -> Gaps:
        params = frame.params(values)
        return jnp.where(frame.layout.within_walls(params), conditions.gaps(params), jnp.nan)

    cov, size = jax.jit(lambda values: conditions.cov(frame.params(values))), len(frame.origin)

    def first_root(spread: Square) -> Square:
        root, variances = conditions.first_root, jnp.diagonal(spread)
        if root is None or len(spread) == size:
            root = jnp.diag(jnp.where(variances > 0, lax.rsqrt(variances), 1))
        # On the scale of the least noisy residual, so that the search's tolerances suit them all.
        variances = jnp.sum(root @ spread * root, axis=1)
        return root / jnp.sqrt(jnp.min(jnp.where(variances > 0, variances, variances.max())))

    def stage(state: tuple) -> tuple:
        number, free, _, spread, _, latest = state
        root = jnp.where(number == 0, first_root(spread), efficient_root(spread))
        # Poor first weights can lead away from a good start, into another valley.
        is_astray = jnp.linalg.norm(root @ at_origin) < jnp.linalg.norm(root @ latest)
        first = jnp.where(is_astray, origin, free)
        end = _minimize(frame, lambda values: root @ gaps(values), first, max_evaluations)
        moved = root @ ((now := gaps(frame.values(end))) - latest)
        has_settled = (number > 0) & ~(jnp.linalg.norm(moved) > _SETTLED)
        return number + 1, end, root, cov(frame.values(end)), has_settled, now

    origin = jnp.asarray(frame.origin)
    spread, at_origin = cov(frame.values(origin)), gaps(frame.values(origin))
    # With as many moments as parameters, weights only scale the search; efficient ones do it best.
    stages = max(_STAGES[weighting], 2 * (len(spread) == size))
    _, free, root, spread, has_settled, _ = lax.while_loop(
        lambda state: (state[0] < stages) & ~state[4],
        stage,
        (0, origin, spread, spread, jnp.array(False), at_origin),
    )

    def updated(values: Point) -> Gaps:
        return efficient_root(cov(values)) @ gaps(values)

    if weighting == "continuous":
        free = _minimize(frame, updated, free, max_evaluations)
        root = efficient_root(spread := cov(frame.values(free)))
    elif weighting == "one_step":
        root /= jnp.sqrt(jnp.mean(jnp.sum(root @ spread * root, axis=1)))
    values = frame.values(free)
    found, jacobian = _linearize(gaps, values)
    slopes = jax.jacfwd(updated)(values) if weighting == "continuous" else root @ jacobian
    has_settled = jnp.logical_or(has_settled, weighting != "iterated")
    return Solution(free, values, found, jacobian, spread, root, root @ found, slopes, has_settled)


def _linearize(function: Callable[[Point], Gaps], point: Point) -> tuple[Gaps, Jacobian]:
    jacobian, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(point)
    return value, jacobian


class _Run(NamedTuple):
    """A run of L-BFGS over the z of `centre + basis @ z`."""

    state: lbfgs.State
    centre: Point
    basis: Square
    evaluations: Int[Array, ""]

    def at(self, z: Point) -> Point:
        return self.centre + self.basis @ z


def _minimize(
    frame: Frame, residuals: Callable[[Point], Gaps], free: Point, max_evaluations: Any
) -> Point:
    """Runs of L-BFGS, each whitened by the Gauss-Newton curvature, until one stands still."""
    is_bounded = np.array(frame.layout.is_bounded, free.dtype)

    def begin(centre: Point, basis: Square, value: Array, gradient: Point) -> _Run:
        return _Run(lbfgs.begin(value, gradient @ basis), centre, basis, jnp.int32(0))

    def step(state: tuple) -> tuple:
        count, run, unit, is_new, _ = state
        trial = run.at(jnp.where(is_new, run.state.point, run.state.trial))
        value, slopes = _linearize(lambda free: residuals(frame.values(free)), trial)
        gradient, sizes = -value @ slopes, jnp.linalg.norm(slopes, axis=0)
        # A bounded coordinate's map is flat beyond a few units, so no run goes further.
        is_far = (is_bounded * jnp.abs(trial - run.centre) > REACH).any() & ~is_new
        objective = jnp.where(is_far | ~all_finite(value), -jnp.inf, -value @ value / 2)
        # With this damping, a bounded coordinate's own step stays within half its reach.
        damping = is_bounded * jnp.sqrt(2 * jnp.abs(gradient) / REACH)
        ridge = jnp.diag(jnp.where(sizes > 0, 1e-9 * sizes + damping, 1))
        basis = jnp.nan_to_num(orthonormalize(jnp.vstack([slopes, ridge])).root)
        # A run opens with a step of at most unit length, so the Newton step is made that long.
        unit = jnp.where(is_new, jnp.fmax(jnp.sum((gradient @ basis) ** 2), 1), unit)
        objective, gradient = objective / unit, gradient / unit
        advanced = lbfgs.advance(run.state, objective, gradient @ run.basis)
        run = select(
            is_new,
            begin(trial, basis * jnp.sqrt(unit), objective, gradient),
            run._replace(state=advanced, evaluations=run.evaluations + 1),
        )
        is_over = run.state.finished | (run.evaluations >= lbfgs.restart_length(len(free)))
        is_done = is_over & ~(jnp.linalg.norm(run.state.point) > _STILL)
        return count + 1, run, unit, is_over, is_done

    idle = begin(free, jnp.zeros((len(free), len(free)), free.dtype), 0 * free[0], 0 * free)
    start = 0, idle, 0 * free[0], True, False
    end = lax.while_loop(lambda x: ~x[-1] & (x[0] < max_evaluations), step, start)[1]
    return end.at(end.state.point)
