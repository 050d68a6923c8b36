"""`jax.jit` for a function that Python calls, and whose compilation is therefore ours to direct."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.core import get_opaque_trace_state, jaxpr_as_fun

from tsjax.kernels import fuse_loops
from tsjax.programs import store

# XLA's older CPU emitters compile a third sooner, and their code is as fast. Later versions have
# only one kind.
_OPTIONS: dict[str, Any] = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)
with jax.ensure_compile_time_eval():
    _UNTRACED = get_opaque_trace_state()

_Type = tuple[tuple[int, ...], Any, bool]  # A shape, a dtype, and whether that is weak.


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Static:
    """Carries something hashable, such as a model, into compiled code."""

    value: Any


class Program:
    """Its small loops become kernels, and with `enable_cache` a later process needn't trace it.

    Under another transformation it is an ordinary jitted function.

    Args:
        is_brief: Whether it runs so little that optimising its machine code would not pay.
    """

    def __init__(self, function: Callable, *, is_brief: bool = False) -> None:
        self._function, self._nested = function, jax.jit(function)
        self._options = _OPTIONS | ({"xla_backend_optimization_level": 0} if is_brief else {})
        functools.update_wrapper(self, function)

        @functools.wraps(function)
        def tuned(*arguments: Any) -> Any:
            traced, shapes = jax.make_jaxpr(self._nested, return_shape=True)(*arguments)
            run = jaxpr_as_fun(fuse_loops(traced) if _is_on_cpu() else traced)
            return jax.tree.unflatten(jax.tree.structure(shapes), run(*jax.tree.leaves(arguments)))

        self._tuned = tuned

    def __call__(self, *arguments: Any) -> Any:
        if get_opaque_trace_state() != _UNTRACED:
            return self._nested(*arguments)
        return (self._stored(arguments) or self._alone)(*arguments)

    def eval_shape(self, *arguments: Any) -> Any:
        return _shapes(self, *_signature(arguments))

    def prepare(self, *arguments: Any) -> None:
        """Compile for arguments like these, so that threads that call it don't each do that."""
        if not self._stored(arguments):
            self._alone.lower(*arguments).compile()

    @functools.cached_property
    def _alone(self) -> Any:
        return jax.jit(self._tuned, compiler_options=self._options if _is_on_cpu() else None)

    def _stored(self, arguments: tuple) -> Callable | None:
        is_kept = store.is_enabled() and _is_on_cpu() and jax.device_count() == 1
        return _load(self, *_signature(arguments)) if is_kept else None


def forget_programs() -> None:
    """Free all compiled code that is in memory."""
    jax.clear_caches()
    _load.cache_clear()
    _shapes.cache_clear()


def _is_on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def _signature(arguments: tuple) -> tuple[Any, tuple, bool]:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple(map(_type_of, leaves)), jax.config.jax_enable_x64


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
    return program._function, program._options, structure, shapes


@functools.lru_cache(maxsize=1024)
def _shapes(program: Program, structure: Any, types: tuple, is_64_bit: bool) -> Any:
    def trace() -> Any:
        return program._nested.eval_shape(*_placeholders(structure, types))

    description = "shapes", *_describe(program, structure, types)
    return (store.is_enabled() and store.fetch(description, trace)) or trace()


@functools.lru_cache(maxsize=1024)
def _load(program: Program, structure: Any, types: tuple, is_64_bit: bool) -> Callable | None:
    """None if the program runs a user's code, which may change without a sign."""
    arguments = _placeholders(structure, types)

    def compile_anew() -> tuple:
        code, _, results = serialize_executable.serialize(
            program._alone.lower(*arguments).compile()
        )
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
