"""MATLAB's variables as statements go by, each with its value or the reason that it has none."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tsjax.matlab.expressions import evaluate, with_entries
from tsjax.matlab.mat_file import read_mat
from tsjax.matlab.matrices import MAX_ENTRIES, Matrix, Unknown

# All the entries that one file may compute, which bounds both its time and its memory.
_MAX_WORK = 10 * MAX_ENTRIES

_ASSIGNMENT = re.compile(
    r"([A-Za-z][\w.]*+)\s*+([({].*?[)}][\w.]*\s*)?([-+*/^]?)=(?!=)(.*)", re.DOTALL
)
_SEVERAL = re.compile(r"\[([^=]*)\]\s*=")
_CONTROL = re.compile(
    r"(if|elseif|else|for|parfor|while|switch|try|function|end(?:if|for|while|switch|function|_try_catch)?)\b(.*)",
    re.DOTALL,
)
_LOAD = re.compile(r"load\b\s*\(?\s*['\"]?([^'\"\s)]*)['\"]?(.*)")
_STEP = re.compile(r"([A-Za-z]\w*)\s*([-+])\2")
_FOLDERS = re.compile(r"(cd|chdir|addpath)\b(?!\s*=)(.*)", re.DOTALL)
# One argument that is plain text, as in f('text'), f 'text' or f text.
_WORD = re.compile(r"""\(\s*['"]([^'"]+)['"]\s*\)|['"]([^'"]+)['"]|([^\s'"(),]+)""")


@dataclasses.dataclass
class _Branch:
    """An open `if` or loop. `runs` and `has_run` are None if that can't be told."""

    runs: bool | None
    has_run: bool | None = None
    written: list[tuple[dict, Any]] | None = None  # in a loop
    is_script: bool = False


class Workspace:
    """A loop's first pass is followed. What it sets is unknown once the loop has ended."""

    def __init__(self, folder: Path) -> None:
        self.values: dict[str, Any] = {}
        self._home = folder
        self._folder: Path | None = folder  # None after a `cd` that can't be followed.
        self._search_path, self._branches, self._work = list[Path](), list[_Branch](), 0

    @property
    def runs(self) -> bool | None:
        """Whether MATLAB would reach this point; None if that can't be told."""
        return _all(branch.runs for branch in self._branches)

    @property
    def never_runs(self) -> bool:
        """Whether MATLAB passes this point by, even in the later passes of a loop."""
        for branch in self._branches:
            if branch.written is not None:
                return False
            if branch.runs is False:
                return True
        return False

    def find(self, name: str) -> Path | None:
        """The .m file that MATLAB would take for a name."""
        if name in self.values:
            return None
        name = name.replace("\\", "/").removesuffix(".m") + ".m"
        paths = (folder / name for folder in (self._folder or self._home, *self._search_path))
        return next(filter(os.path.isfile, paths), None)

    def script(self, statement: str) -> Path | None:
        """The file that a statement runs, by its bare name or through `run`."""
        if re.match(r"run\b", statement):
            name = _word(statement[3:])
            return self.find(name) if name else None
        return self.find(statement) if re.fullmatch(r"\w{1,63}(\.m)?", statement) else None

    @contextlib.contextmanager
    def in_script(self) -> Iterator[None]:
        """For the statements of one file, which `return` leaves."""
        depth = len(self._branches)
        self._branches.append(_Branch(True, is_script=True))
        try:
            yield
        finally:
            del self._branches[depth:]

    def evaluate(self, text: str) -> Matrix | Unknown:
        if self._work > _MAX_WORK:
            return Unknown(f"the file computes over the limit of {_MAX_WORK:,} numbers")
        try:
            value = evaluate(text, self.values)
        except Unknown as reason:
            return reason
        self._work += value.size * (1 + len(text) // 4 * ("[" not in text))
        return value

    def record(self, store: dict, key: Any, value: Any) -> None:
        """Set an entry, here or in a caller's store, as far as the open branches allow."""
        if self.never_runs:
            return
        if (runs := self.runs) is not False:
            store[key] = value if runs else Unknown("it is set in a MATLAB branch that may not run")
        for branch in self._branches:
            if branch.written is not None:
                branch.written.append((store, key))

    def run(self, statement: str) -> bool:
        """Follow one statement, and say whether all that it does is known."""
        if control := _CONTROL.match(statement):
            return self._control(control[1], control[2].strip())
        if self.never_runs:
            return True
        if statement in ("break", "continue", "return"):
            return self._leave(statement)
        if (folders := _FOLDERS.match(statement)) and folders[1] not in self.values:
            return self._move(folders[1], _word(folders[2]))
        if step := _STEP.fullmatch(statement):
            statement = f"{step[1]} {step[2]}= 1"
        if assignment := _ASSIGNMENT.match(statement):
            name, index, operator, text = assignment.groups()
            loading = None if index or operator else _LOAD.match(text.strip())
            if loading and self._load(loading[1], loading[2], name):
                return True
            value = self.evaluate(f"{name} {operator} ({text})" if operator else text)
            self._set(name, self._changed(name, index, operator, value) if index else value)
            return not isinstance(self.values.get(name), Unknown)
        if several := _SEVERAL.match(statement):
            for name in re.findall(r"[A-Za-z][\w.]*", several[1]):
                self._set(name, Unknown(f"'{name}' comes from a MATLAB function"))
        elif (loading := _LOAD.match(statement)) and self._load(loading[1], loading[2]):
            return True
        elif re.match(r"(load|eval|evalin|assignin|run)\b", statement):
            for name in list(self.values):
                self._set(name, Unknown(f"'{statement[:40]}' may have changed '{name}'"))
        return False

    def load(self, path: Path, wanted: list[str] | None = None, into: str = "") -> None:
        """Take a .mat file's real matrices, also those in structures, as fields of any `into`."""
        variables, prefix = read_mat(path), into and f"{into}."
        if into:
            self._set(into, Unknown(f"'{into}' is a structure"))
        for name, value in variables.items():
            if wanted is None or name.partition(".")[0] in wanted:
                is_text = isinstance(value, list)
                self._set(prefix + name, Unknown(f"'{name}' is text") if is_text else value)

    def _changed(self, name: str, index: str, operator: str, value: Any) -> Matrix | Unknown:
        if not (operator or isinstance(value, Unknown) or name not in self.values):
            with contextlib.suppress(Unknown):
                changed = with_entries(name, index, value, self.values)
                self._work += changed.size
                return changed
        return Unknown(f"'{name}' is set entry by entry")

    def _load(self, name: str, rest: str, into: str = "") -> bool:
        if self._folder is None:
            return False
        path = self._folder / (name if name.endswith(".mat") else f"{name}.mat")
        try:
            if is_there := path.is_file():
                self.load(path, re.findall(r"\b[A-Za-z]\w*", rest) or None, into)
        except (OSError, ValueError):
            return False
        return is_there

    def _move(self, command: str, name: str | None) -> bool:
        if self.runs is False:
            return True
        target = self._folder / name if self._folder and name and self.runs else None
        if command != "addpath":
            self._folder = target
        elif target is not None:
            self._search_path.insert(0, target)
        return target is not None

    def _leave(self, word: str) -> bool:
        """The rest of a script, or of a loop's pass, runs only if this point is not reached."""
        reached = self.runs
        if word == "return" and reached is False:
            reached = None  # A later pass of a loop may reach it.
        for branch in reversed(self._branches):
            if branch.is_script if word == "return" else branch.written is not None:
                branch.runs = _all([branch.runs, None if reached is None else not reached])
                return True
        return False

    def _set(self, name: str, value: Any) -> None:
        is_structure = isinstance(self.values.get(name), _Structure)
        for field in [x for x in self.values if x.startswith(f"{name}.")] if is_structure else ():
            self.record(self.values, field, Unknown(f"'{name}' was replaced"))
        self.record(self.values, name, value)
        while "." in name and self.runs is not False:
            name = name.rpartition(".")[0]
            self.values[name] = _Structure(f"'{name}' is a structure")

    def _control(self, word: str, rest: str) -> bool:
        is_inside = bool(self._branches) and not self._branches[-1].is_script
        last = self._branches[-1] if is_inside else _Branch(None)
        if word.startswith("end"):
            if is_inside:
                self._branches.pop()
            for store, key in last.written or ():
                store[key] = Unknown("it is set in a MATLAB loop")
        elif word in ("else", "elseif"):
            holds = True if word == "else" else self._holds(rest)
            is_open = None if last.has_run is None else not last.has_run
            last.runs = _all([is_open, holds])
            last.has_run = last.has_run or (last.has_run if holds is False else holds)
        elif word == "if":
            self._branches.append(_Branch(holds := self._holds(rest), holds))
        elif word in ("for", "parfor"):
            self._begin_loop(rest)
        elif word == "while":
            self._branches.append(_Branch(None, written=[]))
        else:
            self._branches.append(_Branch(False if word == "function" else None))
        return True

    def _holds(self, condition: str) -> bool | None:
        value = self.evaluate(condition)
        if isinstance(value, Unknown) or np.isnan(value).any():
            return None
        return bool(value.size and value.all())

    def _begin_loop(self, header: str) -> None:
        header = header[1:-1] if header.startswith("(") and header.endswith(")") else header
        name, _, text = header.partition("=")
        values = self.evaluate(text)
        runs = None if isinstance(values, Unknown) else bool(values.size)
        self._branches.append(_Branch(runs, written=None if runs is False else []))
        self._set(name.strip(), values if isinstance(values, Unknown) else values[:, :1])


def _word(arguments: str) -> str | None:
    found = _WORD.fullmatch(arguments.strip())
    return found and "".join(found.groups("")).replace("\\", "/")


def _all(truths: Iterable[bool | None]) -> bool | None:
    distinct = set(truths)
    return False if False in distinct else None if None in distinct else True


class _Structure(Unknown):
    """Stands for a name whose fields are kept as "name.field"."""
