"""What all files share: reading bytes, encodings and line ends, and writing whole."""

import errno
import os
import re
from collections.abc import Callable
from pathlib import Path

from tsjax.errors import TsjaxError

_UNICODE_STARTS = {
    "utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",  # Before UTF-16, whose mark begins this one.
    "utf-16": rb"\xff\xfe|\xfe\xff",
    "utf-8": rb"\xef\xbb\xbf",
    "utf-16-le": rb"([^\0]\0){4}",
    "utf-16-be": rb"(\0[^\0]){4}",
}


class WriteError(TsjaxError):
    """A file can't be written. `way_out` is how the user chooses another place."""

    def __init__(self, path: Path, cause: OSError, way_out: str = "give another path") -> None:
        super().__init__(path, cause, way_out)
        self.path, self.cause, self.way_out = path, cause, way_out

    def __str__(self) -> str:
        is_full = self.cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = (
            f"Make room and try again, or {self.way_out}" if is_full else self.way_out.capitalize()
        )
        return f"Can't write {self.path} ({self.cause.strerror or self.cause}). {fix}."


def expand_home(path: Path) -> Path:
    """Other names with a tilde are files, like Excel's "~$us.csv"."""
    return path.expanduser() if path.parts[:1] == ("~",) else path


def read_bytes(path: Path, max_megabytes: int, how_to_shrink: str) -> bytes:
    """The content of a file within a size limit. The caller adds the path to any error."""
    limit = max_megabytes * 10**6
    path = expand_home(path)
    try:
        if path.is_dir():
            raise TsjaxError("this is a folder. Give the path of a file in it.")
        with path.open("rb") as file:
            content = file.read(limit + 1)  # A pipe has no size to ask for beforehand.
    except OSError as error:
        raise TsjaxError(f"can't open the file ({error.strerror}). Check the path.") from None
    if len(content) > limit:
        raise TsjaxError(f"the file is over the limit of {max_megabytes} MB. {how_to_shrink}")
    return content


def marked_encoding(content: bytes) -> str | None:
    """The Unicode encoding that a file's first bytes reveal, if any."""
    return match_start(_UNICODE_STARTS, content)


def match_start(patterns: dict[str, bytes], content: bytes) -> str | None:
    """The name of the first pattern that the content starts with."""
    return next((name for name, start in patterns.items() if re.match(start, content)), None)


def plain_lines(text: str) -> str:
    """The text with plain line ends and no byte-order mark."""
    # DOS programs end a file with Ctrl-Z, and Windows scripts often double the carriage return.
    return re.sub(r"\r{0,2}\n|\r", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def partial_beside(path: Path) -> Path:
    """A hidden name with the same ending, which no other thread, process or machine will choose."""
    return path.with_name(f".partial-{os.urandom(6).hex()}-{path.name[-40:]}")


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Write under another name and then rename, so that no file is ever left half written."""
    partial = partial_beside(path)
    try:
        write(partial)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_for_user(path: Path, write: Callable[[Path], object]) -> None:
    """`write_whole` into a folder that is made if need be, with an error that names the path."""
    place = expand_home(path).resolve()  # so that a link stays one
    if place.exists() and not place.is_file():
        raise TsjaxError(f"{path} is not a file. Give a file's name, such as {path / 'result'}.")
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        write_whole(place, write)
    except OSError as error:
        raise WriteError(path, error) from None
