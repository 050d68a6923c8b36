"""The tailored randomised-block Metropolis sampler of Chib and Ramamurthy (2010).

Each iteration splits the parameters into random blocks. A block is proposed from a Student t at its
conditional mode, scaled by the curvature there. Where they find that mode by simulated annealing,
the exact gradient lets a few quasi-Newton steps do. The search starts from a point that depends
only on the other blocks, so the proposal is independent of the block's own value, however rough
the search is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from tsjax.inference.chains import Draws, Run, host_random, iterations, run_chains
from tsjax.inference.optimize.objective import Objective
from tsjax.inference.target import Target
from tsjax.inference.whitening import Start, Whitened
from tsjax.models.layout import HostPoint, Point

NEW_BLOCK, DEGREES_OF_FREEDOM = 0.15, 10

_MOST_EVALUATIONS, _CLOSE_ENOUGH = 8, 0.02  # the latter in log density
_DIFFERENCE = 1e-3  # conditional standard deviations

Vector = Float[np.ndarray, " block"]
Matrix = Float[np.ndarray, "block block"]
Conditional = Callable[[Vector], tuple[float, Vector]]


class _Chain(NamedTuple):
    free: HostPoint
    log_density: Any
    key: PRNGKeyArray


def run_tailored(density: Whitened, key: PRNGKeyArray, run: Run) -> Draws:
    target, centre = jax.device_put(density.target), np.asarray(density.centre)
    objective = Objective.of(target, 1.0, is_brief=False)
    precision = np.linalg.inv(density.factor @ density.factor.T)

    def start(own: Start) -> _Chain:
        free = centre + np.asarray(density.factor) @ own.position
        return _Chain(free, np.asarray(own.log_density), own.key)

    def iterate(chain: _Chain, iteration: int) -> tuple[_Chain, tuple]:
        random, rates = host_random(chain.key, iteration), []
        cuts = 1 + np.flatnonzero(random.uniform(size=len(centre) - 1) < NEW_BLOCK)
        for block in np.split(random.permutation(len(centre)), cuts):
            chain, rate = _update(objective, centre, precision, chain, block, random)
            rates.append(rate)
        values, log_jacobian = jax.device_get(_constrain(target, chain.free))
        stats = {"lp": chain.log_density - log_jacobian, "acceptance_rate": np.mean(rates)}
        return chain, (values, stats)

    def advance(chain: _Chain, block: Int[np.ndarray, " iteration"]) -> tuple[_Chain, tuple]:
        outputs = []
        for iteration in block.tolist():
            chain, output = iterate(chain, iteration)
            outputs.append(output)
        return chain, jax.tree.map(lambda *x: np.stack(x), *outputs)

    return run_chains(
        advance, list(map(start, density.draw_starts(key, run.chains))), list(iterations(run)), run
    )


def _update(
    objective: Objective,
    centre: HostPoint,
    precision: Matrix,
    chain: _Chain,
    block: np.ndarray,
    random: np.random.Generator,
) -> tuple[_Chain, float]:
    """One Metropolis step, in the units of the block's normal approximation given the rest."""
    whitener = np.linalg.cholesky(precision[np.ix_(block, block)]).T
    factor, origin = np.linalg.inv(whitener), chain.free.copy()
    origin[block] = centre[block]
    origin[block] -= factor @ factor.T @ precision[block] @ (origin - centre)

    def point(step: Vector) -> HostPoint:
        free = origin.copy()
        free[block] += factor @ step
        return free

    def conditional(step: Vector) -> tuple[float, Vector]:
        value, gradient, _ = objective.at(point(step))
        if not np.isfinite(value):
            return -np.inf, 0 * step
        return float(value), gradient[block] @ factor

    mode, root = _tailor(conditional, len(block))
    spread = np.sqrt(DEGREES_OF_FREEDOM / random.chisquare(DEGREES_OF_FREEDOM))
    proposal = mode + np.linalg.solve(root, spread * random.normal(size=len(block)))

    def log_proposal(step: Vector) -> float:
        distance = np.sum((root @ (step - mode)) ** 2)
        return -(DEGREES_OF_FREEDOM + len(block)) / 2 * np.log1p(distance / DEGREES_OF_FREEDOM)

    value, present = conditional(proposal)[0], whitener @ (chain.free - origin)[block]
    rate = np.exp(
        min(0, value - chain.log_density + log_proposal(present) - log_proposal(proposal))
    )
    is_accepted = random.uniform() < rate
    return chain._replace(free=point(proposal), log_density=value) if is_accepted else chain, rate


def _tailor(conditional: Conditional, size: int) -> tuple[Vector, Matrix]:
    """The mode by BFGS from zero, and a root of the curvature there."""
    mode, inverse, length = np.zeros(size), np.eye(size), 1.0
    height, slope = conditional(mode)
    for _ in range(_MOST_EVALUATIONS):
        step = length * inverse @ slope
        if step @ slope < 2 * _CLOSE_ENOUGH:
            break
        value, gradient = conditional(mode + step)
        if not value > height:
            length /= 3
            continue
        if (bend := (change := slope - gradient) @ step) > 0:
            turn = np.eye(size) - np.outer(step, change) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        mode, height, slope, length = mode + step, value, gradient, 1.0

    nearby = [conditional(mode + _DIFFERENCE * axis) for axis in np.eye(size)]
    if not np.isfinite([height, *(value for value, _ in nearby)]).all():
        return mode, np.eye(size)
    curvature = np.array([slope - gradient for _, gradient in nearby]) / _DIFFERENCE
    strengths, axes = np.linalg.eigh(curvature + curvature.T)
    return mode, np.sqrt(np.maximum(np.abs(strengths) / 2, 0.05))[:, None] * axes.T


@jax.jit
def _constrain(target: Target, free: Point) -> tuple:
    return target.constrain(free)
