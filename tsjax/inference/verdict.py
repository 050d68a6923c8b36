"""Whether a point is a maximum, judged by the exact gradient and Hessian there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from tsjax.inference.curvature import Matrix, Quadratic
from tsjax.models.layout import Block, HostPoint, Layout
from tsjax.models.matrix_constraints import Probabilities

# A point is a maximum if a Newton step would add less than this to the log density.
GAIN_TOLERANCE = 1e-5
# The least curvature, with each parameter's own at one, that is not flat; and that is beyond doubt.
FLAT, WEAK = 1e-11, 1e-4

Mask = Bool[np.ndarray, " estimated"]


class Verdict(NamedTuple):
    """The quadratic along the directions that no bound blocks, in its principal axes."""

    axes: Float[np.ndarray, "estimated direction"]
    curvatures: Float[np.ndarray, " direction"]  # ascending
    slopes: Float[np.ndarray, " direction"]
    on_bound: Mask
    idle: Mask  # of no effect, since another is on its bound: a cycle's length without a cycle
    flat: tuple[str, ...]

    @property
    def gain(self) -> float:
        return float(np.sum(self.slopes**2 / np.maximum(np.abs(self.curvatures), FLAT)) / 2)

    @property
    def converged(self) -> bool:
        return not self.flat and self.gain <= GAIN_TOLERANCE

    @property
    def is_doubtful(self) -> bool:
        """Next to a curved ridge, the slope that is left passes for a little curvature."""
        return self.converged and bool((self.curvatures < WEAK).any())

    def newton_step(self, strong_only: bool = False) -> HostPoint:
        """Uphill along every axis, and off a saddle even if it has no slope."""
        lengths = self.slopes / np.maximum(np.abs(self.curvatures), 1e-8)
        if strong_only:
            return self.axes @ np.where(self.curvatures < WEAK, 0, lengths)
        return self.axes @ (lengths + np.copysign(self.curvatures < -1e-8, self.slopes))

    def cov(self) -> Matrix:
        """The inverse of minus the Hessian, given the parameters that are on a bound."""
        return self.root() @ self.root().T

    def root(self) -> Float[np.ndarray, "estimated column"]:
        """R, where `cov` is R R'."""
        return self.blank_rows(self.axes / np.sqrt(np.maximum(self.curvatures, FLAT)))

    def blank(self, cov: Matrix) -> Matrix:
        """NaN wherever the curvature says nothing about an error."""
        return self.blank_rows(self.blank_rows(cov).T).T

    def blank_rows(self, root: Float[np.ndarray, "estimated direction"]) -> np.ndarray:
        """Likewise for a root, which gets a column to hold the NaN if it has none."""
        unknown = self.on_bound | self.idle | (not self.converged)
        return np.where(unknown[:, None], np.nan, root if root.size else 0.0)

    def problems(self, names: Sequence[str], density: str) -> list[str]:
        """What is wrong, each with its fix."""
        problems = []
        if len(stuck := np.array(names)[self.on_bound]):
            problems.append(
                f"On a bound, and so with no standard error: {', '.join(stuck)}. The other "
                "errors take it as given. Hold it there with `fixed`, or widen a bound of your own."
            )
        if len(idle := np.array(names)[self.idle]):
            problems.append(f"Of no effect there, and so arbitrary: {', '.join(idle)}.")
        if self.flat and self.gain <= GAIN_TOLERANCE:
            problems.append(
                f"The {density} does not curve down along {', '.join(self.flat)}, so this is no "
                "strict maximum. If the data can't tell them apart, fix one or give it a tighter "
                "prior; otherwise start elsewhere."
            )
        elif not self.converged:
            flat = f", and there is no curvature along {', '.join(self.flat)}" if self.flat else ""
            problems.append(
                f"The search stopped short of a maximum: a Newton step promises {self.gain:.2g} "
                f"more{flat}. Allow more evaluations or start elsewhere; the model may also fail "
                "just beyond this point."
            )
        return problems


