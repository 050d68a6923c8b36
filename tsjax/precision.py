"""Floating-point policy: pure functions follow JAX's setting, labelled calls use float64."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.errors import TsjaxError, warn

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_are_own = contextvars.ContextVar("are_own", default=False)


def as_float(values: Any, name: str) -> Float[Array, "..."]:
    """`values` as a floating-point JAX array; `name` is for the error if they aren't numbers."""
    array = as_operand(values, name)
    return jnp.asarray(array, array.dtype)  # Without the type, JAX would compile for each shape.


def as_operand(values: Any, name: str, source: Any = None) -> Float[Any, "..."]:
    """Likewise, but in NumPy unless it is in JAX already, which is quicker to pass to a program.

    `source` is what the caller gave, if `values` were put together from that.
    """
    try:
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
            array: Any = jnp.asarray(values)
        else:
            array = as_numpy(values)
            if array.dtype == np.float64 and jax.dtypes.canonicalize_dtype(float) != np.float64:
                _notice_demotion(values if source is None else source)
        dtype = jnp.result_type(array, float)
    except (TypeError, ValueError) as error:
        raise TsjaxError(f"{name} must be a rectangular array of real numbers.") from error
    if dtype.kind == "c":
        raise TsjaxError(f"{name} must be real, not complex.")
    # NumPy copies, as it must: JAX may reuse its conversion of an array to the other precision.
    return array.astype(dtype)


def as_numpy(values: Any) -> np.ndarray:
    """`np.asarray`, but with NaN for masked entries, whose hidden values it would expose."""
    return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)


def in_float64(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` with 64-bit JAX, on its own thread only."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapper


def epsilon(array: Float[Array, "..."]) -> float:
    """The relative rounding error of an array's type."""
    return float(jnp.finfo(array.dtype).eps)


@contextlib.contextmanager
def own_constants() -> Iterator[None]:
    """Within this, NumPy arrays are the package's own, and their rounding is not warned of."""
    token = _are_own.set(True)
    try:
        yield
    finally:
        _are_own.reset(token)


def _notice_demotion(values: Any) -> None:
    """As in JAX, Python's own numbers have no precision to lose."""
    arrays = (x for x in jax.tree.leaves(values) if type(x) not in (bool, int, float))
    if not _are_own.get() and any(np.asarray(x).dtype == np.float64 for x in arrays):
        _warn_of_demotion()


@functools.cache
def _warn_of_demotion() -> None:
    warn(
        "JAX is in 32-bit mode, so float64 input is rounded to float32. For full precision call "
        "jax.config.update('jax_enable_x64', True) first."
    )
