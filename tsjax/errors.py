"""Exceptions and warnings. Every message names the cause and the fix."""

import difflib
import inspect
import numbers
import traceback
import warnings
from collections.abc import Iterable


class TsjaxError(ValueError):
    """Bad input. The command line prints these without a traceback."""


class DataError(TsjaxError):
    """The data can't be read, or don't fit the model."""


class ModelError(TsjaxError):
    """The model is ill-formed, or fails at the given parameters."""


class ModFileError(ModelError):
    """A fault at a known place in a model file."""

    def __init__(self, message: str, file: str, line: int, column: int) -> None:
        super().__init__(message, file, line, column)
        self.message, self.file, self.line, self.column = message, file, line, column

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}: {self.message}"


class TsjaxWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `TsjaxWarning` at the user's own call, however deep in the package it arises."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    modules = (frame.f_globals.get("__name__", "") for frame in frames)
    ours = [depth for depth, name in enumerate(modules, 1) if name.startswith("tsjax.")]
    warnings.warn(message, TsjaxWarning, stacklevel=ours[-1] + 1)


def suggest(name: str, known: Iterable[str], closeness: float = 0.6) -> str:
    """A sentence offering the known name nearest to `name`; empty if none is near."""
    by_folded_case = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(name.casefold(), by_folded_case, n=1, cutoff=closeness)
    return f" Did you mean '{by_folded_case[near[0]]}'?" if near else ""


def require_count(name: str, value: int, *, least: int, most: int = 10_000_000) -> None:
    """Refuse an argument that is not a whole number within its limits."""
    if not isinstance(value, numbers.Integral) or not least <= value <= most:
        raise TsjaxError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")


def require_seed(seed: int) -> None:
    require_count("seed", seed, least=0, most=2**63 - 1)


def require_probability(name: str, value: float) -> None:
    """Refuse an argument that is not strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < value < 1:
        raise TsjaxError(f"{name} must be between 0 and 1, not {value!r}.")


def checked_band(name: str, band: object) -> tuple[float, float]:
    """The shortest and the longest period of some cycles."""
    match band.tolist() if hasattr(band, "tolist") else band:
        case [numbers.Real() as short, numbers.Real() as long] if 2 <= float(short) < float(long):
            return float(short), float(long)
    raise TsjaxError(
        f"{name} must be the shortest and the longest period, of at least 2, such as (6, 32), not "
        f"{band!r}."
    )


def require_flags(**flags: object) -> None:
    """Refuse options that are neither true nor false, such as "n"."""
    for name, value in flags.items():
        if value not in (True, False):
            raise TsjaxError(f"{name} must be True or False, not {value!r}.")


def require_choice(name: str, value: str, choices: Iterable[str]) -> None:
    """Refuse an argument that is not one of its choices."""
    choices = list(choices)
    if value not in choices:
        raise TsjaxError(
            f"Unknown {name} {value!r}.{suggest(str(value), choices)} "
            f"Choose from: {', '.join(choices)}."
        )
