"""Spreading independent members of a batch over cores, devices and machines.

Each process of a `jax.distributed` run takes its own share, and they meet only at the end, so none
waits for another's slow members. A process shards each chunk over its devices. A CPU is one device
however many cores it has, so there chunks run on threads.
"""

import contextlib
import functools
import importlib
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.extend.core import subjaxprs
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from threadpoolctl import ThreadpoolController

from tsjax.precision import in_float64
from tsjax.programs import Program, usable_cores

Tree = TypeVar("Tree")

_AXIS = PartitionSpec("member")
# What one chunk may hold on a device, and the arrays of a block of samples in the host's memory.
_CHUNK_BYTES, _BLOCK_BYTES = 2**28, 2**25
# A chunk waits for its slowest member, and on a CPU a wider one is no faster.
_WIDEST_ON_CPU, _WIDEST = 128, 4096
_CHUNKS_IN_A_BLOCK = 8


def take(tree: Tree, members: Any) -> Tree:
    """Index the leading axis of every array."""
    return jax.tree.map(operator.itemgetter(members), tree)


def join(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def batched(function: Callable, shared: int = 0, in_turn: bool = False) -> Program:
    """Compile `function` over a leading axis, which the devices split without communicating.

    The first `shared` arguments have no such axis. With `in_turn`, a device takes its members one
    after another, so that each pays only for its own loops and branches.
    """

    def one_by_one(*arguments: Any) -> Any:
        return jax.lax.map(lambda own: function(*arguments[:shared], *own), arguments[shared:])

    @functools.wraps(function)
    def over_members(*arguments: Any) -> Any:
        own = len(arguments) - shared
        mapped = one_by_one if in_turn else jax.vmap(function, (None,) * shared + (0,) * own)
        return mapped(*arguments)

    return sharded(over_members, shared)


def sharded(function: Callable, shared: int) -> Program:
    """Like `batched`, for a function that takes a device's members with their leading axis."""

    @functools.wraps(function)
    def over_devices(*arguments: Any) -> Any:
        if (mesh := _mesh()).size == 1:
            return function(*arguments)
        specs = (PartitionSpec(),) * shared + (_AXIS,) * (len(arguments) - shared)
        return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=_AXIS, check_vma=False)(
            *arguments
        )

    return Program(over_devices)


def chunk_size(
    count: int, bytes_each: float, wanted: int | None = None, widest_on_cpu: int = _WIDEST_ON_CPU
) -> int:
    """How many of `count` members to run at once: a whole number for each device."""
    devices = _mesh().size
    if wanted is None:
        widest = min(_widest(), widest_on_cpu) if jax.default_backend() == "cpu" else _widest()
        wanted = devices * int(max(1, min(widest, _CHUNK_BYTES // max(bytes_each, 1))))
    return devices * math.ceil(min(count, wanted) / devices)


def footprint(function: Callable, *arguments: Any) -> tuple[Any, int]:
    """The shapes of a result, and the bytes that one call would hold if it freed no array."""

    def total(jaxpr: Any) -> int:
        arrays = [x.aval for equation in jaxpr.eqns for x in equation.outvars]
        return sum(8 * math.prod(getattr(x, "shape", ())) for x in arrays) + sum(
            map(total, subjaxprs(jaxpr))
        )

    traced, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    return shapes, total(traced.jaxpr)


def on_devices(chunk: Tree) -> Tree:
    """A single CPU reads NumPy's arrays in less time than it takes to put them there."""
    if (mesh := _mesh()).size > 1:
        return jax.device_put(chunk, NamedSharding(mesh, _AXIS))
    return chunk if jax.default_backend() == "cpu" else jax.device_put(chunk)


def on_each_device(shared: Tree) -> Tree:
    """A copy of what all the members share, so that many calls needn't each transfer it."""
    if (mesh := _mesh()).size > 1:
        return jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))
    return jax.device_put(shared)


def in_chunks(run: Callable[..., Tree], size: int, *arguments: Any) -> Tree:
    """`run` on each chunk of the members, from and to NumPy. The last chunk repeats a member."""
    count = len(jax.tree.leaves(arguments)[0])

    def one_chunk(first: int) -> Tree:
        last = first + size
        members = slice(first, last) if last <= count else np.arange(first, last).clip(0, count - 1)
        return jax.device_get(run(*on_devices(take(arguments, members))))

    return take(join(on_threads(one_chunk, range(0, count, size), _mesh().size)), slice(count))


def blocks(members: np.ndarray, bytes_each: float, wanted_chunk: int | None) -> list[np.ndarray]:
    """Parts that are long enough to keep the devices busy, and short enough for the host."""
    longest = min(_CHUNKS_IN_A_BLOCK * _widest(), _BLOCK_BYTES // max(bytes_each, 1))
    longest = max(wanted_chunk or 1, _mesh().size * longest)
    return np.array_split(members, math.ceil(len(members) / longest))


def in_blocks(
    run: Callable[[np.ndarray], Tree], count: int, bytes_each: float, wanted: int | None
) -> Tree:
    """`run(positions)` on blocks of this process's share; every process gets all the results."""
    processes, each = jax.process_count(), own_count(count)
    # A process with too few members repeats the last, so that all send arrays of one shape.
    share = (jax.process_index() * each + np.arange(each)).clip(0, count - 1)
    results = join([run(block) for block in blocks(share, bytes_each, wanted)])
    if processes == 1:
        return results
    return take(multihost_utils.process_allgather(results, tiled=True), slice(count))


def own_count(count: int) -> int:
    """How many of `count` members `in_blocks` gives this process."""
    return math.ceil(count / jax.process_count())


def on_threads(
    task: Callable[[Any], Tree],
    inputs: Sequence | np.ndarray,
    cores_each: int = 1,
    on_leaving: Callable[[], None] = lambda: None,
) -> list[Tree]:
    """Run the tasks in float64. XLA releases the interpreter, so they use separate cores."""
    if not len(inputs):
        return []
    task = in_float64(task)
    with one_blas_thread():
        if (threads := min(len(inputs), usable_cores() // cores_each)) <= 1:
            return list(map(task, inputs))
        with ThreadPoolExecutor(threads) as pool:
            try:
                return [_result(future) for future in [pool.submit(task, x) for x in inputs]]
            finally:
                on_leaving()
                pool.shutdown(cancel_futures=True)


def _result(future: Future[Tree]) -> Tree:
    """Waits in short spells, since a Ctrl-C doesn't always wake a thread that sleeps on a lock."""
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """LAPACK's own threads gain nothing on small matrices, and make parallel tasks queue."""
    with _blas().limit(limits=1, user_api="blas"):
        yield


def _widest() -> int:
    return _WIDEST_ON_CPU if jax.default_backend() == "cpu" else _WIDEST


@functools.cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), tuple(_AXIS))


@functools.cache
def _blas() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # It loads the BLAS that JAX uses.
    return ThreadpoolController()
