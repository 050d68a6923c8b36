"""The setting in which every labelled call runs."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from tsjax import interrupts
from tsjax.api.changes import note_behaviour, noticing_changes
from tsjax.precision import Arguments, Result, in_float64
from tsjax.programs import make_room
from tsjax.report import result

_NOT_OPTIONS = {"self", "model", "data", "regressors", "sample", "samples", "progress"}
_LONGEST = 1000
_signature = functools.lru_cache(maxsize=256)(inspect.signature)


def labelled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` in float64, with room to compile. A result gets a record of the options."""
    precise = in_float64(function)

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        make_room()
        with interrupts.never_lost(), noticing_changes([*args, *kwargs.values()]):
            made = precise(*args, **kwargs)
        if isinstance(made, result.Result):
            # What the function has put there, such as a default that it worked out, comes first.
            made.settings.update(_options(function, args, kwargs) | made.settings)
            note_behaviour(made)
        return made

    return wrapper


def _options(function: Callable, args: tuple, kwargs: dict) -> dict[str, Any]:
    bound = _signature(function).bind(*args, **kwargs)
    bound.apply_defaults()
    given = dict(bound.arguments)
    given |= given.pop("options", {})
    return {name: _plain(x) for name, x in given.items() if name not in _NOT_OPTIONS}


def _plain(value: Any) -> Any:
    """Numbers, text, and short lists and dicts of them. The rest is only described."""
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.size <= _LONGEST:
        return _plain(value.tolist())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(x) for key, x in value.items()}
    if type(value) in (list, tuple) and len(value) <= _LONGEST:
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, result.Result):
        return {"result": type(value).__name__} | value.settings
    return getattr(value, "__name__", None) or " ".join(repr(value).split())[:200]
