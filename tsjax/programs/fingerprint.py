"""A digest of all that a compiled program depends on, which is the same in every process."""

import copy
import enum
import functools
import hashlib
import importlib.metadata
import operator
import os
import platform
import re
import sys
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from tsjax import installation, native

# Whose functions and classes their version vouches for.
_LIBRARIES = ("blackjax", "equinox", "jax", "jaxlib", "numpy", "scipy")
_SCALARS = (type(None), bool, int, float, complex, str, bytes, range, slice, np.dtype, np.generic)

Shared = TypeVar("Shared", bound="ByContent")


class OpaqueError(Exception):
    """The value holds a user's code, or something else whose behaviour no digest can pin down."""


# A library that is imported later may define more of JAX's settings, but none that matters here.
_SETTINGS = sorted(x for x in jax.config.values if not re.search("cache|pallas|mosaic|log|dump", x))
_pick_settings = operator.itemgetter(*_SETTINGS)


def settings() -> tuple:
    """All else that a trace depends on: JAX's settings on this thread, and the native kernels."""
    return *_pick_settings(jax.config.values), native.library_in_use()


def fingerprint(value: Any) -> str:
    """It differs if the value, this package's source, a library, a setting or the CPU does."""
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "TSJAX_KERNELS")]
    installed = _installation()
    if not (installation.is_as_imported() and _are_libraries_as_imported()):
        raise OpaqueError
    return _digest((installed, _SETTINGS, list(map(str, settings())), flags, value)).hex()


def is_missing_mark(value: Any) -> bool:
    """Whether it is what Equinox puts in a module's structure for a field that the module lacks."""
    return type(value).__name__ == "_Missing" and type(value).__module__.startswith("equinox.")


class ByContent:
    """Objects that are built alike share compiled code. One that changes must `forget_derived`.

    One that holds a user's code equals only itself.
    """

    def __eq__(self, other: object) -> bool:
        is_alike = type(other) is type(self) and self._content == other._content
        return self is other or (is_alike and self._content is not None)

    def __hash__(self) -> int:
        return hash(self._content or id(self))

    @functools.cached_property
    def _content(self) -> bytes | None:
        try:
            return _digest(self)
        except OpaqueError:
            return None


def forget_derived(value: object) -> None:
    """Drop what an object has worked out and kept, its digest included."""
    for name in list(vars(value)):
        if isinstance(getattr(type(value), name, None), functools.cached_property):
            del vars(value)[name]


def unshared_copy(original: Shared) -> Shared:
    """A shallow copy that equals only itself, and so may be changed."""
    other = copy.copy(original)
    other._content = None
    return other


def _digest(value: Any) -> bytes:
    try:
        return _Walk().digest(value)
    except RecursionError:
        raise OpaqueError from None


class _Walk:
    """Visits each object once. When it is met again, its number in that order stands for it."""

    def __init__(self) -> None:
        self._visited: dict[int, tuple[int, Any]] = {}

    def digest(self, value: Any) -> bytes:
        kind = f"{type(value).__module__}.{type(value).__qualname__}"
        return hashlib.sha256(kind.encode() + b":" + self._content(value)).digest()

    def _each(self, values: Iterable) -> bytes:
        return b"".join(map(self.digest, values))

    def _content(self, value: Any) -> bytes:
        if type(value) in _SCALARS or isinstance(value, np.dtype | np.generic):
            return repr(value).encode()
        if isinstance(value, type | types.FunctionType | np.ufunc):
            return self._code(value)
        if isinstance(value, jax.tree_util.PyTreeDef):
            return self._each([value.num_leaves, value.node_data(), *value.children()])
        if isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer):
            return self._content(np.asarray(value))
        _require_known(type(value))
        if isinstance(value, enum.Enum):
            return value.name.encode()
        if type(value) is np.ndarray:
            entries = self._each(value.flat) if value.dtype == object else value.tobytes()
            return self._each([value.shape, value.dtype]) + entries
        if isinstance(value, tuple | list):
            return self._each(value)
        if isinstance(value, dict):
            return self._each(value.items())
        if isinstance(value, set | frozenset):
            return b"".join(sorted(_Walk().digest(member) for member in value))
        if isinstance(value, types.MethodType):
            return self._each([value.__func__, value.__self__])
        if isinstance(value, functools.partial):
            return self._each([value.func, value.args, value.keywords])
        return self._attributes(value)

    def _code(self, value: Any) -> bytes:
        if isinstance(value, np.ufunc):
            return value.__name__.encode()
        _require_known(value)
        if isinstance(value, type):
            return f"{value.__module__}.{value.__qualname__}".encode()
        # A decorator copies the name of what it wraps, so the code's own place is what counts.
        place = value.__globals__["__name__"], value.__code__.co_qualname
        if place[0].partition(".")[0] != "tsjax":
            raise OpaqueError
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        defaults = value.__defaults__, value.__kwdefaults__
        return self._each([place, list(value.__code__.co_positions()), captured, defaults])

    def _attributes(self, value: Any) -> bytes:
        if is_missing_mark(value):
            return b""
        if type(value).__module__.partition(".")[0] != "tsjax" or not hasattr(value, "__dict__"):
            raise OpaqueError
        if id(value) in self._visited:
            return str(self._visited[id(value)][0]).encode()
        self._visited[id(value)] = len(self._visited), value
        # What an object has worked out, and how its arguments were spelled, add nothing.
        return self._each(
            (name, x)
            for name, x in sorted(vars(value).items())
            if name != "_arguments"
            and not isinstance(getattr(type(value), name, None), functools.cached_property)
        )


def _require_known(code: Any) -> None:
    package = (code.__module__ or "").partition(".")[0]
    if package not in ("tsjax", "builtins", "functools", "collections", *_LIBRARIES):
        raise OpaqueError


@functools.cache
def _installation() -> tuple:
    package, source = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source.update(path.read_bytes())
    return source.digest(), _versions(), sys.version, _processor()


@functools.cache
def _versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in _LIBRARIES}


def _are_libraries_as_imported() -> bool:
    """Not if one was upgraded while this process ran."""
    return all(
        getattr(sys.modules.get(name), "__version__", version) == version
        for name, version in _versions().items()
    )


def _processor() -> str:
    """Machines that share a home folder may not have the same instructions."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.node()} {platform.machine()}"
