"""The top of a noisy density, from polynomials fitted to its values at scattered points.

A particle likelihood jumps as its parameters move, and its score is far noisier than its value, so
a line search would stall. Here each round scatters points about a standard error wide, fits a
polynomial by least squares, and takes its Newton step and its curvature as the next centre and
scale. Once those stop changing, the rounds grow until the noise has averaged out.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from tsjax.inference.chains import host_random
from tsjax.inference.curvature import Matrix
from tsjax.inference.optimize.search import start_failure
from tsjax.inference.population import Points, at_each
from tsjax.inference.progress import Progress
from tsjax.inference.target import Scalar, Target
from tsjax.models.layout import HostPoint, Point

_MOST_ROUNDS, _MOST_TERMS, _REPEATS = 40, 350, 16
# In free coordinates, which are logarithms and the like, or prior standard deviations.
_FIRST_SCALE, _WIDEST = 0.2, 3.0
# With no more error than this, a curvature near one is real.
SHARP = 0.35


class Surface(NamedTuple):
    """The top is at `centre`, and `factor` has the principal axes, each a standard error long.

    Attributes:
        step: The length of the last Newton step, in standard errors.
        is_flat: Which axes show no curvature, however long they grow.
    """

    centre: HostPoint
    factor: Matrix
    step: float = math.inf
    is_flat: np.ndarray | None = None
    converged: bool = False

    @classmethod
    def at_start(cls, target: Target) -> "Surface":
        return cls(np.zeros(len(target.names)), _FIRST_SCALE * np.eye(len(target.names)))


class Survey(NamedTuple):
    """How a search looks at the density.

    Attributes:
        spread: Of its points, in standard errors.
        degree: Of its polynomial, unless that has too many terms. Two averages the density's shape
            over the points; more finds the slope and the curvature at their centre.
        precision: The largest error that noise may leave in a curvature, as a share of it.
    """

    spread: float
    degree: int
    precision: float


class _Quadratic(NamedTuple):
    axes: Matrix
    slopes: HostPoint
    curvatures: HostPoint
    misfit: float
    gain: float  # about the largest error in a curvature, for noise of size one


def heights(target: Target, points: Points, jacobian: float) -> Float[np.ndarray, " point"]:
    """`free_log_density`, with independent noise even where a point is repeated."""
    found = at_each(_height, target, jacobian, (points, np.arange(len(points), dtype=np.uint32)))
    return np.where(np.isfinite(found), found, -np.inf)


def climb_surface(
    target: Target,
    surface: Surface,
    jacobian: float,
    survey: Survey,
    budget: int,
    progress: Progress,
) -> Surface:
    size, spent, surface = len(surface.centre), 0, surface._replace(converged=False)
    terms = _terms(size, survey.degree)
    count = max(32, 2 * len(terms))  # of mirrored pairs
    for turn in range(_MOST_ROUNDS):
        progress(f"searching: iteration {turn + 1}, {spent:,} likelihoods", spent)
        if spent and spent + 2 * count > budget:
            break
        moves = host_random(_key(target), turn).normal(size=(count, size))
        moves *= (
            survey.spread * np.minimum(1, (size**0.5 + 1) / np.linalg.norm(moves, axis=1))[:, None]
        )
        surface, blur = _round(target, surface, jacobian, np.vstack([moves, -moves]), terms)
        spent += 2 * count + _REPEATS
        if blur <= survey.precision:
            return surface._replace(converged=True)
        if math.isfinite(blur):
            count = math.ceil(count * min(4, 1.3 * (blur / survey.precision) ** 2))
    return surface


def _round(
    target: Target, surface: Surface, jacobian: float, moves: Points, terms: list[tuple[int, ...]]
) -> tuple[Surface, float]:
    """The next surface; and the error in its curvature, which is infinite unless it has settled."""
    (centre, factor), size = surface[:2], len(surface.centre)

    def at(moves: Points) -> Float[np.ndarray, " point"]:
        return heights(target, centre + moves @ factor.T, jacobian)

    moves = np.vstack([np.zeros((_REPEATS, size)), moves])
    if not (works := np.isfinite(found := at(moves))).any():
        raise start_failure(target)
    best, repeats = moves[found.argmax()], found[:_REPEATS][works[:_REPEATS]]
    if works.mean() < 0.6 or len(repeats) < 2:
        return Surface(centre + factor @ best / 2, factor / 2), math.inf

    noise, fit = repeats.std(ddof=1), _regress(moves[works], found[works], terms)
    is_rough = fit.misfit > 2 * noise + size / 2 + 1
    blur = fit.gain * (noise if is_rough else fit.misfit)
    # As far as noise could explain it, a curvature is taken to be the last one.
    firm = np.abs(fit.curvatures - np.clip(fit.curvatures - 1, -blur, blur) * min(0.5, blur**2))
    step = fit.axes @ (fit.slopes / np.maximum(firm, 1 / 4))
    length = float(np.linalg.norm(step))
    if is_rough or length > 1:
        trials = np.vstack([np.outer(0.6 ** np.arange(7), step), best])
        tried = at(trials.repeat(4, axis=0)).reshape(-1, 4).mean(axis=1)
        step = trials[tried.argmax()] * (tried.max() > -np.inf)

    axes = factor @ fit.axes / np.sqrt(np.clip(firm, 1 / 4, 100)) / (1 + is_rough)
    lengths = np.linalg.norm(axes, axis=0)
    axes /= np.maximum(lengths / (_WIDEST * (1 + np.linalg.norm(centre))), 1)
    is_flat = (fit.curvatures < 1 / 4) & (lengths > _WIDEST)
    # A blurred round may miss by as much as its noise explains, so that the next one is larger.
    slack = blur * (blur > SHARP)
    is_scaled = (fit.curvatures > 0.6 - slack) & (fit.curvatures < 1.7 + slack)
    is_settled = not is_rough and is_scaled.all() and length < 0.3 + slack
    return Surface(centre + factor @ step, axes, length, is_flat), blur if is_settled else math.inf


def _terms(size: int, degree: int) -> list[tuple[int, ...]]:
    """The coordinates that each term of the polynomial multiplies, from the lowest degree up."""
    while degree > 2 and math.comb(size + degree, degree) > _MOST_TERMS:
        degree -= 1
    each = (itertools.combinations_with_replacement(range(size), d) for d in range(degree + 1))
    return list(itertools.chain(*each))


def _regress(
    moves: Points, found: Float[np.ndarray, " point"], terms: list[tuple[int, ...]]
) -> _Quadratic:
    size, found = moves.shape[1], found - found.max()
    design = np.column_stack([moves[:, list(term)].prod(axis=1) for term in terms])
    inverse = np.linalg.inv(design.T @ design)
    coefficients, upper = inverse @ (found @ design), np.zeros((size, size))
    upper[np.triu_indices(size)] = coefficients[size + 1 : math.comb(size + 2, 2)]
    curvatures, axes = np.linalg.eigh(-upper - upper.T)
    misfit = np.linalg.norm(found - design @ coefficients) / math.sqrt(len(found) - len(terms))
    squares = [terms.index((i, i)) for i in range(size)]
    gain = math.sqrt(8 * np.diag(inverse)[squares].sum())
    return _Quadratic(axes, coefficients[1 : size + 1] @ axes, curvatures, float(misfit), gain)


def _key(target: Target) -> Array:
    assert target.key is not None
    return jax.random.wrap_key_data(target.key)


def _height(target: Target, jacobian: Scalar, member: tuple[Point, Array]) -> Scalar:
    key = jax.random.fold_in(_key(target), member[1])
    own = dataclasses.replace(target, key=jax.random.key_data(key))
    return own.free_log_density(member[0], jacobian)
