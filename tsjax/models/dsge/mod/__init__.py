"""Dynare's model language: macros (`macro`), statements (`reader`) and their sum (`meaning`)."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from tsjax.errors import ModelError, require_choice
from tsjax.models.dsge.mod.macro import expand
from tsjax.models.dsge.mod.meaning import specify
from tsjax.models.dsge.mod.notice import give_notice
from tsjax.models.dsge.mod.reader import Reader
from tsjax.models.dsge.specification import Specification

__all__ = ["read_mod"]

_DATA_SUFFIXES = ".csv", ".dta", ".mat", ".ods", ".tsv", ".xls", ".xlsb", ".xlsm", ".xlsx"


def read_mod(
    path: str | os.PathLike[str], steady_state: Callable | None, defines: Mapping[str, Any], at: str
) -> Specification:
    """The arguments are those of `DSGE.from_mod`."""
    require_choice("value for at", at, ["first", "estimation"])
    if os.fspath(path).lower().endswith(_DATA_SUFFIXES):
        raise ModelError(f"{os.fspath(path)} is a data file. Give the model file first.")
    reader = Reader(expand(path, defines))
    first = next(iter(reader.calibrations.values()), reader.calibration(len(reader.source.text)))
    calibration = reader.calibrations.get(at, first)
    if calibration.fault is not None:
        raise calibration.fault
    specification = specify(reader, calibration, steady_state)
    give_notice(reader, calibration, steady_state is not None)
    return specification
