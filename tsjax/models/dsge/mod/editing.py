"""Taking equations and names out of a model, as `model_remove` and its kin do."""

from typing import NamedTuple

from lark import Token, Tree

from tsjax.errors import suggest
from tsjax.models.dsge.expressions import Expression, Parameter, Variable, variables_in, walk
from tsjax.models.dsge.mod.model_block import Equation, ModelBlock
from tsjax.models.dsge.mod.options import read_options
from tsjax.models.dsge.mod.parser import parts
from tsjax.models.dsge.mod.scope import Kind, Scope
from tsjax.models.dsge.mod.source import Place
from tsjax.models.dsge.mod.trends import Trends


class Selection(NamedTuple):
    """It takes the equations that have all of these tags."""

    place: Place
    tags: dict[str, str | None]


def read_selections(tree: Tree) -> list[Selection]:
    """From `('name', tag='a', [tag='a', other='b'])`."""
    found = []
    for part in parts(tree):
        options = read_options(part if part.data == "tags" else Tree("tags", [part]))
        tags = {name: option.text for name, option in options.items()}
        if part.data == "option" and (first := parts(part)[0]).type == "STRING":
            tags = {"name": first[1:-1]}
        found.append(Selection(part, tags))
    return found


class Editor:
    """`removed` says where each name was taken out."""

    def __init__(self, scope: Scope, model: ModelBlock, trends: Trends) -> None:
        self.removed: dict[str, Place] = {}
        self._scope, self._model, self._trends = scope, model, trends
        self._error = scope.source.error

    def drop_equations(
        self, selections: list[Selection], *, others: bool = False
    ) -> list[Equation]:
        """Take out those selected, or else all the `others`, and return them."""
        model, chosen = self._model, set[int]()
        for place, tags in selections:
            matches = {i for i, x in enumerate(model.equations) if tags.items() <= x.tags.items()}
            if not matches:
                wanted = ", ".join(f"{tag}='{value}'" for tag, value in tags.items())
                names = filter(None, (x.tag for x in model.equations))
                near = suggest(tags.get("name") or "", names)
                raise self._error(place, f"no equation is tagged [{wanted}].{near}")
            chosen |= matches
        dropped = [x for i, x in enumerate(model.equations) if (i in chosen) != others]
        model.equations = [x for i, x in enumerate(model.equations) if (i in chosen) == others]
        # An expectation comes after those inside it.
        used = self.names_in([x.residual for x in model.equations if model.expectations])
        for name in reversed(list(model.expectations)):
            if name in used:
                used |= self.names_in([model.expectations[name].residual])
            else:
                del model.expectations[name]
        return dropped

    def drop_with_variables(self, selections: list[Selection], *, others: bool = False) -> None:
        """Each equation's variable turns into a shock if it is still used, and otherwise goes."""
        dropped, seen = self.drop_equations(selections, others=others), set[str]()
        used, declarations = self.names_in_model(), self._scope.declarations
        for name, place in [(self._variable(x), x.place) for x in dropped if x.only != "static"]:
            if name in seen:
                message = f"two of the removed equations are for '{name}'. Tag one with another"
                raise self._error(place, f"{message} variable: [endogenous='...'].")
            seen.add(name)
            first = declarations[name][1]
            if name in used:
                declarations[name] = Kind.SHOCK, first
                self._drop_logarithm(name, selections[0].place)
            else:
                self._undeclare(name, selections[0].place)

    def drop_names(self, names: list[Token]) -> None:
        used = self.names_in_model()
        for name in names:
            if name in used:
                raise self._error(name, f"'{name}' is in an equation, so it can't be removed.")
            self._undeclare(str(name), name)

    def names_in_model(self) -> set[str]:
        equations = [*self._model.equations, *self._model.expectations.values()]
        return self.names_in([x.residual for x in equations])

    def names_in(self, expressions: list[Expression]) -> set[str]:
        nodes = walk([*expressions, *map(self._trends.detrended, expressions)])
        return {self._scope.declared(x.name) for x in nodes if isinstance(x, Parameter | Variable)}

    def _variable(self, equation: Equation) -> str:
        names = {equation.tags.get("endogenous") or ""}
        if "endogenous" not in equation.tags:
            names = {x.name for x in variables_in([equation.left])}
        match [name for name in names if self._scope.kind(name) == Kind.VARIABLE]:
            case [name]:
                return name
        message = "to remove this equation, tag it with its variable: [endogenous='...']."
        raise self._error(equation.place, f"{message} Or leave that alone on its left.")

    def _undeclare(self, name: str, place: Place) -> None:
        self._drop_logarithm(name, place)
        self._scope.declarations.pop(name, None)
        self.removed[name] = place

    def _drop_logarithm(self, name: str, place: Place) -> None:
        if logarithm := self._scope.logarithms.pop(name, None):
            self._undeclare(logarithm, place)
