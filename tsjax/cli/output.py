"""The folder that a run writes its results to."""

import contextlib
import itertools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tsjax import interrupts
from tsjax.errors import TsjaxError
from tsjax.files import WriteError, partial_beside, write_whole

Writer = Callable[[Path], object]


def bytes_writer(content: bytes) -> Writer:
    return lambda path: path.write_bytes(content)


def text_writer(content: str) -> Writer:
    return bytes_writer(content.encode())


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
        if chosen and not overwrite and any(os.path.lexists(chosen / name) for name in files):
            raise TsjaxError(f"{chosen} already holds results. Set another --out, or --overwrite.")

    def beside(self, name: str) -> Path:
        """Where an unfinished run keeps a file, so that the same command finds it again."""
        return self._folder / name if self._is_chosen else Path(f"tsjax-{name}")

    @contextlib.contextmanager
    def reserve(self, name: str) -> Iterator[str]:
        """For the files `beside`: the first of `name`, `name-2`, ... that no live run is using."""
        for own in itertools.chain([name], (f"{name}-{count}" for count in itertools.count(2))):
            with _lock(self.beside(f"{own}.lock")) as is_ours:
                if is_ours:
                    yield own
                    return

    def leave_out(self, name: str) -> None:
        """Do without one of the files. An earlier run's would be taken for this one's."""
        self.files = [other for other in self.files if other != name]
        if self._overwrite:
            (self._folder / name).unlink(missing_ok=True)

    def write(self, writers: Sequence[Writer]) -> Path:
        """Write each file with its writer, all or none, and return the folder that they went to.

        That is the one asked for if it is free, else the first new one among `name-2`, `name-3`...
        """
        folder, may_exist = self._folder, self._is_chosen or self._overwrite
        for count in itertools.count(2):
            if self._fill(folder, writers, may_exist):
                break
            folder, may_exist = Path(f"{self._folder.resolve()}-{count}"), False
        return folder

    def _fill(self, folder: Path, writers: Sequence[Writer], may_exist: bool) -> bool:
        """False if another run has taken the folder."""
        partials, place = {folder / x: partial_beside(folder / x) for x in self.files}, folder
        try:
            with contextlib.ExitStack() as undo:
                folder.mkdir(parents=True, exist_ok=may_exist)
                if not may_exist:
                    undo.callback(_remove_if_empty, folder)
                for place, writer in zip(partials, writers, strict=True):
                    undo.callback(partials[place].unlink, missing_ok=True)
                    write_whole(partials[place], writer)
                with interrupts.postponed():
                    # Only one of several runs can create a name, and all begin with the same one.
                    for place in () if self._overwrite else partials:
                        place.touch(exist_ok=False)
                        undo.callback(place.unlink)
                    for place, partial in partials.items():
                        partial.replace(place)
                    undo.pop_all()
        except FileExistsError:
            return False
        except (OSError, WriteError) as error:
            cause = error.cause if isinstance(error, WriteError) else error
            raise WriteError(place, cause, "set another --out") from None
        return True


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


@contextlib.contextmanager
def _lock(path: Path) -> Iterator[bool]:
    """Whether no other process holds this file. The system frees it even if the holder is killed.

    Where files can't be locked, as on Windows and some clusters' disks, the answer is yes.
    """
    with contextlib.ExitStack() as release:
        is_ours = True
        if sys.platform != "win32":
            import fcntl

            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                fcntl.flock(release.enter_context(path.open("ab")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                is_ours = False
            except OSError:
                pass
        if is_ours:
            release.callback(path.unlink, missing_ok=True)
        yield is_ours
