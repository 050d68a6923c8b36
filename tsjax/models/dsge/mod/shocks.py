"""The `shocks` block: the sizes of shocks and measurement errors, and how they covary."""

import math
from collections.abc import Container

from lark import Token, Tree

from tsjax.errors import ModFileError
from tsjax.models.dsge.mod.options import IF_HARMLESS, allow_only
from tsjax.models.dsge.mod.scope import Kind, Scope, Value
from tsjax.models.dsge.specification import Pair, stderr_name


class Shocks:
    """`sizes` has a standard deviation by name, and a correlation or covariance by `Pair`.

    Dynare keeps a covariance matrix and, apart from it, the correlations that `corr` has stated.
    They part when a shock is resized. `sizes` is the former; see `sizes_when_estimating`.
    """

    def __init__(self, scope: Scope) -> None:
        self.sizes: dict[str | Pair, Value] = {}
        self.places: dict[str | Pair, Token] = {}
        self._correlations: dict[frozenset[str], Value] = {}
        self._later_covariances: dict[frozenset[str], Token] = {}  # than the pair's last `corr`
        self._scope, self._error = scope, scope.source.error

    def read(self, block: Tree) -> None:
        _, options, *lines = block.children
        if allow_only(self._scope.source, options, ["overwrite"]):
            self._clear()
        seen: set[frozenset] = set()
        # As in Dynare, a correlation applies to the sizes of the whole block.
        for line in sorted(lines, key=lambda line: line.data in ("cov", "corr")):
            names = [
                name for name in line.children if isinstance(name, Token) and name.type == "NAME"
            ]
            if line.data == "deterministic":
                message = "periods and values are for perfect foresight, which is not supported."
                raise self._error(line, f"{message} {IF_HARMLESS}")
            if frozenset(names) in seen:
                raise self._error(
                    names[0], f"'{', '.join(names)}' is sized twice in this block. Keep one line."
                )
            seen.add(frozenset(names))
            self._line(str(line.data), names, line.children[-1])

    def pair(self, kind: str, first: Token, second: Token) -> Pair:
        own = self._scope.require(first, Kind.SHOCK, Kind.VARIABLE)
        self._scope.require(second, own)
        if first == second:
            raise self._error(second, f"expected a {own} other than '{first}'.")
        return Pair(kind, str(first), str(second))  # type: ignore[arg-type]

    def set_std(self, name: str, value: Value) -> None:
        """As in Dynare, what an earlier correlation has fixed is the covariance."""
        for pair in [
            x for x in self.sizes if isinstance(x, Pair) and x.kind == "corr" and name in x[1:]
        ]:
            factors = [self.sizes.get(key, 0.0) for key in (pair, *pair[1:])]
            if value != self.sizes.get(name) and factors[0] != 0:
                unknown = next((x for x in factors if not isinstance(x, float)), None)
                covariance = unknown or math.prod(factors)  # type: ignore[arg-type]
                self._set_pair(pair._replace(kind="cov"), self.places[pair], covariance)
        self._scope.workspace.record(self.sizes, name, value)

    def stated_correlation(self, pair: Pair) -> Value:
        """The last that `corr` gave, or zero. A covariance leaves it as it is."""
        return self._correlations.get(frozenset(pair[1:]), 0.0)

    def sizes_when_estimating(self, kinds: Container[Kind | None]) -> dict[str | Pair, Value]:
        """`sizes`, if a size or correlation of shocks or of variables, in `kinds`, is estimated.

        Dynare then rebuilds that covariance matrix from the stated correlations. Only a pair that
        has none keeps its covariance.
        """
        sizes: dict[str | Pair, Value] = {}
        for key, size in self.sizes.items():
            if (
                isinstance(key, Pair)
                and self._scope.kind(key.first) in kinds
                and (correlation := self.stated_correlation(key))
            ):
                sizes[key._replace(kind="corr")] = correlation
                self._warn_if_overruled(key)
            else:
                sizes[key] = size
        return sizes

    def _warn_if_overruled(self, pair: Pair) -> None:
        if (place := self._later_covariances.pop(frozenset(pair[1:]), None)) is not None:
            message = (
                f"as in Dynare, estimation keeps the earlier corr of {pair.first} and "
                f"{pair.second}, not this covariance. To keep this, delete that."
            )
            self._scope.source.warn(place, message)

    def _clear(self) -> None:
        """As in Dynare, measurement errors go too."""
        stores: tuple[dict, ...] = self.sizes, self._correlations
        for store in stores:
            for key in list(store):
                self._scope.workspace.record(store, key, 0.0)
        for key in list(self.sizes) if self._scope.workspace.runs else ():
            name = key.first if isinstance(key, Pair) else key
            self._scope.inputs.pop(stderr_name(name), None)
            if self._scope.kind(name) == Kind.VARIABLE:
                del self.sizes[key]

    def _line(self, kind: str, names: list[Token], tree: Tree) -> None:
        value = self._scope.attempt(tree)
        if len(names) == 2:
            if kind == "corr" and isinstance(value, float) and abs(value) > 1:
                raise self._error(
                    tree, f"this correlation is {value:g}; expected one from -1 to 1."
                )
            self._set_pair(self.pair(kind, *names), names[0], value)
            if kind == "corr":
                self._scope.workspace.record(self._correlations, frozenset(names), value)
                self._later_covariances.pop(frozenset(names), None)
            else:
                self._later_covariances[frozenset(names)] = names[0]
            return
        (name,) = names
        self._scope.require(name, Kind.SHOCK, Kind.VARIABLE)
        if not isinstance(value, ModFileError):
            assert isinstance(value, float)
            if kind == "variance" and value < 0:
                raise self._error(tree, f"the variance of '{name}' is negative: {value:g}.")
            value = math.sqrt(value) if kind == "variance" else abs(value)
        self._scope.inputs[stderr_name(name)] = self._scope.sources(tree)
        self.places[str(name)] = name
        self.set_std(str(name), value)

    def _set_pair(self, pair: Pair, place: Token, value: Value) -> None:
        for old in [x for x in self.sizes if isinstance(x, Pair) and {*x[1:]} == {*pair[1:]}]:
            if self._scope.workspace.runs is not False:
                del self.sizes[old]
        self.places[pair] = place
        self._scope.workspace.record(self.sizes, pair, value)
