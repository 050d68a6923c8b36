"""The folder that a run writes its results to."""

import itertools
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from tsjax.errors import TsjaxError


def choose_folder(chosen: Path | None, stem: str, files: Iterable[str], overwrite: bool) -> Path:
    """A folder that can take `files`, settled before the run so that no result is lost after it.

    Without a choice it is `stem`, or `stem-2`, `stem-3`, ... if that is taken.
    """
    if chosen is None:
        names = (stem if count == 1 else f"{stem}-{count}" for count in itertools.count(1))
        chosen = next(Path(name) for name in names if overwrite or not os.path.lexists(name))
    existing = next(path for path in (chosen, *chosen.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise TsjaxError(
            f"{existing} is not a folder that can be written to. Choose another --out."
        )
    taken = [name for name in files if (chosen / name).exists()]
    if taken and not overwrite:
        raise TsjaxError(
            f"{chosen} already holds {taken[0]}. Choose another --out, or --overwrite."
        )
    return chosen


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Write under another name and then rename, so that no file is ever left half written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    try:
        write(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
