"""`jax.jit` for a function that Python calls, and whose compilation is therefore ours to direct."""

import contextlib
import contextvars
import dataclasses
import functools
import os
import secrets
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.core import get_opaque_trace_state, jaxpr_as_fun

from tsjax import host
from tsjax.kernels import fuse_loops
from tsjax.programs import store
from tsjax.programs.fingerprint import settings
from tsjax.programs.overlap import compile_lowered

# XLA's older CPU emitters compile a third sooner, and their code is as fast. Later versions have
# only one kind.
_OPTIONS: dict[str, Any] = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)
_CONFIG: Any = jax.config
_CALLS = contextvars.ContextVar("calls", default=1)
with jax.ensure_compile_time_eval():
    _UNTRACED = get_opaque_trace_state()

_Type = tuple[tuple[int, ...], Any, bool]  # A shape, a dtype, and whether that is weak.
_Setting = tuple  # From `settings`.


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Static:
    """Carries something hashable, such as a model, into compiled code."""

    value: Any


class Program:
    """Its small loops become kernels, and with `enable_cache` a later process needn't trace it.

    Under another transformation it is an ordinary jitted function.
    """

    def __init__(self, function: Callable) -> None:
        self._function, self._nested = function, jax.jit(function)
        self._is_rough, self._lock = False, threading.RLock()
        functools.update_wrapper(self, function, updated=())

    def __call__(self, *arguments: Any) -> Any:
        if get_opaque_trace_state() != _UNTRACED:
            return self._nested(*arguments)
        return (self._stored(arguments) or self._alone)(*arguments)

    def once(self, *arguments: Any) -> Any:
        """The same call for work that is done once or a few times. It returns NumPy arrays.

        The function is traced and NumPy evaluates it, so that nothing is compiled. It is compiled
        after all if `tsjax.host` has no rule for some part, or if its loops are so long that
        compiling is quicker. That depends on the trace and on `repeating`, never on a clock.
        """
        if get_opaque_trace_state() != _UNTRACED:
            return self._nested(*arguments)
        routine, results = _on_host(self, *_signature(arguments))
        if routine is None or not routine.beats_compiling(_CALLS.get()):
            return jax.tree.map(_to_numpy, self(*arguments))
        return results.unflatten(routine.run(*jax.tree.leaves(arguments)))

    @functools.cached_property
    def rough(self) -> "Program":
        """Without optimised machine code: it compiles about three times sooner, and runs slower."""
        rough = Program(self._function)
        rough._is_rough = True
        return rough

    def compile(self, *arguments: Any) -> Callable:
        """For arguments like these; now, so that threads that share it don't each do that."""
        return self._stored(arguments) or compile_lowered(self._alone.lower(*arguments))

    def specialized(self, *arguments: Any) -> Callable:
        """For many calls with arguments like these, which then needn't each look for the code."""
        return self._stored(arguments) or self._alone

    def eval_shape(self, *arguments: Any) -> Any:
        return _shapes(self, *_signature(arguments))

    @functools.cached_property
    def _alone(self) -> Any:
        return self._jit(self._function.__name__) if _is_on_cpu() else self._nested

    def _jit(self, name: str) -> Any:
        def fused(*arguments: Any) -> Any:
            traced, shapes = jax.make_jaxpr(self._nested, return_shape=True)(*arguments)
            results = jaxpr_as_fun(fuse_loops(traced, self._is_rough))(*jax.tree.leaves(arguments))
            return jax.tree.unflatten(jax.tree.structure(shapes), results)

        fused.__name__ = name
        # XLA would cut the code in 32 parts to compile at once, and each part has a cost.
        options = _OPTIONS | {"xla_cpu_parallel_codegen_split_count": min(usable_cores(), 32)}
        options |= {"xla_backend_optimization_level": 0} if self._is_rough else {}
        return jax.jit(fused, compiler_options=options)

    def _stored(self, arguments: tuple) -> Callable | None:
        is_kept = store.is_enabled() and _is_on_cpu() and jax.device_count() == 1
        if not is_kept:
            return None
        with self._lock:  # Or each thread that comes first would compile the same code.
            return _load(self, *_signature(arguments))


