"""Noticing, at each labelled call, that a user's function has changed since the last one."""

import contextlib
import contextvars
import itertools
import weakref
from collections.abc import Iterator
from typing import Any

from tsjax.errors import warn
from tsjax.models import Model
from tsjax.precision import in_float64
from tsjax.programs import forget_derived
from tsjax.report.result import Result

_MOST_MODELS = 1000  # A longer list holds data.

_IS_INSIDE = contextvars.ContextVar("inside a labelled call", default=False)
# The digests of the user's functions when each result was made, and when it was last used.
_MADE_WITH = weakref.WeakKeyDictionary[Result, list]()
_USED_WITH = weakref.WeakKeyDictionary[Result, list]()


@contextlib.contextmanager
def noticing_changes(arguments: list) -> Iterator[None]:
    """Only the outermost call looks, since each look traces the functions again."""
    token = _IS_INSIDE.set(True)
    try:
        if token.old_value is not True:
            _notice_changes(arguments)
        yield
    finally:
        _IS_INSIDE.reset(token)


def note_behaviour(made: Result) -> None:
    if made not in _MADE_WITH and (now := _behaviour(made)):
        _MADE_WITH[made] = _USED_WITH[made] = now


@in_float64
def _notice_changes(arguments: list) -> None:
    for argument in arguments:
        if isinstance(argument, dict | list | tuple):
            members = argument.values() if isinstance(argument, dict) else argument
            _notice_changes([x for x in itertools.islice(members, _MOST_MODELS) if _model_of(x)])
        elif model := _model_of(argument):
            model._notice_changes()
            if isinstance(argument, Result) and argument in _MADE_WITH:
                _compare_with_origin(argument)


def _compare_with_origin(result: Result) -> None:
    now, then = _behaviour(result), _MADE_WITH[result]
    if _USED_WITH[result] not in (now, then):  # It may have kept something from that other model.
        forget_derived(result)
    _USED_WITH[result] = now
    if now != then:
        warn(
            "The model's function has changed since this result was made, perhaps through a "
            "global, so the two no longer belong together. Set it back, or make the result again."
        )


def _model_of(value: Any) -> Model | None:
    """Itself, or that of a result or of an estimator."""
    found = value if isinstance(value, Model) else getattr(value, "__dict__", {}).get("model")
    return found if isinstance(found, Model) else None


@in_float64
def _behaviour(result: Result) -> list:
    return [watch.digest for watch in model._watches] if (model := _model_of(result)) else []
