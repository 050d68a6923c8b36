"""Coordinates in which the posterior is close to a standard normal, for samplers to work in."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.inference.optimize.local import local_maxima
from tsjax.inference.optimize.objective import Objective
from tsjax.inference.optimize.search import require_start
from tsjax.inference.progress import Progress
from tsjax.inference.surface import heights
from tsjax.inference.target import Target
from tsjax.models.layout import HostPoint, Point
from tsjax.programs import run_once

_MAX_EVALUATIONS = 3000
_DIFFERENCE_STEP = 1e-4
# Free coordinates are in prior standard deviations, and a posterior is rarely three of them wide.
_LEAST_CURVATURE = 0.1
# Chains start further apart than posterior draws would be, so that R-hat can tell if they meet.
_START_SPREAD = 1.5


class Start(NamedTuple):
    """Where a chain begins, and the key for its moves."""

    position: Float[Any, " estimated"]
    log_density: Float[Any, ""]
    gradient: HostPoint
    key: PRNGKeyArray


class Whitened(eqx.Module):
    """The target at free = centre + factor @ position."""

    target: Target
    centre: Point
    factor: Float[Array, "estimated estimated"]

    def free(self, position: Point) -> Point:
        return self.centre + self.factor @ position

    def log_density(self, position: Point) -> Float[Array, ""]:
        return self.target.free_log_density(self.free(position), 1.0)

    def draw_starts(self, key: PRNGKeyArray, chains: int) -> list[Start]:
        """For each chain, a random position where the model works.

        Points far less likely than a normal posterior would make them are passed over: their huge
        gradients can throw a chain into a mode of no weight.
        """
        at, centre = self._starter(), np.asarray(self.centre)

        def draw(chain: int) -> Start:
            start_key, own = run_once(_keys_of, key, chain)
            top = at(0 * centre, own)
            lowest = top.log_density - _START_SPREAD**2 * (len(centre) + 3)
            for attempt in range(200):
                noise = run_once(_noise, start_key, attempt, size=len(centre))
                start = at(_START_SPREAD * 0.9**attempt * noise, own)
                if start.log_density > lowest and np.isfinite(start.gradient).all():
                    return start
            return top

        return list(map(draw, range(chains)))

    def refitted(
        self, free: Float[np.ndarray, "chain draw estimated"], key: PRNGKeyArray
    ) -> tuple["Whitened", list[Start]]:
        """Whitened by the covariance of these draws instead, and where each chain goes on."""
        centre, factor = jax.device_get((self.centre, self.factor))
        chains = [own[np.isfinite(own).all(axis=1)] for own in free]
        positions = np.linalg.solve(factor, (np.vstack([centre, *chains]) - centre).T)
        # The curvature at the mode counts as a draw for each parameter.
        n, count = positions.shape
        variances, axes = np.linalg.eigh(
            (count * np.cov(positions, bias=True) + n * np.eye(n)) / (count + n)
        )
        lasts = [own[-1] if len(own) else centre for own in chains]
        factor = factor @ (axes * np.sqrt(variances) @ axes.T)
        density = jax.device_put(Whitened(self.target, centre, factor))
        at = density._starter()
        return density, [
            at(np.linalg.solve(factor, last - centre), run_once(_keys_of, key, chain)[1])
            for chain, last in enumerate(lasts)
        ]

    def _starter(self) -> Callable[[HostPoint, PRNGKeyArray], Start]:
        target, centre, factor = jax.device_get((self.target, self.centre, self.factor))
        objective = None if target.is_noisy else Objective.of(target, 1.0)

        def at(position: HostPoint, own: PRNGKeyArray) -> Start:
            free = centre + factor @ position
            if objective is None:  # No sampler uses the gradient of a noisy density.
                return Start(position, heights(target, free[None], 1.0)[0], 0 * free, own)
            value, gradient, _ = objective.at(free)
            return Start(position, value, gradient @ factor, own)

        return at


@np.errstate(all="ignore")
def whiten(target: Target, progress: Progress) -> tuple[HostPoint, Float[np.ndarray, "n n"]]:
    """The centre and the factor: the mode of the free coordinates' density, and its curvature.

    Neither need be exact for a sampler to be right, so the Hessian is taken by differences of the
    compiled gradient; the exact one would cost more to compile than the sampler does.
    """
    objective = Objective.of(target, 1.0, progress)
    end = require_start(target, local_maxima(objective, target.firsts[None], _MAX_EVALUATIONS))
    centre, slope = end.free, objective.at(end.free).gradient

    def column(shift: np.ndarray) -> np.ndarray:
        # The mode may touch a region where the model fails: then use the other side.
        for side in (1, -1):
            value, gradient, _ = objective.at(centre + side * shift)
            if np.isfinite(value):
                return side * (slope - gradient) / shift.max()
        return shift / shift.max()

    # A vague prior makes a free unit many posterior deviations, so work in the search's own scale.
    shifts = np.diag(_DIFFERENCE_STEP * np.minimum(1, end.scale))
    curvature = np.array([column(shift) for shift in shifts])
    units = np.maximum(np.abs(np.diag(curvature)), _LEAST_CURVATURE) ** -0.5
    strengths, axes = np.linalg.eigh((curvature + curvature.T) / 2 * np.outer(units, units))
    least = _LEAST_CURVATURE * units**2 @ axes**2
    # The symmetric root keeps each coordinate near one parameter, which suits a diagonal metric.
    factor = units[:, None] * (axes / np.sqrt(np.maximum(np.abs(strengths), least)) @ axes.T)
    return centre, factor


def _keys_of(key: PRNGKeyArray, chain: Array) -> tuple[PRNGKeyArray, ...]:
    return tuple(jax.random.split(jax.random.fold_in(key, chain)))


def _noise(key: PRNGKeyArray, attempt: Array, *, size: int) -> Point:
    return jax.random.normal(jax.random.fold_in(key, attempt), (size,))
