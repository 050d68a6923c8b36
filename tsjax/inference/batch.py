"""Maximum likelihood on many samples at once."""

import contextlib
import math
import operator
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.inference import curvature
from tsjax.inference.curvature import Quadratic
from tsjax.inference.peak import Peak, ascend_from_each, assess, barely_curved, find_peak
from tsjax.inference.progress import Progress, silent
from tsjax.inference.target import Target
from tsjax.models.layout import HostPoint, Point

# A chunk waits for its slowest member, and its second derivatives must fit in memory.
_MOST_MEMBERS, _MOST_NUMBERS = 100, 5e6
# So a member that needs more evaluations than this goes on alone.
_BATCH_EVALUATIONS = 300


def find_peaks(targets: Sequence[Target], max_evaluations: int, progress: Progress) -> list[Peak]:
    """The targets must differ only in their arrays. A sample that can't start has height -inf."""
    budget = min(max_evaluations, _BATCH_EVALUATIONS)
    progress("compiling the search")
    ends = _in_chunks(_search, targets, [budget] * len(targets), progress, "searching")
    exact = [target.by(curvature.second_order_routes(targets[0])[-1]) for target in targets]
    expansions = _in_chunks(_expand, exact, [values for _, values, _ in ends], progress, "judging")
    peaks = []
    for target, (free, _, used), quadratic in zip(targets, ends, expansions, strict=True):
        peak = assess(target, free, quadratic._replace(height=float(quadratic.height)))
        in_doubt = peak.verdict.is_doubtful or len(barely_curved(target, quadratic))
        if in_doubt or (not peak.verdict.converged and used < max_evaluations):
            with contextlib.suppress(ModelError):
                peak = find_peak(target, [free], max(1, max_evaluations - used), silent)
        peaks.append(peak)
    return peaks


def scores(
    targets: Sequence[Target], values: Sequence[HostPoint]
) -> list[Float[np.ndarray, "time estimated"]]:
    route = curvature.second_order_routes(targets[0])[-1]
    return _in_chunks(_scores, [target.by(route) for target in targets], values, silent, "")


def _in_chunks(
    function: Callable, targets: Sequence[Target], extras: Sequence, progress: Progress, stage: str
) -> list:
    """`function(target, extra)` for each member, in batches of one size."""
    count, each = len(targets), curvature.work(targets[0]) * len(targets[0].names)
    size = math.ceil(count / math.ceil(count / max(1, min(_MOST_MEMBERS, _MOST_NUMBERS // each))))
    results: list = []
    for first in range(0, count, size):
        members = [(targets[i], extras[i]) for i in np.minimum(first + np.arange(size), count - 1)]
        batch = jax.device_get(function(*jax.tree.map(lambda *x: np.stack(x), *members)))
        results += [jax.tree.map(operator.itemgetter(i), batch) for i in range(size)]
        progress(stage, min(first + size, count), count)
    return results[:count]


@jax.jit
@jax.vmap
def _search(target: Target, max_evaluations: int) -> tuple[Point, Point, Array]:
    state = ascend_from_each(target, target.firsts, max_evaluations)
    return state.point, target.constrain(state.point)[0], state.evaluations


@jax.jit
@jax.vmap
def _expand(target: Target, values: Point) -> Quadratic:
    rows, gradient, height = curvature.hessian_rows(target, values, jnp.eye(len(values)))
    return Quadratic._make([values, height, gradient, (rows + rows.T) / 2])


@jax.jit
@jax.vmap
def _scores(target: Target, values: Point) -> Float[Array, "time estimated"]:
    return curvature.score_rows(target, values, jnp.eye(len(values)))[0].T
