"""The options of `stoch_simul` and `estimation` that change numbers."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, TypeVar

from tsjax.errors import TsjaxError, suggest
from tsjax.models.dsge.mod.options import IF_HARMLESS, Option
from tsjax.models.dsge.mod.source import Source
from tsjax.models.dsge.options import Estimation, StochSimul

Options = TypeVar("Options", StochSimul, Estimation)

_REFUSED = {
    "dsge_var": "a DSGE-VAR",
    "endogenous_prior": "an endogenous prior",
    "heteroskedastic_filter": "shocks whose variance changes",
    "partial_information": "partial information",
}
# What MATLAB may set through `options_`, for the commands that follow.
INHERITED = {*StochSimul.names(), *Estimation.names(), "kalman_algo", "prior_trunc"} - {"variables"}
_TEXTS = ("datafile", "xls_range", "xls_sheet")
# Every other option only chooses Dynare's own algorithms or output. These look like ours.
_LOOK_ALIKE = ("hp_ngrid", "irf_shocks", "lik_algo", "mh_nblck")


def simulation_options(
    source: Source, given: Mapping[str, Option], listed: tuple[str, ...], place: int
) -> StochSimul:
    """As in Dynare, the command asks for the second order unless it says otherwise."""
    order = 1 if "loglinear" in given else 2
    default = StochSimul(order=order, variables=listed, places={"order": source.describe(place)})
    return _with(source, default, given)


def estimation_options(
    source: Source, given: Mapping[str, Option], listed: tuple[str, ...]
) -> Estimation:
    options = _with(source, Estimation(variables=listed), given)
    if "kalman_algo" in given and given["kalman_algo"].text in ("3", "4"):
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


def _with(source: Source, options: Options, given: Mapping[str, Option]) -> Options:
    known, places = INHERITED, dict(options.places)
    for name, option in given.items():
        if name in _REFUSED and option.text not in ("0", "false"):
            message = f"the option '{name}' is for {_REFUSED[name]}, which is not supported."
            raise source.error(option.place, f"{message} {IF_HARMLESS}")
        if name not in known and name not in _LOOK_ALIKE and (near := suggest(name, known, 0.85)):
            raise source.error(option.place, f"unknown option '{name}'.{near}")
        if name not in known or name not in options.names():
            continue
        value = option.text if name in _TEXTS else number(source, name, option)
        if name == "bandpass_filter" and value is True:
            value = (6, 32)
        try:
            options = options.changed(
                {name: (value or None) if name.endswith(("hp_filter", "pass_filter")) else value}
            )
        except TsjaxError as error:
            raise source.error(option.place, str(error)) from None
        places[name] = source.describe(option.place)
    return dataclasses.replace(options, places=places)
