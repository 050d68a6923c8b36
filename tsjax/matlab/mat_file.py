"""The variables of a .mat file. Up to version 7 it is SciPy's to read; version 7.3 is HDF5."""

import io
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from tsjax.errors import TsjaxError
from tsjax.files import read_bytes
from tsjax.hdf5_heaps import HeapCheckingReader
from tsjax.matlab.mat_elements import DAMAGED, require_sound_elements
from tsjax.matlab.mat_process import read_apart
from tsjax.matlab.matrices import MAX_ENTRIES, Matrix, Unknown

MAX_MEGABYTES = 50
# A small compressed file can hold any number of entries, and linked groups any number of names.
_MOST_ENTRIES, _MOST_NAMES, _MOST_CELLS = 10 * MAX_ENTRIES, 20_000, 50_000
_SHRINK = "Keep only the variables that are needed."
_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}

Variable = Matrix | list[str] | Unknown
_Named = Iterator[tuple[str, Variable]]


def read_mat(path: Path) -> dict[str, Variable]:
    """Real matrices and lists of texts. A structure's fields have names such as "data.gdp"."""
    content = read_bytes(path, MAX_MEGABYTES, _SHRINK)
    if _is_hdf5(content):
        return read_apart(content)
    require_sound_elements(content)
    return variables_in(content)


def variables_in(content: bytes) -> dict[str, Variable]:
    """With no guard against the damage that crashes SciPy or HDF5."""
    read, entries = _from_hdf5 if _is_hdf5(content) else _from_version_7, 0
    variables: dict[str, Variable] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            for name, value in read(io.BytesIO(content)):
                variables[name] = value
                entries += value.size if isinstance(value, np.ndarray) else 0
                if entries > _MOST_ENTRIES or len(variables) > _MOST_NAMES:
                    break
            else:
                return variables
    except Exception:  # A damaged file fails in ways that neither library lists.
        raise TsjaxError(DAMAGED) from None
    raise TsjaxError(
        f"the file is over the limit of {_MOST_ENTRIES:,} numbers or {_MOST_NAMES:,} variables. "
        f"{_SHRINK}"
    )


def _is_hdf5(content: bytes) -> bool:
    return content[512:516] == b"\x89HDF"


def _from_version_7(file: io.BytesIO) -> _Named:
    """A variable at a time, since SciPy can't list a file that holds an object, such as a table."""
    is_version_4 = scipy.io.matlab.matfile_version(file)[0] == 0
    for own, part in [("all", file)] if is_version_4 else scipy.io.matlab.varmats_from_mat(file):
        if not own or own.startswith("__"):  # MATLAB's store for the content of objects.
            continue
        try:
            shapes = {name: shape for name, shape, _ in scipy.io.whosmat(part)}
        except TypeError:
            name = scipy.io.loadmat(part)[own]["s0"].item().decode() if own == "None" else own
            yield name, _variable(name, None)
            continue
        small = [name for name, shape in shapes.items() if math.prod(shape) <= MAX_ENTRIES]
        found = scipy.io.loadmat(part, variable_names=small)
        for name in shapes:
            yield from _with_fields(name, found[name]) if name in found else [_too_large(name)]


def _with_fields(name: str, value: Any) -> _Named:
    yield name, _variable(name, value)
    # SciPy gives an object as a subclass, whose fields are MATLAB's bookkeeping.
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _with_fields(f"{name}.{field}", value[field].item())


def _from_hdf5(file: io.BytesIO) -> _Named:
    import h5py  # Slow to import, and seldom needed.

    cells_left = _MOST_CELLS

    def members(group: h5py.Group, prefix: str) -> _Named:
        for key in group:
            # Other kinds of link may lead out of the file.
            if key.startswith("#") or type(group.get(key, getlink=True)) is not h5py.HardLink:
                continue
            name, node = prefix + key, group[key]
            if isinstance(node, h5py.Dataset) and node.size > MAX_ENTRIES:
                yield _too_large(name)
            else:
                yield name, _variable(name, array(node))
            if isinstance(node, h5py.Group) and _class_of(node) == "struct":
                yield from members(node, f"{name}.")

    def array(node: Any, is_cell: bool = False) -> np.ndarray | None:
        """As SciPy would give it. HDF5 has MATLAB's axes in reverse."""
        nonlocal cells_left
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return None
        kind = _class_of(node)
        if node.attrs.get("MATLAB_empty"):  # Its entries are then its shape.
            return np.empty((0, 0)) if kind in _NUMERIC else None
        if kind == "char" and (not is_cell or node.size < 100):
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in node[()].T])
        if kind == "cell" and not is_cell and node.size <= cells_left:
            cells_left -= node.size
            cells = (array(root[place], True) for place in node[()].T.flat)
            return np.fromiter(cells, object)
        return node[()].T if kind in _NUMERIC and not is_cell else None

    with h5py.File(HeapCheckingReader(file), "r") as root:
        yield from members(root, "")


def _class_of(node: Any) -> str:
    return np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()


def _variable(name: str, value: Any) -> Variable:
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "biuf" and value.ndim == 2:
            return value.astype(float)
        if value.dtype.kind == "U":
            return value.ravel().tolist()
        if value.dtype.kind == "O" and all(map(_is_text, value.flat)):
            return [cell.item() for cell in value.flat]
    return Unknown(f"'{name}' is not a matrix")


def _is_text(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size == 1


def _too_large(name: str) -> tuple[str, Unknown]:
    return name, Unknown(f"'{name}' is over the limit of {MAX_ENTRIES:,} entries")
