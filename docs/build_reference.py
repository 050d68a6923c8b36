"""Write reference.md from the docstrings of the public names."""

import functools
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tsjax as ts

PAGE = Path(__file__).with_name("reference.md")
_INTRODUCTION = """# Reference

The public interface is the names below, their documented arguments and attributes, and the
[command line](command-line.md). Other modules are internal. This page is built from the docstrings
by `make reference`, and `help(ts.fit)` shows the same text with the types.
"""
_LAYERS = {
    "Tables in, labelled results out": ("api", "data", "report", "programs"),
    "Models": ("models",),
    "Estimators and restrictions": ("inference",),
    "Arrays in, arrays out": ("filters", "statespace", "linalg", "status"),
    "Errors and examples": ("errors", "examples"),
}
_SECTION = re.compile(r"(?m)^(Args|Attributes|Raises|Returns|Warns):\n((?:    .*\n?)+)")


def build() -> str:
    public = dict(_public("ts", ts))
    parts, seen = [_INTRODUCTION], set[str]()
    for title, layers in _LAYERS.items():
        own = {name: x for name, x in public.items() if _module(x).split(".")[1] in layers}
        links = [f"[`{name}`](#{_anchor(name, seen)})" for name in own]
        parts += [f"## {title}\n", ", ".join(links) + "\n"]
        parts += [_entry(name, value, public) for name, value in own.items()]
    return "\n".join(parts)


def _anchor(name: str, seen: set[str]) -> str:
    """Anchors ignore case, so `ts.fit` comes second to `ts.Fit`."""
    anchor = name.replace(".", "").lower()
    seen.add(anchor := f"{anchor}-1" if anchor in seen else anchor)
    return anchor


def _public(prefix: str, module: Any) -> Iterator[tuple[str, Any]]:
    for name in sorted(module.__all__, key=lambda name: (name.lower(), name)):
        value = getattr(module, name)
        if inspect.ismodule(value) or callable(value):
            yield f"{prefix}.{name}", value
        if inspect.ismodule(value):
            yield from _public(f"{prefix}.{name}", value)


def _module(value: Any) -> str:
    return value.__name__ if inspect.ismodule(value) else value.__module__


def _entry(name: str, value: Any, public: dict[str, Any]) -> str:
    parts = [f"### {name}"]
    if inspect.ismodule(value):
        constants = [f"`{x}`" for x in value.__all__ if not callable(getattr(value, x))]
        parts += [_prose(value), *[f"Constants: {', '.join(constants)}."] * bool(constants)]
    elif not inspect.isclass(value):
        parts += [f"`{name}{_signature(value)}`", _prose(value)]
    else:
        parts += _class(name, value, public)
    return "\n\n".join(filter(None, parts)) + "\n"


def _class(name: str, kind: type, public: dict[str, Any]) -> Iterator[str]:
    bases = [x for x in kind.__mro__ if x.__module__.startswith("tsjax.")]
    named = {id(value): label for label, value in public.items()}
    parent = next((x for x in bases[1:] if id(x) in named), None)
    is_made_by_users = not issubclass(kind, ts.Result | tuple | Exception | ts.Status | ts.DSGE)
    if is_made_by_users and not inspect.isabstract(kind):
        yield f"`{name}{_signature(kind.__init__)}`"  # type: ignore[misc]
    yield _prose(kind)
    if kind is ts.Status:
        yield "\n".join(f"- `{x.name}` ({x.value}). {x.advice}".strip() for x in ts.Status)
    own = [x for x in bases if parent is None or not issubclass(parent, x)]
    fields = [x for base in own[::-1] for x in inspect.get_annotations(base) if x[0] != "_"]
    if fields := [x for x in dict.fromkeys(fields) if not callable(getattr(kind, x, None))]:
        yield f"Fields: {', '.join(f'`{x}`' for x in fields)}."
    if parent is not None:
        yield f"It has all that `{named[id(parent)]}` has."
    members = {x: member for base in own[::-1] for x, member in vars(base).items() if x[0] != "_"}
    for label, member in members.items():
        if hasattr(parent, label) and not member.__doc__:
            continue
        if isinstance(member, property | functools.cached_property):
            yield f"**`.{label}`** {_prose(member)}".strip()
        elif inspect.isfunction(function := getattr(member, "__func__", member)):
            yield f"**`.{label}{_signature(function)}`** {_prose(function)}".strip()


def _signature(function: Any) -> str:
    """Without the types, and with only the defaults that print the same in every process."""
    parts = [
        x.replace(
            annotation=x.empty, default=_Text(x.default) if x.default is not x.empty else x.empty
        )
        for x in inspect.signature(function).parameters.values()
        if x.name not in ("self", "cls") and not x.name.startswith("_")
    ]
    return str(inspect.Signature(parts))


class _Text:
    def __init__(self, value: Any) -> None:
        self._text = "..." if " at 0x" in repr(value) else repr(value).replace("'", '"')

    def __repr__(self) -> str:
        return self._text


def _prose(value: Any) -> str:
    def as_list(section: re.Match) -> str:
        items = re.split(r"(?m)^    (?=\S)", section[2])[1:]
        lines = (re.sub(r"^([\w, ]+):", r"`\1`:", " ".join(item.split())) for item in items)
        return f"{section[1]}:\n\n" + "".join(f"- {line}\n" for line in lines)

    text = _SECTION.sub(as_list, inspect.cleandoc(value.__doc__ or "")).replace("::\n", ":\n")
    # Outside code, Markdown would take "<name>" for a tag.
    return re.sub(
        r"(?m)^(?!    ).*", lambda line: re.sub(r"<(?=\w)", "&lt;", line[0]), text
    ).strip()


if __name__ == "__main__":
    PAGE.write_text(build(), "utf-8")
