"""Coordinates in which the posterior is close to a standard normal, for samplers to work in."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.inference.optimize.local import local_maxima
from tsjax.inference.optimize.objective import Objective
from tsjax.inference.optimize.search import require_start
from tsjax.inference.progress import Progress
from tsjax.inference.surface import heights
from tsjax.inference.target import Target
from tsjax.models.layout import HostPoint, Point

_MAX_EVALUATIONS = 3000
_DIFFERENCE_STEP = 1e-4
# Free coordinates are in prior standard deviations, and a posterior is rarely three of them wide.
_LEAST_CURVATURE = 0.1
# Chains start further apart than posterior draws would be, so that R-hat can tell if they meet.
_START_SPREAD = 1.5


class Whitened(eqx.Module):
    """The target at free = centre + factor @ position."""

    target: Target
    centre: Point
    factor: Float[Array, "estimated estimated"]

    def free(self, position: Point) -> Point:
        return self.centre + self.factor @ position

    def log_density(self, position: Point) -> Float[Array, ""]:
        return self.target.free_log_density(self.free(position), 1.0)

    def draw_start(self, key: PRNGKeyArray) -> tuple[Point, Float[Array, ""], Point]:
        """A random position where the model works, with its log density and gradient.

        Points far less likely than a normal posterior would make them are passed over: their huge
        gradients can throw a chain into a mode of no weight.
        """
        top, slope = self._evaluate(self.centre)
        lowest = top - _START_SPREAD**2 * (len(self.centre) + 3)
        for attempt in range(200):
            noise = jax.random.normal(jax.random.fold_in(key, attempt), self.centre.shape)
            position = _START_SPREAD * 0.9**attempt * noise
            value, gradient = self._evaluate(self.free(position))
            if value > lowest and np.isfinite(gradient).all():
                return position, value, gradient @ self.factor
        return jnp.zeros_like(self.centre), top, slope @ self.factor

    def _evaluate(self, free: Point) -> tuple[Float[Any, ""], Float[Any, " estimated"]]:
        if not self.target.is_noisy:
            return Objective.of(jax.device_get(self.target), 1.0).at(free)[:2]
        # No sampler uses the gradient of a noisy density.
        return jnp.asarray(heights(self.target, np.asarray(free)[None], 1.0)[0]), 0 * free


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
