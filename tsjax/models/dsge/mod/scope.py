"""The names that a model file has declared so far, and the values that it has given them."""

import enum
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from lark import Token, Tree

from tsjax import matlab
from tsjax.errors import ModFileError, suggest
from tsjax.matlab.expressions import CONSTANTS
from tsjax.matlab.functions import FUNCTIONS as MATLAB_FUNCTIONS
from tsjax.models.dsge.expressions import Expression
from tsjax.models.dsge.mod.source import Place, Source
from tsjax.models.dsge.mod.translation import Operands, Translator
from tsjax.models.dsge.mod.vocabulary import BLOCKS, ESTIMATION, STRUCTURE

# A value that can't be had is a fault only if it is needed, so the reason waits in its place.
Value = float | ModFileError | matlab.Unknown


class Kind(enum.StrEnum):
    VARIABLE = "variable"
    SHOCK = "shock"
    PARAMETER = "parameter"
    LOCAL = "local definition"
    DETERMINISTIC = "deterministic variable"
    TREND = "trend"


class Scope(Translator):
    """As a translator, it gives the numbers that expressions outside the model come to.

    Attributes:
        values: Of parameters, and the guesses and levels of variables and shocks.
        inputs: The parameters that each parameter was computed from.
        logarithms: For each variable of `var(log)`, the name of the one that is its logarithm.
    """

    def __init__(self, source: Source, changed_kinds: Mapping[str, Kind]) -> None:
        super().__init__(source)
        self.declarations: dict[str, tuple[Kind, Token]] = {}
        self.values: dict[str, Value] = {}
        self.inputs: dict[str, set[str]] = {}
        self.logarithms: dict[str, str] = {}
        self.workspace = matlab.Workspace(source.path.parent)
        self.changed_kinds = changed_kinds
        self.outdated: set[str] = set()  # Variables whose values Dynare has since solved for.

    def declare(self, name: Token, kind: Kind) -> None:
        if name.lower() in STRUCTURE | ESTIMATION | BLOCKS | {"end"}:
            raise self.source.error(
                name, f"'{name}' is a keyword; expected a name. Is a ';' missing before it?"
            )
        kind = self.changed_kinds.get(name, kind)
        known, first = self.declarations.setdefault(str(name), (kind, name))
        if known != kind:
            raise self.source.error(
                name,
                f"'{name}' is already a {known}, from {self.source.line(first)}. Rename one.",
            )

    def names(self, *kinds: Kind) -> tuple[str, ...]:
        """In the order of their declaration; but those that `var(log)` adds come last."""
        names = (name for name, (kind, _) in self.declarations.items() if kind in kinds)
        return tuple(sorted(names, key=set(self.logarithms.values()).__contains__))

    def kind(self, name: str) -> Kind | None:
        return self.declarations[name][0] if name in self.declarations else None

    def require(self, name: Token, *kinds: Kind) -> Kind:
        """The kind of a name, which must be declared as one of `kinds`."""
        if (kind := self.kind(name)) is None:
            advice = suggest(name, self.names(*kinds)) or " Declare it before its first use."
            raise self.source.error(name, f"unknown name '{name}'.{advice}")
        if kind not in kinds:
            raise self.source.error(name, f"'{name}' is a {kind}; expected a {' or '.join(kinds)}.")
        return kind

    def public(self, name: str) -> str:
        """A parameter's name in the model. One that is also that of a shock's size gets a "_"."""
        kind, _, rest = name.partition("_")
        splits = [[rest]] if kind == "stderr" else []
        if kind in ("corr", "cov"):
            splits = [[rest[:i], rest[i + 1 :]] for i, x in enumerate(rest) if x == "_"]
        is_taken = any({*map(self.kind, names)} <= {Kind.SHOCK, Kind.VARIABLE} for names in splits)
        return f"{name}_" if is_taken and self.kind(name) == Kind.PARAMETER else str(name)

    def declared(self, public: str) -> str:
        return public if public in self.declarations else public.removesuffix("_")

    def error_on(self, name: str, message: str) -> ModFileError:
        return self.source.error(self.declarations[name][1], message)

    def assign(self, name: str, value: Value, *, in_matlab_too: bool = True) -> None:
        self.workspace.record(self.values, str(name), value)
        if in_matlab_too:
            self.workspace.record(self.workspace.values, str(name), value)

    def attempt(self, tree: Tree) -> Value:
        """The value of an expression, or the reason that it has none."""
        try:
            return self.number(tree)
        except ModFileError as error:
            return error

    def number(self, tree: Tree, *, finite: bool = True) -> float:
        value = self.translate(tree)
        assert isinstance(value, float)
        if finite and not math.isfinite(value):
            raise self.source.error(tree, f"this comes to {value}; expected a finite number.")
        return value

    def needed(self, name: str, value: Any, where: Place) -> float:
        """`value` as a number, now that it is needed."""
        if isinstance(value, ModFileError):
            raise value
        if isinstance(value, matlab.Unknown):
            message = f"only MATLAB could give '{name}': {value}. Write its value as a number."
            raise self.source.error(where, message)
        if np.size(value) != 1:
            raise self.source.error(where, f"'{name}' is a matrix; expected one number.")
        return float(np.asarray(value).item())

    def sources(self, tree: Tree) -> set[str]:
        """The parameters that an expression depends on, directly or through others."""
        direct = {self.public(str(node.children[0])) for node in tree.find_data("name")}
        return direct.union(*(self.inputs.get(name, ()) for name in direct))

    def name(self, name: Token) -> Expression:
        kind = self.kind(name)
        if kind == Kind.PARAMETER and name not in self.values:
            raise self.source.error(name, f"'{name}' has no value yet. Set it before this.")
        if name in self.outdated:
            message = f"here '{name}' means its solved steady state. Write that as a number."
            raise self.source.error(name, message)
        if kind in (None, Kind.LOCAL):
            return self.helper(name)
        return self.needed(name, self.values.get(name, 0.0), name)

    def helper(self, name: Token) -> float:
        """A name that only MATLAB knows."""
        constant = CONSTANTS.get(name.lower() if name.lower() in ("inf", "nan") else name)
        if (value := self.workspace.values.get(name, constant)) is None:
            advice = suggest(name, [*self.names(Kind.PARAMETER), *self.workspace.values])
            raise self.source.error(
                name, f"unknown name '{name}'.{advice or ' Set it before this.'}"
            )
        return self.needed(name, value, name)

    def call(self, node: Tree, name: Token, operands: Operands) -> Expression:
        if name in self.declarations:
            raise self.source.error(
                name, f"'{name}' has no lead or lag here. To multiply, write '*'."
            )
        if name not in self.workspace.values and name not in MATLAB_FUNCTIONS:
            raise self.unknown_function(name, self.workspace.values)
        return self.by_matlab(node, f"{name}({', '.join(map(repr, operands))})")

    def foreign(self, node: Tree) -> Expression:
        return self.by_matlab(node, self.source.excerpt(node))

    def by_matlab(self, node: Tree, text: str) -> float:
        return self.needed(self.source.excerpt(node)[:40], self.workspace.evaluate(text), node)


def listed_names(tree: Tree) -> list[Token]:
    """The names that follow a statement's keyword."""
    return [name for name in tree.children[1:] if isinstance(name, Token)]
