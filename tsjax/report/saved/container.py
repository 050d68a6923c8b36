"""A netCDF-4 file of a JSON header and arrays, with a checksum over both."""

import hashlib
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from tsjax.errors import TsjaxError
from tsjax.files import expand_home, write_for_user
from tsjax.hdf5_heaps import HeapCheckingReader
from tsjax.report.groups import Group, Groups

FORMAT, VERSION = "tsjax result", 1
MAX_GIGABYTES = 16

Arrays = Mapping[str, np.ndarray]  # by "group/variable"


def write_container(path: Path, header: dict[str, Any], groups: Groups) -> None:
    if (found := expand_home(path)).is_file() and found.stat().st_size and not _is_ours(found):
        raise TsjaxError(
            f"{path} exists, and is not a saved result or is damaged. Give another path, or delete "
            "that file."
        )
    arrays = {
        f"{name}/{key}": _storable(x.values)
        for name, group in groups.items()
        for key, x in group.items()
        if x.values.dtype.kind != "U"
    }
    _require_size(path, sum(x.nbytes for x in arrays.values()))
    text = json.dumps(header | {"arrays": list(arrays)}, allow_nan=False, separators=(",", ":"))
    # In memory first, since HDF5 crashes the process once a write has failed, as on a full disk.
    with h5netcdf.File(image := io.BytesIO(), "w") as file:
        file.attrs["format"], file.attrs["format_version"] = FORMAT, VERSION
        file.attrs["header"], file.attrs["sha256"] = text, _checksum(text, arrays)
        for name, group in groups.items():
            _write_group(file.create_group(name), group)
    write_for_user(path, lambda partial: partial.write_bytes(image.getvalue()))


def read_container(path: Path) -> tuple[dict[str, Any], Arrays]:
    try:
        stream = _open(expand_home(path))
    except OSError as error:
        raise TsjaxError(f"Can't open {path} ({error.strerror}). Check the path.") from None
    try:
        with stream, h5py.File(stream) as file:
            if _text(file.attrs["format"]) != FORMAT:
                raise damaged(path)
            if np.max(file.attrs["format_version"]) > VERSION:
                raise TsjaxError(f"{path} was saved by a later version of tsjax. Upgrade it.")
            header = json.loads(text := _text(file.attrs["header"]))
            _require_size(path, sum(file[name].nbytes for name in header["arrays"]))
            arrays = {name: file[name][()] for name in header["arrays"]}
            if _text(file.attrs["sha256"]) != _checksum(text, arrays):
                raise damaged(path)
    except TsjaxError:
        raise
    except Exception:  # A damaged file fails in ways that HDF5 doesn't list.
        raise damaged(path) from None
    return header, arrays


def damaged(path: Path) -> TsjaxError:
    return TsjaxError(
        f"{path} is not a saved result, or is damaged or was changed. Use a file as `save` wrote "
        "it. For data, call ts.read_data."
    )


def _write_group(place: Any, group: Group) -> None:
    place.dimensions = {
        axis: size
        for x in group.values()
        for axis, size in zip(x.axes, x.values.shape, strict=True)
    }
    for name, (axes, values) in group.items():
        if values.dtype.kind == "U":
            place.create_variable(name, axes, h5py.string_dtype(), data=values.astype(object))
            continue
        variable = place.create_variable(name, axes, data=_storable(values))
        if values.dtype == bool:
            variable.attrs["dtype"] = "bool"  # xarray's convention, since netCDF has no such type


def _storable(values: np.ndarray) -> np.ndarray:
    return values.view(np.int8) if values.dtype == bool else values


def _checksum(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode())
    for x in arrays.values():
        digest.update(np.ascontiguousarray(x, x.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def _open(path: Path) -> HeapCheckingReader:
    """HDF5 would lock a file that it opened itself, which many clusters' disks don't allow."""
    return HeapCheckingReader(io.FileIO(path))


def _is_ours(path: Path) -> bool:
    try:
        with _open(path) as stream, h5py.File(stream) as file:
            return _text(file.attrs.get("format")) == FORMAT
    except Exception:  # As in `read_container`.
        return False


def _text(attribute: Any) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def _require_size(path: Path, size: int) -> None:
    if size > MAX_GIGABYTES * 10**9:
        raise TsjaxError(
            f"{path}: the arrays are over the limit of {MAX_GIGABYTES} GB. Keep fewer draws or "
            "replications in one result."
        )
