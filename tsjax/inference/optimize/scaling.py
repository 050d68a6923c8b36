"""A scale for each coordinate that gives the Hessian's rows one size, so that units don't matter.

A pass takes the gradient at a few points nearby, however many parameters there are. Passes repeat
until the scale is settled. As in `lbfgs`, the arrays are NumPy's or JAX's, with any leading axes.
"""

import functools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from tsjax.inference.optimize.lbfgs import Flag, Vector

MAX_PASSES, PROBES = 8, 4

_PROBE_LENGTH = 1e-3
# How far a line search may open in a bounded coordinate, whose map is flat further out.
REACH = 3.0
# Without a limit, a parameter of no effect would be scaled up until rounding gave it one.
_WIDEST = 1e6

Probes = Float[Any, "*search probe n"]
Bounded = Bool[np.ndarray, " n"]  # Such coordinates are logarithms or the like, of natural unit.


def probes(point: Vector, scale: Vector, number: Any) -> Probes:
    """Where pass `number` takes the gradient."""
    signs = point.__array_namespace__().asarray(_signs(point.shape[-1]))[number]
    return point[..., None, :] + _PROBE_LENGTH * scale[..., None, :] * signs


def rescale(
    point: Vector, scale: Vector, changes: Probes, is_bounded: Bounded
) -> tuple[Vector, Flag]:
    """A better scale, and whether it is settled, from the gradient's change at each probe.

    A change is NaN where the model fails. If it fails at all the probes, they were too far out.
    """
    xp = point.__array_namespace__()
    works = xp.isfinite(changes).all(axis=-1, keepdims=True)
    squares = xp.where(works, scale[..., None, :] * changes / _PROBE_LENGTH, 0) ** 2
    count = works.sum(axis=-2)
    row_sizes = xp.sqrt(squares.sum(axis=-2) / xp.maximum(count, 1))
    factor = xp.where(row_sizes > 0, row_sizes.clip(1e-6, 1e8) ** -0.5, xp.where(count, 1, 0.1))
    widest = xp.where(is_bounded, 1, _WIDEST * xp.maximum(1, abs(point)))
    better = xp.minimum(scale * factor, widest)
    return better, ((better < 2 * scale) & (scale < 2 * better)).all(axis=-1)


def reach(scale: Vector, is_bounded: Bounded) -> Vector:
    """The longest opening step of a line search, in units of the scale."""
    return scale.__array_namespace__().where(is_bounded, REACH / scale, np.inf)


@functools.lru_cache(maxsize=16)
def _signs(n: int) -> Float[np.ndarray, "pass probe n"]:
    """Random columns of a Hadamard matrix, which measure the rows exactly if n is at most four."""
    random, pair = np.random.default_rng(0), np.array([[1.0, 1], [1, -1]])
    hadamard = np.kron(pair, pair)
    return np.array(
        [
            hadamard[:, random.permutation(n) % PROBES] * random.choice([-1, 1], n)
            for _ in range(MAX_PASSES)
        ]
    )
