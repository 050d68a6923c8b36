"""The folder in which compiled code and parser tables outlive a process."""

import contextlib
import hashlib
import importlib
import io
import os
import pickle
import re
import stat
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from tsjax.errors import TsjaxError, warn
from tsjax.files import write_whole
from tsjax.programs.fingerprint import OpaqueError, fingerprint, is_missing_mark

MAX_BYTES = 2**30
_CHECKSUM = hashlib.sha256().digest_size

_folder: Path | None = None


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled code on disk, so that later processes start in moments. Returns the folder.

    This also turns on JAX's own cache, unless that is on already. The folder may be deleted at any
    time, and is kept to about 1 GB. It holds code that gets run, so only you may write to it.
    On Windows that can't be checked, so there the call only warns.

    Args:
        folder: By default $TSJAX_CACHE, or else "tsjax" in your system's folder for caches.
    """
    global _folder
    path = Path(folder or os.environ.get("TSJAX_CACHE") or _usual_place() / "tsjax")
    path = path.expanduser().absolute()
    if not is_possible():
        warn("The cache stays off on Windows, where tsjax can't check who may write to its folder.")
        return path
    parts = [path / "programs", path / "jax"]
    try:
        for each in (path, *parts):
            each.mkdir(0o700, parents=True, exist_ok=True)
            _require_private(each)
        _require_safe_parents(path)
        _drop_damaged(parts[1])
        _trim([file for part in parts for file in part.iterdir()])
    except OSError as error:
        raise TsjaxError(
            f"The cache can't be kept in {path} ({error.strerror}). Choose another folder."
        ) from None
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(parts[1]))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _folder = parts[0]
    return path


def is_possible() -> bool:
    """Whether files have owners and modes that tell who may write to them."""
    return hasattr(os, "getuid")


def is_enabled() -> bool:
    return _folder is not None


def fetch(description: Any, make: Callable[[], Any]) -> Any:
    """What `make` gave for this description, in any process; None if that can't be known."""
    try:
        name = fingerprint(description)
    except OpaqueError:
        return None
    return _fetch_file(name, make)


def fetch_by_text(text: str, make: Callable[[], Any]) -> Any:
    """`fetch` for what depends on this text alone, and on no setting or device of JAX."""
    return _fetch_file(hashlib.sha256(text.encode()).hexdigest(), make)


def _fetch_file(name: str, make: Callable[[], Any]) -> Any:
    assert _folder is not None
    path = _folder / name
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
            path.touch()
            return pickle.loads(content[_CHECKSUM:])
    made = make()
    # A full disk, or a result that holds a local function, only means making it again.
    with contextlib.suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
        _Pickler(buffer := io.BytesIO()).dump(made)
        content = buffer.getvalue()
        write_whole(path, lambda file: file.write_bytes(hashlib.sha256(content).digest() + content))
    return made


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Equinox knows its mark by identity, and as a pytree that unflattens to the original."""
        if is_missing_mark(value):
            return jax.tree.unflatten, (jax.tree.structure(value), [])
        return NotImplemented


def _usual_place() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or "~/AppData/Local")
    if sys.platform == "darwin":
        return Path("~/Library/Caches")
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")


def _require_private(folder: Path) -> None:
    status = folder.stat()
    if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise _open_to_others(folder)


def _require_safe_parents(folder: Path) -> None:
    """Anyone who may rename the folder could put another in its place."""
    for parent in folder.resolve().parents:
        mode = parent.stat().st_mode
        if mode & stat.S_IWOTH and not mode & stat.S_ISVTX:
            raise _open_to_others(parent)


def _open_to_others(folder: Path) -> TsjaxError:
    return TsjaxError(
        f"Others can write to {folder}, and a cache holds code that gets run. Choose a folder "
        "of your own, or run chmod go-w on it."
    )


def _drop_damaged(folder: Path) -> None:
    """JAX warns of a damaged entry in every run, and never replaces it.

    Only those that were written since the last look are unpacked.
    """
    stamp = folder / "checked"
    last_look = stamp.stat().st_mtime_ns if stamp.exists() else 0
    with contextlib.suppress(OSError):  # A full disk only means looking again.
        stamp.touch()
    for file in folder.glob("*-cache"):
        with contextlib.suppress(FileNotFoundError):
            if file.stat().st_ctime_ns >= last_look and not _unpacks(file.read_bytes()):
                file.unlink()


def _unpacks(content: bytes) -> bool:
    """JAX packs with Zstandard if it finds either module for that, and else with zlib."""
    for module in ("zlib", "compression.zstd", "zstandard"):
        with contextlib.suppress(Exception):  # Each has errors of its own.
            return bool(importlib.import_module(module).decompress(content))
    return False


def _trim(files: list[Path]) -> None:
    """Drop the oldest entries. Nothing else that the folder holds is touched."""
    entries = []
    for file in files:
        if re.fullmatch(r"[0-9a-f]{64}|.*-[0-9a-f]{64}-cache", file.name):
            with contextlib.suppress(FileNotFoundError):  # Another process may be at it too.
                entries.append((file.stat().st_mtime, file.stat().st_size, file))
    total = 0
    for _, size, file in sorted(entries, reverse=True):
        if (total := total + size) > MAX_BYTES:
            file.unlink(missing_ok=True)
