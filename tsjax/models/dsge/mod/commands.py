"""From the options that `stoch_simul` and `estimation` follow, as text, to their values."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, TypeVar

from tsjax.errors import TsjaxError
from tsjax.models.dsge.mod.options import Option
from tsjax.models.dsge.mod.source import Source
from tsjax.models.dsge.options import Estimation, StochSimul

Options = TypeVar("Options", StochSimul, Estimation)

_TEXTS = ("datafile", "xls_range", "xls_sheet")


def simulation_options(
    source: Source, given: Mapping[str, Option], listed: tuple[str, ...], place: int
) -> StochSimul:
    """As in Dynare, the command asks for the second order unless it says otherwise."""
    order = 1 if "loglinear" in given and given["loglinear"].is_on else 2
    default = StochSimul(order=order, variables=listed, places={"order": source.describe(place)})
    return updated(source, default, given)


def estimation_options(
    source: Source, given: Mapping[str, Option], listed: tuple[str, ...]
) -> Estimation:
    options = updated(source, Estimation(variables=listed), given)
    if "kalman_algo" in given and number(source, "kalman_algo", given["kalman_algo"]) in (3, 4):
        options = options.changed({"diffuse_filter": True})
    if options.datafile is not None:
        path = (source.path.parent / str(options.datafile).replace("\\", "/")).absolute()
        options = dataclasses.replace(options, datafile=path)
    return options


def number(source: Source, name: str, option: Option) -> Any:
    """A flag, a whole or real number, or a list of numbers in brackets."""
    if option.text is None or option.text.lower() in ("true", "false"):
        return option.text is None or option.text.lower() == "true"
    if ":" in option.text:
        message = (
            f"{name}={option.text} asks for many samples, which is not supported. Give one number."
        )
        raise source.error(option.place, message)
    try:
        values = [
            float(x.lower().replace("d", "e")) for x in re.findall(r"[^\s,\[\]]+", option.text)
        ]
        (only,) = values if len(values) == 1 else [tuple(values)]
    except ValueError:
        raise source.error(
            option.place, f"expected a number for {name}, not '{option.text}'."
        ) from None
    return int(only) if isinstance(only, float) and only.is_integer() else only


def updated(source: Source, options: Options, given: Mapping[str, Option]) -> Options:
    places = dict(options.places)
    for name in filter(options.names().__contains__, given):
        option = given[name]
        value = _value(source, name, option)
        try:
            options = options.changed({name: value})
        except TsjaxError as error:
            raise source.error(option.place, str(error)) from None
        places[name] = source.describe(option.place)
    return dataclasses.replace(options, places=places)


def _value(source: Source, name: str, option: Option) -> Any:
    if name in _TEXTS:
        return option.text or None
    if name == "mode_compute":  # Any other value names one of Dynare's optimizers.
        return option.is_on
    value = number(source, name, option)
    if name == "bandpass_filter" and value == 1:
        return (6, 32)
    return (value or None) if name.endswith(("hp_filter", "pass_filter")) else value
