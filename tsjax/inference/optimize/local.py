"""From each sample's starts to its best local maximum, with gradients alone.

1. From every start, L-BFGS runs in coordinates that `scaling` finds, and restarts in new ones until
   that gains little.
2. At a sample's best end, differences of the gradient give the Hessian. If a Newton step would
   still gain, L-BFGS restarts in the coordinates that this Hessian whitens. At a plain maximum,
   one Newton step settles the last digits.

All the searches advance together in NumPy, and each step evaluates only the unfinished ones. Their
arithmetic never mixes, so a sample's result doesn't depend on the rest of the batch.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from tsjax.inference.optimize import lbfgs, scaling
from tsjax.inference.optimize.objective import Evaluations, Objective, Points, Rows
from tsjax.inference.spread import take
from tsjax.inference.target import Target
from tsjax.inference.verdict import FLAT, GAIN_TOLERANCE, WEAK

Bases = Float[np.ndarray, "point estimated direction"]
Mask = Bool[np.ndarray, " point"]
Numbers = Float[np.ndarray, " point"]
Counts = Int[np.ndarray, " point"]
Starts = Float[np.ndarray, "sample start estimated"]

_SCALED_RUNS, _WHITENED_RUNS = 6, 4
# A run that gains less than this began so near the maximum that its scale was right.
_SETTLED = 0.1
# The first runs stop at steps that gain less, and leave the last digits to Newton's method. Towards
# a bound they would only halve the distance with each step.
_SMALL_GAIN = GAIN_TOLERANCE / 1000
_SAME = GAIN_TOLERANCE / 10  # Log densities that differ by less are of one maximum.
_DIFFERENCE = 1e-5
# Whitening takes less curvature than this for this much, so that no run opens with a leap.
_LEAST_CURVATURE = 1e-3
# How far one run may take a bounded coordinate. By then its map is flat to the last digit.
_FURTHEST = 40.0
# At a smooth maximum, a Newton step leaves at most this share of the gain, or next to none.
_LEFT_BY_NEWTON, _NO_GAIN = 0.1, 1e-12


class Ends(NamedTuple):
    """Where each search stands. One that couldn't start has a log density of -inf."""

    free: Points
    values: Points
    log_density: Numbers
    scale: Points  # of the free coordinates
    is_plain: Mask  # at a strict maximum beyond doubt, and away from every bound
    evaluations: Counts
    runners_up: Starts  # where the sample's other searches ended, the highest first


class Runs(NamedTuple):
    """Runs of L-BFGS, each over the z of `centre + basis @ z` for one sample."""

    rows: Rows
    centre: Points
    basis: Bases | Points  # or its diagonal
    limit: Counts  # of evaluations


@np.errstate(all="ignore")  # A step may overflow, which only makes it too long.
def local_maxima(objective: Objective, starts: Starts, budget: int) -> Ends:
    """For each sample, the best end of the searches from its starts, each within `budget`."""
    (count, each, n), target = starts.shape, objective.target
    rows, free = np.arange(count).repeat(each), starts.reshape(-1, n)
    scale, used = np.ones_like(free), np.zeros(len(free), int)
    # A family's consistent estimate is so near the maximum that the Hessian there is of use.
    if not (target.starts_close and target.may_restart and target.prior is None and each == 1):
        free, scale, used = _run_scaled(objective, rows, free, budget)
    ranked = each * np.arange(count)[:, None]
    if each > 1:
        ranked = ranked + _ranking(objective, rows, free)
    best, blank = ranked[:, 0], (np.full((count, n), np.nan), np.full(count, -np.inf))
    is_plain, runners_up = np.zeros(count, bool), free[ranked[:, 1:]]
    ends = Ends(free[best], *blank, scale[best], is_plain, used[best], runners_up)
    _run_whitened(objective, ends, budget)
    return ends


@np.errstate(all="ignore")
def run_lbfgs(
    objective: Objective, runs: Runs, value: Numbers, gradient: Points, tolerance: float = 0.0
) -> tuple[Points, Numbers, Points, Counts]:
    """Run L-BFGS from each centre, where the objective has this value and gradient.

    Returns the best points, their values, their gradients along the basis, and the evaluations.
    """
    is_diagonal, centre, basis = runs.basis.ndim == 2, runs.centre, runs.basis
    times, along = (np.multiply, np.multiply) if is_diagonal else (np.matvec, np.vecmat)
    reach = scaling.reach(basis, objective.target.layout.is_bounded) if is_diagonal else np.inf
    state = lbfgs.begin(value, along(gradient, basis), reach, tolerance)
    is_bounded, active = objective.target.layout.is_bounded, np.arange(len(value))
    furthest = limits = np.where(is_bounded, _FURTHEST / objective.targets.unit[runs.rows], np.inf)
    point, value, gradient, taken = map(np.empty_like, (centre, value, gradient, active))
    for step in itertools.count():
        if (stops := state.finished | (runs.limit <= step)).any():
            done = active[stops]
            point[done], value[done], gradient[done] = (x[stops] for x in state[:3])
            taken[done] = step
            if stops.all():
                break
            state, active, runs, limits = take((state, active, runs, limits), ~stops)
        if (is_beyond := abs(move := times(runs.basis, state.trial)) > limits).any():
            move = move.clip(-limits, limits)
        found = objective(runs.rows, runs.centre + move)
        state = lbfgs.advance(state, found.value, along(found.gradient * ~is_beyond, runs.basis))
    return centre + times(basis, point).clip(-furthest, furthest), value, gradient, taken


