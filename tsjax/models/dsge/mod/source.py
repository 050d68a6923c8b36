"""The text of a model file after its macros, and the way back to the places in the files."""

import bisect
import dataclasses
import functools
import os
import re
import warnings
from pathlib import Path
from typing import NamedTuple

from lark import Token, Tree

from tsjax.errors import ModelError, ModFileError, TsjaxError, TsjaxWarning
from tsjax.files import expand_home, marked_encoding, plain_lines, read_bytes

MAX_MEGABYTES = 2

Place = Token | Tree | int  # A number is a position in the text.


class Line(NamedTuple):
    file: str
    number: int

    def error(self, message: str, column: int = 1) -> ModFileError:
        return ModFileError(message, self.file, self.number, column)


def read_text(path: str | os.PathLike[str]) -> str:
    try:
        content = read_bytes(Path(path), MAX_MEGABYTES, "Check that it is a model file.")
    except TsjaxError as error:
        raise ModelError(f"{os.fspath(path)}: {error}") from None
    # The language is ASCII, so bytes of a legacy code page can only be in comments and labels.
    return plain_lines(content.decode(marked_encoding(content) or "utf-8", errors="replace"))


@dataclasses.dataclass(frozen=True)
class Source:
    """`origins` has an entry for each line of the text."""

    name: str
    text: str
    origins: list[Line]

    @property
    def path(self) -> Path:
        return expand_home(Path(self.name))

    def companion(self, ending: str) -> str | None:
        """The name of the file beside this one that Dynare would use with it, if it is there."""
        file = self.path.with_name(self.path.stem + ending)
        return file.name if file.is_file() else None

    def error(self, where: Place, message: str) -> ModFileError:
        position = _position(where)
        row = bisect.bisect(self._line_starts, position) - 1
        return self.origins[row].error(message, position - self._line_starts[row] + 1)

    def error_at_end(self, message: str) -> ModFileError:
        return self.error(len(self.text.rstrip()), message)

    def warn(self, where: Place, message: str) -> None:
        located = self.error(where, message)
        warnings.warn_explicit(str(located), TsjaxWarning, located.file, located.line)

    def describe(self, where: Place) -> str:
        """The file, line and column, as an error begins."""
        return str(self.error(where, "")).removesuffix(": ")

    def line(self, where: Place) -> str:
        """Such as "line 3", with the file if it is an included one."""
        place = self.error(where, "")
        return f"line {place.line}" + (
            "" if place.file == self.name else f" of {Path(place.file).name}"
        )

    def excerpt(self, tree: Tree) -> str:
        return self.text[tree.meta.start_pos : tree.meta.end_pos]

    @functools.cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(end.end() for end in re.finditer("\n", self.text))]


def _position(where: Place) -> int:
    if isinstance(where, Tree):
        return where.meta.start_pos
    return (where.start_pos or 0) if isinstance(where, Token) else where