def run_once(function: Callable, *arrays: Any, **options: Any) -> Any:
    """`Program.once` for any pure function. The options are static, and must be hashable."""
    # With their types, since 1, 1.0 and True are equal, and a function may refuse some of them.
    typed = tuple((name, type(value), value) for name, value in options.items())
    return _apply.once(Static((function, typed)), *arrays)


@contextlib.contextmanager
def repeating(count: int) -> Iterator[None]:
    """Says that each `once` inside is called this many times, which may repay compiling it."""
    token = _CALLS.set(_CALLS.get() * count)
    try:
        yield
    finally:
        _CALLS.reset(token)


def random_key(seed: int) -> jax.Array:
    """`jax.random.key`, which would compile."""
    return run_once(jax.random.key, np.int64(seed), impl=_CONFIG.jax_default_prng_impl)


@Program
def _apply(call: Static, *arrays: Any) -> Any:
    function, options = call.value
    return function(*arrays, **{name: value for name, _, value in options})


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def forget_programs() -> None:
    """Free all compiled code that is in memory."""
    jax.clear_caches()
    _load.cache_clear()
    _shapes.cache_clear()
    _on_host.cache_clear()


def _to_numpy(array: jax.Array) -> Any:
    return array if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key) else np.array(array)


def _is_on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def _signature(arguments: tuple) -> tuple[Any, tuple, _Setting]:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple(map(_type_of, leaves)), settings()


def _type_of(leaf: Any) -> _Type:
    """`jax.typeof` is slow for a NumPy array, beside a small program."""
    if type(leaf) is np.ndarray:
        return leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype), False
    found = jax.typeof(leaf)
    return found.shape, found.dtype, found.weak_type


def _placeholders(structure: Any, types: tuple) -> tuple:
    like = (
        jax.ShapeDtypeStruct(shape, dtype, weak_type=is_weak) for shape, dtype, is_weak in types
    )
    return jax.tree.unflatten(structure, like)


def _describe(program: Program, structure: Any, types: tuple) -> tuple:
    shapes = [(shape, str(dtype), is_weak) for shape, dtype, is_weak in types]
    return program._function, program._is_rough, structure, shapes


@functools.lru_cache(maxsize=1024)
def _shapes(program: Program, structure: Any, types: tuple, setting: _Setting) -> Any:
    def trace() -> Any:
        return program._nested.eval_shape(*_placeholders(structure, types))

    description = "shapes", *_describe(program, structure, types)
    return (store.is_enabled() and store.fetch(description, trace)) or trace()


@functools.lru_cache(maxsize=256)
def _on_host(
    program: Program, structure: Any, types: tuple, setting: _Setting
) -> tuple[host.Routine | None, Any]:
    """The routine, if NumPy can run the program, and the structure of its results."""
    traced = program._nested.trace(*_placeholders(structure, types))
    return host.translate(traced.jaxpr), jax.tree.structure(traced.out_info)


@functools.lru_cache(maxsize=1024)
def _load(program: Program, structure: Any, types: tuple, setting: _Setting) -> Callable | None:
    """None if the program runs a user's code, which may change without a sign."""
    arguments = _placeholders(structure, types)

    def compile_anew() -> tuple:
        # Under a new name, since what comes from JAX's own cache has no code left to serialise.
        fresh = program._jit(f"{program._function.__name__}_{secrets.token_hex(8)}")
        code, _, results = serialize_executable.serialize(compile_lowered(fresh.lower(*arguments)))
        return code, results

    if not (found := store.fetch(("code", *_describe(program, structure, types)), compile_anew)):
        return None
    code, results = found
    if b"lapack" in code:
        _link_lapack()
    return serialize_executable.deserialize_and_load(
        code, jax.tree.structure((arguments, {})), results
    )


@functools.cache
def _link_lapack() -> None:
    """JAX looks up LAPACK's routines when it first lowers one; stored code would find none."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
