"""The folder that a run writes its results to."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from tsjax.errors import TsjaxError
from tsjax.files import write_whole

Writer = Callable[[Path], object]


def text_writer(content: str) -> Writer:
    return lambda path: path.write_bytes(content.encode())


class Output:
    """Checked before a run, and claimed after it, since another run may finish in between."""

    def __init__(
        self, chosen: Path | None, default: str, files: Sequence[str], overwrite: bool
    ) -> None:
        self.files, self._overwrite = files, overwrite
        self._folder, self._is_chosen = chosen or Path(default), chosen is not None
        places = self._folder, *self._folder.absolute().parents
        existing = next(path for path in places if os.path.lexists(path))
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise TsjaxError(
                f"{existing} is not a folder that can be written to. Set another --out."
            )
        if chosen and not self._is_free():
            raise TsjaxError(f"{chosen} already holds results. Set another --out, or --overwrite.")

    def beside(self, name: str) -> Path:
        """Where an unfinished run keeps a file, so that the same command finds it again."""
        return self._folder / name if self._is_chosen else Path(f"tsjax-{name}")

    def write(self, writers: Sequence[Writer]) -> Path:
        """Write each file with its writer, and return the folder that they went to."""
        folder = self._claim()
        for name, writer in zip(self.files, writers, strict=True):
            write_whole(folder / name, writer)
        return folder

    def _is_free(self) -> bool:
        if self._overwrite:
            return True
        return self._is_chosen and not any((self._folder / name).exists() for name in self.files)

    def _claim(self) -> Path:
        """The folder if it is free, else the first new one among `name`, `name-2`, ..."""
        folder, count = self._folder, 1
        while True:
            try:
                folder.mkdir(parents=True, exist_ok=count == 1 and self._is_free())
            except FileExistsError:
                count += 1
                folder = Path(f"{self._folder.resolve()}-{count}")
            else:
                return folder