def judge(layout: Layout, quadratic: Quadratic, free: HostPoint) -> Verdict:
    """`free` is the point in the layout's own coordinates."""
    values, _, gradient, hessian = quadratic
    names, count = np.array(layout.names), len(values)
    if (broken := ~np.isfinite(gradient + hessian.sum(axis=0))).any():
        empty, none = np.zeros(0), np.zeros(count, bool)
        return Verdict(np.zeros((count, 0)), empty, empty, none, none, (*names[broken],))
    hessian = np.where(np.diag(at_poles(layout, quadratic)), -np.diag(gradient**2), hessian)

    stuck, idle = _at_bounds(layout, values, free, gradient, hessian)
    basis, on_bound = np.eye(count), stuck.copy()
    for block in layout.blocks:
        if stuck[own := block.distinct].any():
            basis[np.ix_(own, own)] = _tangents(block, free)
            on_bound[own] = block.constraint.pinned(stuck[own], values[own])
    excused = idle & stuck.any()
    moves = ~stuck & ~excused
    basis, names, idle = basis[:, moves], names[moves], idle[moves]

    curvature = -basis.T @ hessian @ basis
    scale = np.sqrt(np.abs(np.diag(curvature)))
    scale[scale == 0] = 1
    curvatures, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    flat = involved(axes[:, curvatures < FLAT]) | idle
    axes = basis @ (axes / scale[:, None])
    return Verdict(
        axes, curvatures, gradient @ axes, on_bound, excused & ~on_bound, (*names[flat],)
    )


def at_poles(layout: Layout, quadratic: Quadratic) -> Mask:
    """Where, beside a bound, a second derivative is just the rounding of a square root's poles."""
    distance = np.nan_to_num(layout.box.distance(quadratic.values), posinf=0)
    bend = np.abs(np.nan_to_num(np.diag(quadratic.hessian), posinf=0, neginf=0)) * distance
    return (distance > 0) & (bend < 1e-12 * np.abs(quadratic.gradient))


def involved(directions: Float[np.ndarray, "estimated direction"]) -> Mask:
    """The coordinates that matter in some directions, which are in comparable units."""
    weights = np.linalg.norm(directions, axis=1)
    return weights > 0.3 * weights.max(initial=0)


def _at_bounds(
    layout: Layout, values: HostPoint, free: HostPoint, gradient: HostPoint, hessian: Matrix
) -> tuple[Mask, Mask]:
    """The coordinates that a bound holds back, and those that could go all the way to one in vain.

    A search only ever comes near a bound: so near that reaching it would change nothing.
    """
    steps, outwards, is_near = _ways_to_bounds(layout, values, free)

    def along(rows: Matrix) -> tuple[HostPoint, HostPoint]:
        return rows @ gradient, -np.sum(rows @ hessian * rows, axis=1)

    (gain, loss), (slope, bend) = along(steps), along(outwards)
    is_there = (np.abs(gain) < GAIN_TOLERANCE) & (np.abs(loss) < 2 * GAIN_TOLERANCE)
    stays = (slope > 0) | (slope**2 < 2 * GAIN_TOLERANCE * bend)
    return is_there & stays & is_near, is_there & ~is_near


def _ways_to_bounds(
    layout: Layout, values: HostPoint, free: HostPoint
) -> tuple[Matrix, Matrix, Mask]:
    """A row a free coordinate: the change in the values if it ran to its nearer end, else NaN.

    That change may round to nothing, so its direction comes separately.
    """
    box = layout.box
    is_low = values - box.lower < box.upper - values
    nearer = np.where(is_low, box.lower, box.upper) - values
    steps = np.diag(np.where(np.isfinite(nearer), nearer, np.nan))
    outwards, is_near = np.diag(1.0 - 2 * is_low), np.abs(nearer) < 1e-3 * (box.upper - box.lower)
    for block in layout.blocks:
        own, square = block.distinct, np.ix_(block.distinct, block.distinct)
        ends, is_near[own] = map(block.flatten, block.constraint.extremes(free[block.places]))
        alone = np.eye(len(own), dtype=bool)
        edges = block.values_at(np.where(alone, ends, free[own]))
        steps[square] = way = edges - values[own]
        if isinstance(block.constraint, Probabilities):
            outwards[square] = np.sign(ends)[:, None] * _tangents(block, free).T
            continue
        for back in 2 * 1.2 ** np.arange(60):
            if not (is_lost := (np.abs(way) <= 1e-7 * np.abs(edges)).all(axis=1)).any():
                break
            inner = np.where(alone, free[own] - back * np.sign(ends - free[own]), free[own])
            way = np.where(is_lost[:, None], edges - block.values_at(inner), way)
        outwards[square] = way
    return steps, outwards, is_near


def _tangents(block: Block, free: HostPoint) -> Float[np.ndarray, "distinct distinct"]:
    """How the block's values move with each of its free coordinates."""
    own = free[block.distinct]
    if isinstance(block.constraint, Probabilities):
        # They move along a line, and near a corner a short step would be lost in rounding.
        low, high = (np.where(np.eye(len(own), dtype=bool), end, own) for end in (-1, 1))
        return (block.values_at(high) - block.values_at(low)).T
    shifts = 1e-5 * np.diag(np.maximum(np.abs(own), 1e-3))
    return (block.values_at(own + shifts) - block.values_at(own - shifts)).T
