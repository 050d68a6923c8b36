"""A file from which a run that was stopped goes on, to the very draws of an unbroken one.

It is a NumPy archive, read without pickles. Its entry "header" is JSON, with the format's version
and the run's identity. Every other entry is an array, named "part/path".
"""

import hashlib
import io
import json
import os
import threading
import time
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from tsjax.errors import TsjaxError
from tsjax.files import expand_home, write_for_user
from tsjax.inference.population import log_densities_once
from tsjax.inference.target import Target

Tree = TypeVar("Tree")

FORMAT, VERSION = "tsjax checkpoint", 1
SECONDS_BETWEEN_SAVES = 5.0

_ELSEWHERE = "Give another path, or delete that file to start again."


class Checkpoint:
    """With no path, this keeps nothing."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self._path = None if path is None else expand_home(Path(path))
        self._arrays: dict[str, np.ndarray] = {}
        self._header: dict[str, Any] = {}
        self._lock, self._saved = threading.Lock(), dict[str, float]()

    def open(self, target: Target, settings: Mapping[str, Any]) -> None:
        """Take up what this same run has left, and refuse what any other has."""
        if (path := self._path) is None:
            return
        self._header = {"format": FORMAT, "version": VERSION, "settings": dict(settings)}
        self._header |= _identity(target)
        if os.path.lexists(path):
            header, self._arrays = _read(path)
            if difference := _difference(header, json.loads(json.dumps(self._header))):
                raise TsjaxError(f"The checkpoint {path} is from {difference}. {_ELSEWHERE}")
        self._write()

    def is_due(self, part: str) -> bool:
        since = time.monotonic() - self._saved.setdefault(part, time.monotonic())
        return self._path is not None and since >= SECONDS_BETWEEN_SAVES

    def keep(self, part: str, tree: Any) -> None:
        if self._path is None:
            return
        leaves = jax.tree.leaves_with_path(tree)
        arrays = {_name(part, path): np.asarray(_plain(leaf)) for path, leaf in leaves}
        with self._lock:
            self._arrays |= arrays
            self._write()
            self._saved[part] = time.monotonic()

    def restore(self, part: str, like: Tree) -> Tree | None:
        """What was kept, in the structure of `like`, whose shapes don't matter."""
        if not self.names(f"{part}/"):
            return None

        def stored(path: tuple, leaf: Any) -> Any:
            array: Any = self._arrays[_name(part, path)]
            return jax.random.wrap_key_data(array) if _is_key(leaf) else array

        return jax.tree.map_with_path(stored, like)

    def names(self, prefix: str) -> list[str]:
        """The rest of each entry's name that begins so."""
        return [x.removeprefix(prefix) for x in list(self._arrays) if x.startswith(prefix)]

    def once(self, part: str, names: tuple[str, ...], compute: Callable[[], tuple]) -> tuple:
        """Some arrays, computed only if they were not kept."""
        if (found := self.restore(part, dict.fromkeys(names, 0))) is None:
            found = dict(zip(names, jax.device_get(compute()), strict=True))
            self.keep(part, found)
        return tuple(found[name] for name in names)

    def _write(self) -> None:
        if self._path is None or jax.process_index():
            return

        def write(path: Path) -> None:
            with path.open("wb") as file:
                np.savez(file, allow_pickle=False, header=json.dumps(self._header), **self._arrays)

        write_for_user(self._path, write)


def _identity(target: Target) -> dict[str, Any]:
    """A model is known by its density at some points, which covers code that can't be compared."""
    noise = np.random.RandomState(0).normal(size=(12, len(target.names)))  # Its stream is frozen.
    probes = log_densities_once(target, np.repeat([0, 0.01, 0.1, 1], [1, 3, 4, 4])[:, None] * noise)
    data = hashlib.sha256()
    for array in (target.unpadded().y, target.unpadded().x):
        if array is not None:
            data.update(repr(array.shape).encode())
            data.update(np.nan_to_num(array, nan=np.inf).astype("<f8").tobytes())
    bounds = [target.layout.box.lower, target.layout.box.upper, target.origin, target.unit]
    numbers = np.nan_to_num(np.concatenate([*probes, *bounds]))
    return {"data": data.hexdigest(), "names": target.names, "numbers": numbers.tolist()}


def _difference(kept: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    if kept["data"] != wanted["data"]:
        return "other data"
    if kept["names"] != wanted["names"] or not np.allclose(
        kept["numbers"], wanted["numbers"], 1e-9, 1e-12
    ):
        return "another model, or other priors, fixed values or starting values"
    for name, value in wanted["settings"].items():
        if (before := kept["settings"].get(name)) != value:
            return f"a run with {name}={before!r}, not {value!r}"
    return None


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise TsjaxError(
            f"Can't open the checkpoint {path} ({error.strerror}). {_ELSEWHERE}"
        ) from None
    try:
        arrays = _unpack(content)
        header = json.loads(str(arrays.pop("header")))
        is_ours, is_newer = header["format"] == FORMAT, header["version"] > VERSION
    except Exception:  # A damaged archive fails in ways that `zipfile` doesn't list.
        is_ours = False
    if not is_ours:
        raise TsjaxError(f"{path} is not a checkpoint, or is damaged. {_ELSEWHERE}")
    if is_newer:
        raise TsjaxError(f"The checkpoint {path} is from a later version of tsjax. Upgrade it.")
    return header, arrays


def _unpack(content: bytes) -> dict[str, np.ndarray]:
    """Unlike `np.load`, this reads each entry to its end, where alone its checksum is compared."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        arrays = {
            name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }
    # Damage to the directory can hide entries, and `zipfile` ignores the count in the last record.
    if int.from_bytes(content[-12:-10], "little") != min(len(arrays), 0xFFFF):
        raise zipfile.BadZipFile("Some entries are missing.")
    return arrays


def _name(part: str, path: tuple) -> str:
    return f"{part}/{jax.tree_util.keystr(path, simple=True, separator='.')}"


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _plain(leaf: Any) -> Any:
    return jax.random.key_data(leaf) if _is_key(leaf) else leaf
