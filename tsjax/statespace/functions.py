"""A user's function as a pytree of all the arrays that it uses, so that it can cross `jit`."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun
from jax.tree_util import Partial

from tsjax.errors import ModelError
from tsjax.programs import digest_of, is_users


@dataclasses.dataclass(frozen=True)
class _Code:
    """Equal to any other trace of the same operations, with which it then shares programs."""

    digest: bytes
    jaxpr: Jaxpr = dataclasses.field(compare=False, repr=False)


class _Traced(eqx.Module):
    constants: list
    code: _Code = eqx.field(static=True)
    result: Any = eqx.field(static=True)  # its tree's structure

    def __call__(self, *arguments: Any) -> Any:
        leaves = jaxpr_as_fun(ClosedJaxpr(self.code.jaxpr, self.constants))(
            *jax.tree.leaves(arguments)
        )
        return jax.tree.unflatten(self.result, leaves)


@contextlib.contextmanager
def tracing(subject: str, advice: str = "") -> Iterator[None]:
    """Around a call of a user's function: says what to change if JAX can't trace it."""
    try:
        yield
    except jax.errors.JAXTypeError as error:
        raise ModelError(
            f"{subject} must compute with jax.numpy, not numpy, pandas or math, and with jnp.where "
            f"in place of an `if` on its arguments. {advice}".rstrip()
        ) from error


def bind(name: str, function: Any, shapes: list | None, arguments: tuple) -> tuple[Callable, Any]:
    """The pytree, and the shape of its result: one of `shapes` or, without any, a vector's."""
    if not callable(function):
        raise ModelError(f"{name} must be a function, not {type(function).__name__}.")
    if inspect.isfunction(function):
        try:
            inspect.signature(function).bind(*arguments)
        except TypeError:
            raise ModelError(
                f"{name} must take {len(arguments)} arguments. If there are inputs, every function "
                "takes the period's as its last."
            ) from None
    own = function if isinstance(function, Partial) else None

    def call(own: Any, *arguments: Any) -> Any:
        return (function if own is None else own)(*arguments)

    with tracing(name):
        traced, result = jax.make_jaxpr(call, return_shape=True)(own, *arguments)
    if isinstance(result, list):
        raise ModelError(f"{name} returns a list. Make it an array, with jnp.array.")
    shape = jax.tree.map(lambda x: x.shape, result)
    if not (hasattr(result, "shape") and len(shape) == 1 if shapes is None else shape in shapes):
        wanted = "a vector" if shapes is None else f"shape {' or '.join(map(str, shapes))}"
        raise ModelError(f"{name} must return {wanted}, not shape {shape}.")
    is_lasting = own is not None and not is_users(own.func)
    if is_lasting and not any(isinstance(x, jax.core.Tracer) for x in traced.consts):
        return function, shape
    # As it is now, so that a variable that changes later can't leave stale compiled code behind.
    code = _Code(digest_of(traced.jaxpr), traced.jaxpr)
    frozen = _Traced(list(traced.consts), code, jax.tree.structure(result))
    return Partial(_call, frozen, own), shape


def _call(frozen: _Traced, own: Any, *arguments: Any) -> Any:
    return frozen(own, *arguments)