def _run_scaled(
    objective: Objective, rows: Rows, free: Points, budget: int
) -> tuple[Points, Points, Counts]:
    """Find the scale and run L-BFGS, in turn. Returns the ends, their scales and evaluations."""
    value, gradient, _ = objective(rows, free)
    free, scale, used = free.copy(), np.ones_like(free), np.ones(len(free), int)
    longest, active = 300 + 10 * free.shape[1], np.flatnonzero(np.isfinite(value))
    for _ in range(_SCALED_RUNS):
        if not len(active := active[used[active] < budget]):
            break
        own, centre, before = rows[active], free[active], value[active]
        left = budget - used[active]
        basis, probes = _find_scale(
            objective, Runs(own, centre, scale[active], left), gradient[active]
        )
        runs = Runs(own, centre, basis, np.minimum(left - probes, longest))
        free[active], value[active], slopes, steps = run_lbfgs(
            objective, runs, before, gradient[active], _SMALL_GAIN
        )
        gradient[active], scale[active] = slopes / basis, basis
        used[active] += probes + steps
        active = active[(value[active] - before > _SETTLED) & ~_is_shared(value, rows)[active]]
    return free, scale, used


def _is_shared(value: Numbers, rows: Rows) -> Mask:
    """Whether another search of the same sample has ended as high, which confirms them both."""
    by_sample = value.reshape(rows[-1] + 1, -1)
    return (np.abs(by_sample[:, None] - by_sample[..., None]) < _SAME).sum(axis=2).ravel() > 1


def _find_scale(objective: Objective, runs: Runs, gradient: Points) -> tuple[Points, Counts]:
    """Improve on each diagonal basis until it is settled. Also returns the evaluations."""
    scale, used, active = runs.basis.copy(), np.zeros_like(runs.limit), np.arange(len(gradient))
    is_bounded = objective.target.layout.is_bounded
    for number in range(scaling.MAX_PASSES):
        if not len(active := active[used[active] + scaling.PROBES < runs.limit[active]]):
            break
        centre, before = runs.centre[active], scale[active]
        probed = objective(runs.rows[active], scaling.probes(centre, before, number)).gradient
        changes = probed - gradient[active, None]
        scale[active], is_settled = scaling.rescale(centre, before, changes, is_bounded)
        used[active] += scaling.PROBES
        active = active[~is_settled]
    return scale, used


def _ranking(objective: Objective, rows: Rows, free: Points) -> Int[np.ndarray, "sample start"]:
    """Each sample's ends from the highest down. A spike comes after every other that is finite."""
    value, _, values = objective(rows, free)
    targets = objective.targets
    params = targets.layout.params(values, take(targets.start, rows))
    merit = np.where(targets.model._is_spike(params), np.minimum(value, -1e300), value)
    merit = merit.reshape(len(targets.origin), -1)
    # Of ends at one maximum, or at its copies under other labels, rounding shouldn't choose.
    is_best = merit >= merit.max(axis=1, keepdims=True) - _SAME
    return np.argsort(np.where(is_best, -np.inf, -merit), axis=1, kind="stable")


