"""The log density and its gradient at many points of many samples: all that a search compiles."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from tsjax.inference import curvature, spread
from tsjax.inference.progress import Progress, silent
from tsjax.inference.target import Target
from tsjax.models.layout import HostPoint, Point
from tsjax.programs.padding import padded_length

Rows = Int[np.ndarray, " point"]  # the sample that each point belongs to
Points = Float[np.ndarray, "point estimated"]

# On a CPU a call has room for so many points, and pays only for those that it is given.
_ROOM_ON_CPU = 128
# A call takes a fraction of a second, so that Ctrl-C is heard and the cores share the points.
_WORK_IN_A_CALL = 2e6


class Evaluations(NamedTuple):
    """At each point. Where the model fails or has no gradient, they begin with -inf and NaN."""

    value: Float[np.ndarray, "*point"]
    gradient: Float[np.ndarray, "*point estimated"]  # in free coordinates
    values: Float[np.ndarray, "*point estimated"]  # the model's own parameters


class Objective:
    """`Target.free_log_density` for a batch of targets, from and to NumPy.

    A CPU takes the points one after another in the same compiled code, so a point's result doesn't
    depend on which others are evaluated with it, or on how many.

    Args:
        jacobian: As in `Target.free_log_density`.
        chunk_size: The most points in one call; by default, what suits the model and the device.
        progress: It is told the calls and gradients so far, and the highest value among them.
        is_brief: Whether one search is all the work, which may not repay optimised machine code.

    Attributes:
        target: The first of `targets`.
    """

    def __init__(
        self,
        targets: Target,
        jacobian: float = 0.0,
        chunk_size: int | None = None,
        *,
        progress: Progress = silent,
        is_brief: bool = False,
    ) -> None:
        self.progress, self._calls, self._count, self._best = progress, 0, 0, -np.inf
        self.targets, self.target, self._offset = targets, spread.take(targets, 0), 0
        count, work = len(targets.origin), curvature.work(self.target)
        self._devices, is_cpu = jax.local_device_count(), jax.default_backend() == "cpu"
        if is_cpu:
            own = max(1, min(_ROOM_ON_CPU, int(_WORK_IN_A_CALL // work)))
            self._size = chunk_size or self._devices * own
            self._room = spread.chunk_size(10**9, 0, max(self._size, self._devices * _ROOM_ON_CPU))
        else:
            points = padded_length(count * targets.firsts.shape[1], 1)
            self._size = self._room = spread.chunk_size(points, 200 * work, chunk_size)
        self._no_rows = np.full(self._room, -1, np.int32)
        self._program = _in_turn if is_cpu else _at_once
        if is_brief and curvature.is_brief(self.target):
            self._program = self._program.rough
        self._batch, self._jacobian = targets, np.float64(jacobian)
        self._compiled: list[Callable] = []  # Shared with the copies that `only` makes.

    @classmethod
    def of(
        cls,
        target: Target,
        jacobian: float = 0.0,
        progress: Progress = silent,
        *,
        is_brief: bool = True,
    ) -> "Objective":
        """For one target, as a batch of one."""
        batch = jax.tree.map(lambda x: np.asarray(x)[None], target)
        return cls(batch, jacobian, progress=progress, is_brief=is_brief)

    def only(self, row: int) -> "Objective":
        """For one of the samples, on the same compiled code."""
        own = copy.copy(self)
        own.targets, own.target = (spread.take(self.targets, x) for x in (slice(row, row + 1), row))
        own._offset += row
        return own

    def __call__(self, rows: Rows, free: Float[np.ndarray, "point *more estimated"]) -> Evaluations:
        """At one point for each entry of `rows`, or at several."""
        n, points = free.shape[-1], free.reshape(-1, free.shape[-1])
        rows = (rows + self._offset).repeat(len(points) // len(rows))
        if not self._compiled:
            self._compiled.append(self._compile(rows, points))
        if len(points) <= self._size:
            table = self._run(rows, points)
        else:
            parts = [slice(first, first + self._size) for first in range(0, len(rows), self._size)]
            table = np.concatenate(
                spread.on_threads(lambda x: self._run(rows[x], points[x]), parts, self._devices)
            )
        if self.progress is not silent:
            self._report(table[:, 0])
        table = table.reshape(*free.shape[:-1], -1)
        return Evaluations(table[..., 0], table[..., 1 : n + 1], table[..., n + 1 :])

    def at(self, free: HostPoint | Point) -> Evaluations:
        """At one point, for `target`."""
        return Evaluations._make(x[0] for x in self(np.zeros(1, int), np.asarray(free)[None]))

    def _report(self, values: Float[np.ndarray, " point"]) -> None:
        """A call advances every search by one iteration."""
        self._calls, self._count = self._calls + 1, self._count + len(values)
        self._best = max(self._best, values.max())
        news = f"iteration {self._calls:,}, best objective {self._best:.4f}"
        self.progress(f"searching: {news}", self._count)

    def _compile(self, rows: Rows, points: Points) -> Callable:
        """The program for calls like this one, with the whole batch on the devices."""
        self.progress("compiling the gradient")
        count, no_points = len(self._batch.origin), self._filled(rows[:0], points[:0])
        # Repeats make up a power of two, so that few sizes of batch compile.
        held = spread.take(self._batch.uncalibrated(), np.arange(padded_length(count, 1)) % count)
        shared = spread.on_each_device((held, self._jacobian))
        run = functools.partial(self._program.specialized(*shared, *no_points), *shared)
        if len(points) > self._size:
            run(*no_points)  # It compiles now, and not in each of the threads that share it.
        return run

    def _run(self, rows: Rows, points: Points) -> Float[np.ndarray, "point column"]:
        table = np.asarray(self._compiled[0](*self._filled(rows, points)))
        return table[self._slots(len(rows))].copy()

    def _filled(self, rows: Rows, points: Points) -> tuple[Any, Any]:
        """With row -1 in the slots that are left over."""
        all_rows, all_points = self._no_rows.copy(), np.zeros((self._room, points.shape[1]))
        slots = self._slots(len(rows))
        all_rows[slots], all_points[slots] = rows, points
        filled = all_rows, all_points
        return filled if self._devices == 1 else spread.on_devices(filled)

    def _slots(self, count: int) -> slice | Int[np.ndarray, " point"]:
        """Points are dealt to the devices like cards, and fill each from its first slot."""
        if self._devices == 1:
            return slice(count)
        return np.arange(self._room).reshape(self._devices, -1).T.ravel()[:count]


def _evaluate(targets: Target, jacobian: Array, row: Array, free: Point) -> Float[Array, " column"]:
    # The barrier keeps XLA from arranging the arithmetic differently for a batch of one.
    target, free = lax.optimization_barrier((spread.take(targets, row), free))

    def log_density(free: Point) -> tuple[Array, Point]:
        values, log_jacobian = target.constrain(free)
        return target.log_density(values) + jacobian * log_jacobian, values

    (value, values), gradient = jax.value_and_grad(log_density, has_aux=True)(free)
    works = jnp.isfinite(value + gradient.sum())
    value, gradient = jnp.where(works, value, -jnp.inf), jnp.where(works, gradient, jnp.nan)
    return jnp.concatenate([value[None], gradient, values])


def _gradients(
    targets: Target, jacobian: Array, rows: Int[Array, " slot"], free: Float[Array, "slot n"]
) -> Float[Array, "slot column"]:
    def fill(slot: Array, table: Array) -> Array:
        row, point = (lax.dynamic_index_in_dim(x, slot, keepdims=False) for x in (rows, free))
        return lax.dynamic_update_index_in_dim(
            table, _evaluate(targets, jacobian, row, point), slot, 0
        )

    blank = jnp.zeros((len(rows), 1 + 2 * free.shape[1]), free.dtype)
    return lax.fori_loop(0, (rows >= 0).sum(), fill, blank)


_in_turn, _at_once = spread.sharded(_gradients, shared=2), spread.batched(_evaluate, shared=2)
