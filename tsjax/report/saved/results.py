"""A whole result to a file, and back with a check on any model that the caller supplies."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tsjax.errors import ModelError, TsjaxError
from tsjax.models import Model
from tsjax.models.absent import AbsentModel
from tsjax.report.result import Result
from tsjax.report.saved.container import damaged, read_container, write_container
from tsjax.report.saved.tree import Decoder, Encoder, UnsavableError

_SHARED = "observables", "regressors", "shocks", "fixed", "constraints"


def write_result(result: Result, path: Path) -> None:
    encoder = Encoder(result._groups(), Result)
    try:
        header = {"result": encoder.encode(result, "")}
    except UnsavableError as error:
        raise TsjaxError(
            f"This result holds {error}, which a saved file can't. Export its tables with to_csv."
        ) from None
    write_container(path, header, encoder.groups)


def read_result(path: Path, kinds: Mapping[str, type], model: Model | None) -> Any:
    header, arrays = read_container(path)
    decoder = Decoder(arrays, kinds, model)
    try:
        result = decoder.decode(header["result"])
    except Exception as error:  # The checksum holds, so another program wrote the file.
        raise damaged(path) from error
    if not isinstance(result, Result):
        raise damaged(path)
    if model is None:
        return result
    if decoder.absent is None:
        raise TsjaxError(f"{path} holds all that it needs. Drop model=.")
    if difference := _difference(decoder.absent, AbsentModel.of(model)) or _other_numbers(result):
        raise ModelError(
            f"This is not the model of {path}: {difference}. Give the very model that was saved, "
            "or none."
        )
    return result


def _difference(saved: Model, given: Model) -> str | None:
    first, second = (x._parameters.by_entry(x.params) for x in (saved, given))
    if stray := first.keys() ^ second.keys():
        return f"only one has the parameter {min(stray)}"
    if list(first) != list(second):
        return "its parameters are in another order"
    for label, value in first.items():
        if not np.isclose(second[label], value, 1e-12, 0, equal_nan=True):
            return f"it has {label} = {second[label]:g}, not {value:g}"
    differing = (kind for kind in _SHARED if getattr(saved, kind) != getattr(given, kind))
    return next((f"they differ in `{kind}`" for kind in differing), None)


def _other_numbers(result: Result) -> str | None:
    witness, found = result._witness, result._take_witness()
    if witness is None or found is None:
        return None
    if found.shape == witness.shape:
        allowed = 5 * np.hypot(found[1], witness[1]) + 1e-7 * (1 + np.abs(witness[0]))
        if np.isclose(found[0], witness[0], 0, np.nan_to_num(allowed), equal_nan=True).all():
            return None
    return "at the saved parameters, it has another likelihood, prior or solution"