def _run_whitened(objective: Objective, ends: Ends, budget: int) -> None:
    """Measure the Hessian and run L-BFGS, in turn, until each end is at a maximum or stalls."""
    free, used, targets = ends.free.copy(), ends.evaluations, objective.targets
    count, n = free.shape
    active, bases, last_steps = np.arange(count), ends.scale[:, :, None] * np.eye(n), 0 * free
    last_bases, gains = bases.copy(), np.zeros(count)
    for runs_left in range(_WHITENED_RUNS, -1, -1):
        free, (value, gradient, values), curvature = _measure(objective, active, free, bases)
        gain, whitening = _newton(np.vecmat(gradient, bases), curvature)
        rose = value > ends.log_density[active]
        for field, new in zip(ends, (free, values, value), strict=False):
            field[active[rose]] = new[rose]
        is_over = rose & (gain < GAIN_TOLERANCE / 100)
        ends.is_plain[active[is_over]] = _is_plain(targets, bases[is_over], curvature[is_over])
        last_bases[active] = bases = bases @ whitening
        gains[active] = gain
        last_steps[active] = np.matvec(bases, np.vecmat(gradient, bases))
        go_on = np.isfinite(gain) & rose & ~is_over & (used[active] < budget)
        if not (runs_left and go_on.any()):
            break
        active, bases = active[go_on], bases[go_on]
        limit = np.minimum(budget - used[active], lbfgs.restart_length(n))
        runs = Runs(active, free[go_on], bases, limit)
        free, _, _, steps = run_lbfgs(objective, runs, value[go_on], gradient[go_on])
        used[active] += steps
    if len(plain := np.flatnonzero(ends.is_plain)):
        gradient = _polish(objective, ends, plain, ends.free[plain] + last_steps[plain])
        # A kink or rounding can pass for curvature in differences, but not in a Newton step.
        left = np.sum(np.vecmat(gradient, last_bases[plain]) ** 2, axis=1) / 2
        ends.is_plain[plain] = left < _LEFT_BY_NEWTON * gains[plain] + _NO_GAIN


def _polish(objective: Objective, ends: Ends, rows: Rows, free: Points) -> Points:
    """Move these ends to points next to them, unless that loses more than rounding or is barred.

    Returns the gradient at those points.
    """
    value, gradient, values = objective(rows, free)
    is_better = value >= ends.log_density[rows] - lbfgs.rounding(value)
    if objective.target.reflects:
        is_better &= (take(objective.targets, rows).reflect(free, values) == free).all(axis=1)
    for field, new in zip(ends, (free, values, value), strict=False):
        field[rows[is_better]] = new[is_better]
    return gradient


def _measure(
    objective: Objective, rows: Rows, free: Points, bases: Bases
) -> tuple[Points, Evaluations, Bases]:
    """The points or their admissible images, the objective there, and minus its Hessian.

    The Hessian is along the basis, by forward differences of the gradient.
    """
    found = _around(objective, rows, free, bases)
    if objective.target.reflects:
        images = take(objective.targets, rows).reflect(free, found.values[:, 0])
        if (moved := (images != free).any(axis=1)).any():
            again, free = _around(objective, rows[moved], images[moved], bases[moved]), images
            for field, new in zip(found, again, strict=True):
                field[moved] = new
    curvature = (found.gradient[:, :1] - found.gradient[:, 1:]) @ bases / _DIFFERENCE
    return free, Evaluations._make(x[:, 0] for x in found), (curvature + curvature.mT) / 2


def _around(objective: Objective, rows: Rows, free: Points, bases: Bases) -> Evaluations:
    """At each point, and then a short way from it in each direction of its basis."""
    centre = free[:, None]
    return objective(rows, np.concatenate([centre, centre + _DIFFERENCE * bases.mT], axis=1))


def _newton(slopes: Points, curvature: Bases) -> tuple[Numbers, Bases]:
    """What a Newton step would gain, or NaN; and the change of basis that whitens the curvature."""
    is_finite = np.isfinite(slopes.sum(axis=1) + curvature.sum(axis=(1, 2)))
    unit = np.eye(slopes.shape[1])
    strengths, axes = _principal(np.where(is_finite[:, None, None], curvature, unit))
    strengths = np.abs(strengths)
    gain = np.sum(np.vecmat(slopes, axes) ** 2 / np.maximum(strengths, FLAT), axis=1) / 2
    whitening = axes / np.sqrt(np.maximum(strengths, _LEAST_CURVATURE))[:, None]
    return np.where(is_finite, gain, np.nan), whitening


def _is_plain(targets: Target, bases: Bases, curvature: Bases) -> Mask:
    """Whether the curvature is so strong in every direction that differences can vouch for it."""
    inverse = np.linalg.inv(bases)
    in_free = inverse.mT @ curvature @ inverse
    # A free unit is a logarithm's or the starting value's, so less is a bound, or has no effect.
    # An estimate that starts near zero says nothing of its scale, though.
    least = np.where(targets.layout.is_bounded, 0.1, 0 if targets.starts_close else 1e-7)
    is_curved = (np.diagonal(in_free, axis1=1, axis2=2) > least).all(axis=1)
    return is_curved & (_principal(in_free)[0][:, 0] > WEAK)


def _principal(curvature: Bases) -> tuple[Points, Bases]:
    """Eigenvalues, ascending, and their axes, with each coordinate's own curvature at one."""
    own = np.abs(np.diagonal(curvature, axis1=1, axis2=2))
    scale = np.sqrt(np.maximum(own, _LEAST_CURVATURE**3))
    strengths, axes = np.linalg.eigh(curvature / scale[:, :, None] / scale[:, None])
    return strengths, axes / scale[:, :, None]
