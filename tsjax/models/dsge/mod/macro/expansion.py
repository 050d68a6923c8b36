"""From a model file with directives and includes to plain text, whose lines know their origin."""

import contextlib
import dataclasses
import numbers
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tsjax.errors import ModelError, TsjaxWarning
from tsjax.models.dsge.mod.macro.evaluation import Evaluator, OverBudget
from tsjax.models.dsge.mod.macro.values import MacroError, Value, as_text, truth
from tsjax.models.dsge.mod.source import MAX_MEGABYTES, Line, Source, read_text

MAX_NESTING = 50

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)(.*)")
_CONTINUED = re.compile(r"\\\\\s*(//.*)?$")
_SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^"}])*+)(\}?)')
# Dynare takes its own command-line options from a comment like this on the first line.
_FIRST_LINE = re.compile(r"\s*//\s*--\+\s*options:(.*)\+--")
_CLOSERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}


@dataclasses.dataclass
class _Node:
    """A line of text, whose word is None, or a directive with the lines that it governs."""

    line: Line
    word: str | None
    text: str
    body: list["_Node"] = dataclasses.field(default_factory=list)
    otherwise: "_Node | None" = None


def expand(path: str | os.PathLike[str], defines: Mapping[str, Any]) -> Source:
    name, text = os.fspath(path), read_text(path)
    expander = _Expander(Source(name, "", []).path)
    if options := _FIRST_LINE.match(text):
        with _located(Line(name, 1)):
            for letter, option in re.findall(r"(?<![^\s,])-([DI])([^\s,]+)", options[1]):
                (expander.macros.define_option if letter == "D" else expander.search_in)(option)
    expander.macros.names |= {key: _from_python(key, value) for key, value in defines.items()}
    expander.macros.given.update(defines)
    expander.run(_structure(name, text), (expander.main.resolve(),), 0)
    return Source(name, "\n".join(expander.lines), expander.origins or [Line(name, 1)])


class _Expander:
    def __init__(self, main: Path) -> None:
        self.main, self.macros, self._folders = main, Evaluator(), [main.parent]
        self.lines: list[str] = []
        self.origins: list[Line] = []
        self._files: dict[Path, list[_Node]] = {}
        self._size = 0

    def run(self, nodes: list[_Node], open_files: tuple[Path, ...], depth: int) -> None:
        for node in nodes:
            with _located(node.line):
                if depth > MAX_NESTING:
                    raise MacroError(
                        f"directives nest deeper than the limit of {MAX_NESTING}. Flatten them."
                    )
                self._run(node, open_files, depth + 1)
            self._voice_doubts(node.line)

    def search_in(self, folder: str) -> None:
        """Look here too for included files."""
        self._folders.append(self.main.parent / folder.replace("\\", "/"))

    def _voice_doubts(self, line: Line) -> None:
        while self.macros.doubts:
            message = str(line.error(self.macros.doubts.pop(0)))
            warnings.warn_explicit(message, TsjaxWarning, line.file, line.number)

    def _run(self, node: _Node, open_files: tuple[Path, ...], depth: int) -> None:
        self.macros.spend(node.word is not None)
        match node.word:
            case None:
                self._emit(node)
            case "define":
                self.macros.define(node.text)
            case "if" | "ifdef" | "ifndef":
                branch: _Node | None = node
                while branch is not None and not self._holds(branch):
                    branch = branch.otherwise
                self.run(branch.body if branch else [], open_files, depth)
            case "for":
                for _ in self.macros.loop(node.text):
                    self.run(node.body, open_files, depth)
            case "include":
                self._include(node, open_files, depth)
            case "includepath":
                self.search_in(self._path(node))
            case "error":
                raise MacroError(
                    f"the file stops with @#error: {as_text(self.macros.evaluate(node.text))}"
                )
            case word if word not in ("echo", "echomacrovars", "line"):
                raise MacroError(f"unknown directive '@#{word}'. Check its spelling.")

    def _holds(self, node: _Node) -> bool:
        with _located(node.line):
            if node.word not in ("ifdef", "ifndef"):
                holds = node.word == "else" or truth(self.macros.evaluate(node.text))
                self._voice_doubts(node.line)
                return holds
            if not (name := re.match(r"\s*\(?\s*(\w+)", node.text)):
                raise MacroError(f"expected a name after @#{node.word}.")
            return self.macros.is_defined(name[1]) == (node.word == "ifdef")

    def _emit(self, node: _Node) -> None:
        comment = re.search("//|%", node.text) if "@{" in node.text else None

        def replace(found: re.Match[str]) -> str:
            try:
                if not found[2]:
                    raise MacroError("this '@{' is never closed. Add '}'.")
                text = as_text(self.macros.evaluate(found[1]))
            except MacroError as error:
                if (
                    comment
                    and comment.start() < found.start()
                    and not isinstance(error, OverBudget)
                ):
                    return found[0]
                raise node.line.error(str(error), found.start() + 1) from None
            self._grow(len(text) - len(found[0]))
            return text

        self._grow(len(node.text) + 1)
        self.macros.spend(1)
        self.lines.append(_SUBSTITUTION.sub(replace, node.text))
        self.origins.append(node.line)

    def _grow(self, characters: int) -> None:
        self._size += characters
        if self._size > MAX_MEGABYTES * 10**6 + 1:
            raise MacroError(
                f"the macros expand past the limit of {MAX_MEGABYTES} MB. Shorten their loops."
            )

    def _include(self, node: _Node, open_files: tuple[Path, ...], depth: int) -> None:
        name, (first, *later) = self._path(node), self._folders
        folders = dict.fromkeys([first, *later, open_files[-1].parent])
        self.macros.spend(100 * len(folders))
        path = next((x / name for x in folders if os.path.isfile(x / name)), None)  # noqa: PTH113  (It never raises.)
        if path is None:
            raise MacroError(
                f"can't find '{name}' to include. Put it beside the model, or use @#includepath."
            )
        if (real := path.resolve()) in open_files:
            cycle = " -> ".join(x.name for x in (*open_files[open_files.index(real) :], real))
            raise MacroError(f"the includes form a cycle: {cycle}. Remove one of them.")
        if real not in self._files:
            try:
                text = read_text(path)
            except ModelError as error:
                raise MacroError(str(error)) from None
            self.macros.spend(text.count("\n"))
            self._files[real] = _structure(str(path), text)
        self.run(self._files[real], (*open_files, real), depth)

    def _path(self, node: _Node) -> str:
        if not isinstance(name := self.macros.evaluate(node.text), str):
            raise MacroError(f'expected a path in double quotes, as in @#{node.word} "model.mod".')
        return name.replace("\\", "/")


