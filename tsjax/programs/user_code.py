"""Whether a user's function still computes what it did when it was compiled.

It may read globals, closures, attributes or files, so in general only tracing it again can tell.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from tsjax.programs.reach import reach

Digest = bytes


def is_users(function: Any) -> bool:
    """Whether it comes from outside this package."""
    return (getattr(function, "__module__", None) or "").partition(".")[0] != "tsjax"


def behaviour(function: Callable, *arguments: Any) -> Digest:
    """A digest of all that it does to arguments of these shapes, and of every number it reads."""
    # A new function, since JAX remembers the trace of one that it has met.
    traced, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    results = [
        (jax.tree_util.keystr(path), x.shape) for path, x in jax.tree.leaves_with_path(shapes)
    ]
    return digest_of((traced, results, jax.tree.structure(shapes)))


def digest_of(traced: Any) -> Digest:
    """Of a jaxpr, or of any nest of them with plain values."""
    digest = hashlib.sha256()
    for part in _parts(traced):
        digest.update(part + b"\0")
    return digest.digest()


class Watch:
    """A user's function, with arguments to try it on and what it last made of them.

    Args:
        call: What calls the function with those arguments, if it takes others itself.
    """

    def __init__(self, function: Callable, *arguments: Any, call: Callable | None = None) -> None:
        self._function, self._call = function, call or function
        self._shapes = jax.tree.map(_Shape, arguments)
        self._by_precision = {_precision(): self._trace()}
        self._reach: tuple | None = _precision(), reach(function)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reach": None}  # It holds modules.

    @property
    def digest(self) -> Digest | None:
        """As it was at the last look."""
        return self._by_precision.get(_precision())

    def has_changed(self) -> bool:
        """Since the last look."""
        before, within_reach = self.digest, reach(self._function)
        if within_reach is not None and self._reach == (_precision(), within_reach):
            return False
        self._reach = _precision(), within_reach
        try:
            now = self._trace()
        except Exception:  # If it fails in real use too, that error is the one to show.
            now = b""
        self._by_precision[_precision()] = now
        return before is not None and now != before

    def _trace(self) -> Digest:
        like = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, _precision()), self._shapes)
        return behaviour(self._call, *like)


class _Shape:
    def __init__(self, array: Any) -> None:
        self.shape: tuple[int, ...] = np.shape(array)


def _precision() -> np.dtype:
    return jax.dtypes.canonicalize_dtype(float)


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, ClosedJaxpr):
        yield from _parts((value.consts, value.jaxpr))
    elif isinstance(value, Jaxpr):
        yield from _jaxpr_parts(value)
    elif isinstance(value, tuple | list):
        yield b"%d" % len(value)
        for member in value:
            yield from _parts(member)
    elif isinstance(value, jax.core.Tracer):  # Of a transformation that is around the call.
        yield b"%d" % id(value)
    elif isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield np.asarray(jax.random.key_data(value)).tobytes()
    elif hasattr(value, "__array__") and not isinstance(value, type):
        yield np.asarray(value).tobytes()
    else:
        yield re.sub(r"0x[0-9a-f]+", "", repr(value)).encode()


def _jaxpr_parts(jaxpr: Jaxpr) -> Iterator[bytes]:
    numbers = {x: i for i, x in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def named(variables: Any) -> list:
        return [x.val if isinstance(x, Literal) else f"v{numbers[x]}" for x in variables]

    yield from _parts([x.aval for x in numbers])
    for equation in jaxpr.eqns:
        # A derivative rule is a function, which has no form to compare until it is called.
        options = [x for x in sorted(equation.params.items()) if not callable(x[1])]
        types = [x.aval for x in equation.outvars]
        yield from _parts((equation.primitive.name, options, named(equation.invars), types))
        numbers |= {x: len(numbers) + i for i, x in enumerate(equation.outvars)}
    yield from _parts(named(jaxpr.outvars))
