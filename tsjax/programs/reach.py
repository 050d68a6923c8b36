"""All that a plain function can read, where that is easy to list.

Comparing two such lists takes microseconds, and tracing the function again takes milliseconds.
"""

import dis
import functools
import types
from typing import Any

import jax
import numpy as np

_PURE_PACKAGES = ("jax", "jaxlib", "math", "numpy", "tsjax")
# The names by which those, or Python itself, read something else.
_READERS = """
    __import__ config eval exec fromfile genfromtxt getattr globals input load loadtxt memmap open
    random read_data vars
"""
_CONSTANTS = (type(None), bool, int, float, complex, str, np.generic)
_MOST_ITEMS, _MOST_BYTES = 1000, 2**18


class _UnknownError(Exception):
    pass


def reach(function: Any) -> list | None:
    """It is equal to an earlier one only if the function must do the same. None if unknown."""
    found: list = []
    try:
        _visit(function, found)
    except (_UnknownError, ValueError, RecursionError):  # The second is for an empty closure cell.
        return None
    return found


def _visit(value: Any, found: list) -> None:
    if len(found) > _MOST_ITEMS:
        raise _UnknownError
    if isinstance(value, _CONSTANTS):
        found.append(repr(value))
    elif type(value) is np.ndarray and value.dtype != object and value.nbytes <= _MOST_BYTES:
        found.append((value.shape, value.dtype, value.tobytes()))
    elif type(value) in (tuple, list, dict):
        found.append((type(value), len(value)))
        for member in value.items() if type(value) is dict else value:
            _visit(member, found)
    elif _is_fixed(value):
        found.append(_Same(value))
    elif type(value) is types.FunctionType:
        found.append(_Same(value.__code__))
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        read = {x: value.__globals__[x] for x in _names(value.__code__) if x in value.__globals__}
        _visit([cells, read, value.__defaults__, value.__kwdefaults__, vars(value)], found)
    else:
        raise _UnknownError


def _is_fixed(value: Any) -> bool:
    """An array of JAX's, or a module, class or function of a package that only computes."""
    if isinstance(value, jax.Array):
        return not isinstance(value, jax.core.Tracer)
    if isinstance(value, types.ModuleType):
        return value.__name__.partition(".")[0] in _PURE_PACKAGES and "random" not in value.__name__
    if not isinstance(value, type | types.FunctionType):
        return False
    # A function with a closure may wrap one of the user's, as `jax.vmap` does.
    is_plain = not getattr(value, "__closure__", None) and value.__name__ not in _READERS.split()
    return is_plain and (value.__module__ or "").partition(".")[0] in _PURE_PACKAGES


@functools.lru_cache(maxsize=256)
def _names(code: types.CodeType) -> list[str]:
    """Its globals and attributes, and those of the functions that it defines."""
    imports = any(x.opname == "IMPORT_NAME" for x in dis.get_instructions(code))
    if imports or not set(code.co_names).isdisjoint(_READERS.split()):
        raise _UnknownError
    inner = [x for x in code.co_consts if isinstance(x, types.CodeType)]
    return sorted({*code.co_names, *(name for x in inner for name in _names(x))})


class _Same:
    """Compares by identity, and keeps its object alive so that no other takes its address."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other._value is self._value

    def __hash__(self) -> int:
        return id(self._value)