def _structure(name: str, text: str) -> list[_Node]:
    """Each directive that governs lines holds them."""
    top = _Node(Line(name, 1), "", "")
    opened = [(top, top)]  # Each open directive, with its latest branch.
    for node in _nodes(name, text):
        first, latest = opened[-1]
        closer = _CLOSERS.get(first.word or "")
        if node.word in ("endif", "endfor", "else", "elseif"):
            is_branch = node.word.startswith("else")
            if closer != ("endif" if is_branch else node.word) or (
                is_branch and latest.word == "else"
            ):
                expected = (
                    f"expected @#{closer} for line {first.line.number}"
                    if closer
                    else "nothing is open"
                )
                raise node.line.error(f"unexpected @#{node.word}; {expected}.")
            if node.word == "else" and re.match(r"\s*if\b", node.text):
                raise node.line.error("write @#elseif as one word.")
            latest.otherwise = node if is_branch else None
            opened[-1:] = [(first, node)] * is_branch
            continue
        latest.body.append(node)
        if node.word in _CLOSERS:
            opened.append((node, node))
    if (last := opened[-1][0]) is not top:
        raise last.line.error(
            f"this @#{last.word} is never closed. Add @#{_CLOSERS[last.word or '']}."
        )
    return top.body


def _nodes(name: str, text: str) -> Iterator[_Node]:
    lines = enumerate(text.split("\n"), 1)
    for number, line in lines:
        if not (directive := _DIRECTIVE.match(line)):
            yield _Node(Line(name, number), None, line)
            continue
        parts = [directive[2]]
        while more := _CONTINUED.search(parts[-1]):
            parts[-1:] = parts[-1][: more.start()], next(lines, (0, ""))[1]
        yield _Node(Line(name, number), directive[1].lower(), " ".join(parts))


@contextlib.contextmanager
def _located(line: Line) -> Iterator[None]:
    try:
        yield
    except MacroError as error:
        raise line.error(str(error)) from None
    except RecursionError:
        raise line.error("this nests too deeply. Look for a function that calls itself.") from None


def _from_python(name: str, value: Any) -> Value:
    if isinstance(value, list | tuple):
        return type(value)(_from_python(name, entry) for entry in value)
    if not isinstance(value, str | numbers.Real):
        raise ModelError(
            f"The macro variable '{name}' must be a number, text or a list, not {value!r}."
        )
    return value if isinstance(value, bool | str) else float(value)
