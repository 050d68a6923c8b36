"""A whole result to a file, and back with a check on any model that the caller supplies."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tsjax.errors import ModelError, TsjaxError
from tsjax.models import Model
from tsjax.report.result import Result
from tsjax.report.saved.container import damaged, read_container, write_container
from tsjax.report.saved.tree import Decoder, Encoder, UnsavableError

_NAMES = "observables", "regressors", "shocks", "fixed"


def write_result(result: Result, path: Path) -> None:
    encoder = Encoder(result._groups(), Result)
    try:
        header = {"result": encoder.encode(result, "")}
    except UnsavableError as error:
        raise TsjaxError(
            f"This result holds {error}, which a saved file can't. Export its tables with to_csv."
        ) from None
    if encoder.lacks_model:
        header["witness"] = encoder.encode(result._witness, "witness")
    write_container(path, header, encoder.groups)


def read_result(path: Path, kinds: Mapping[str, type], model: Model | None) -> Any:
    header, arrays = read_container(path)
    decoder = Decoder(arrays, kinds, model)
    try:
        result, witness = decoder.decode([header["result"], header.get("witness")])
    except Exception as error:  # The checksum holds, so another program wrote the file.
        raise damaged(path) from error
    if not isinstance(result, Result):
        raise damaged(path)
    if model is None:
        vars(result)["_witness"] = witness
    elif decoder.absent is None:
        raise TsjaxError(f"{path} holds all that it needs. Drop model=.")
    elif difference := _difference(decoder.absent, model, result, witness):
        raise ModelError(
            f"This is not the model of {path}: {difference}. Give the very model that was saved, "
            "or none."
        )
    return result


def _difference(saved: Model, given: Model, result: Result, witness: np.ndarray) -> str | None:
    first, second = (set(x._parameters.entries(x.params)) for x in (saved, given))
    if first != second:
        return f"only one has the parameter {min(first ^ second)}"
    for kind in _NAMES:
        if getattr(saved, kind) != getattr(given, kind):
            return f"they differ in `{kind}`"
    found = result._witness
    if found is None or found.shape != witness.shape:
        return "its system has another shape"
    allowed = 5 * np.hypot(found[1], witness[1]) + 1e-7 * (1 + np.abs(witness[0]))
    if not np.isclose(found[0], witness[0], 0, np.nan_to_num(allowed), equal_nan=True).all():
        return "at the saved parameters, it has another likelihood, prior or solution"
    return None
