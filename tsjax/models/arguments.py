"""What a model was made from, so that a saved result can make it again."""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np


def remembering(initialize: Callable[..., None]) -> Callable[..., None]:
    """An `__init__` that leaves a copy of its arguments, with the defaults, in `_arguments`."""

    @functools.wraps(initialize)
    def wrapper(self: Any, *given: Any, **named: Any) -> None:
        given = tuple(map(_lasting, given))
        named = {name: _lasting(value) for name, value in named.items()}
        initialize(self, *given, **named)
        bound = inspect.signature(initialize).bind(self, *given, **named)
        bound.apply_defaults()
        self._arguments = {name: _copy(x) for name, x in bound.arguments.items() if x is not self}

    return wrapper


def _lasting(value: Any) -> Any:
    return list(value) if isinstance(value, Iterator) else value


def _copy(value: Any) -> Any:
    """In plain containers, which the caller can't change afterwards."""
    if hasattr(value, "columns"):  # A table stands for its names.
        return list(value.columns)
    if callable(value):  # It can't be saved, and might keep the model from being pickled.
        return NotImplemented
    if hasattr(value, "iloc") and value.dtype.kind in "iuf":  # A Series may be values or a dict.
        return value.copy()
    if isinstance(value, Mapping):
        return {key: _copy(x) for key, x in value.items()}
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return (tuple if isinstance(value, tuple) else list)(map(_copy, value))
    return value
