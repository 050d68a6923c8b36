"""The `steady_state_model` block: assignments, from top to bottom, as formulas in parameters."""

from lark import Token, Tree

from tsjax.errors import suggest
from tsjax.matlab.functions import FUNCTIONS as MATLAB_FUNCTIONS
from tsjax.models.dsge.expressions import (
    Expression,
    Parameter,
    Variable,
    parameters_in,
    substitute,
    variables_in,
)
from tsjax.models.dsge.mod.functions import FUNCTIONS
from tsjax.models.dsge.mod.option_tables import TABLES
from tsjax.models.dsge.mod.options import allow_only
from tsjax.models.dsge.mod.parser import parts
from tsjax.models.dsge.mod.scope import Kind, Scope, Value
from tsjax.models.dsge.mod.translation import Operands, Translator

# Stands for whatever a MATLAB function returns.
_FROM_MATLAB = Variable("a MATLAB function", None)


class SteadyBlock(Translator):
    """In the formulas, a `Variable` is the level that `initval` gives it."""

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope.source)
        self.places: dict[str, Token] = {}
        self.matlab_call: Tree | None = None
        self._scope, self._known = scope, dict[str, Expression]()

    def read(self, block: Tree) -> None:
        _, options, *lines = block.children
        allow_only(self.source, options, TABLES["steady_state_model"].names)
        for line in lines:
            *names, tree = parts(line)
            value = self.translate(tree)
            for name in names:
                if self._scope.kind(name) not in (None, Kind.LOCAL):
                    self._scope.require(name, Kind.VARIABLE, Kind.PARAMETER)
                self._known[str(name)], self.places[str(name)] = value, name

    def formulas(self, levels: dict[str, float]) -> dict[str, Expression]:
        """For the variables and parameters that the block sets, but MATLAB has no part in."""
        declared = self.results()
        if self.matlab_call is not None:
            for name, formula in declared.items():
                if self._scope.kind(name) == Kind.PARAMETER and _FROM_MATLAB in variables_in(
                    [formula]
                ):
                    raise self.source.error(
                        self.places[name],
                        f"the parameter '{name}' comes from the MATLAB function on "
                        f"{self.source.line(self.matlab_call)}. Write it in Python, and pass it "
                        "as ts.DSGE.from_mod(path, steady_state=function).",
                    )
        # What MATLAB would return is only a guess here, and most such unknowns lie between 0 and 1.
        levels = levels | {_FROM_MATLAB.name: 0.5}
        found = substitute(
            list(declared.values()),
            lambda x: levels.get(x.name, 0.0) if isinstance(x, Variable) else x,
        )
        return dict(zip(map(self._scope.public, declared), found, strict=True))

    def results(self) -> dict[str, Expression]:
        """Without temporaries, among which is a variable whose equation has been removed."""
        kinds = Kind.VARIABLE, Kind.PARAMETER
        return {name: x for name, x in self._known.items() if self._scope.kind(name) in kinds}

    def carry_out(self) -> None:
        """As Dynare's `steady` does, give later statements the values that the block sets."""
        scope = self._scope
        scope.outdated = set(scope.names(Kind.VARIABLE))
        formulas = self.results()
        # A parameter that the block reads and then sets would be changed twice over.
        inputs = set(parameters_in(formulas.values()))

        def current(x: Parameter | Variable) -> Expression:
            value: Value | None = scope.values.get(
                scope.declared(x.name), 0.0 if isinstance(x, Variable) else None
            )
            return value if isinstance(value, float) and x != _FROM_MATLAB else x

        for name, value in zip(formulas, substitute(list(formulas.values()), current), strict=True):
            if isinstance(value, float) and scope.public(name) not in inputs:
                scope.assign(name, value, in_matlab_too=False)
                scope.outdated.discard(name)

    def name(self, name: Token) -> Expression:
        if name in self._known:
            return self._known[name]
        if not self._is_declared(name):
            if name not in self._scope.workspace.values and (
                near := suggest(name, [*self._known, *self._scope.declarations], 0.8)
            ):
                raise self.source.error(name, f"unknown name '{name}'.{near}")
            return self._scope.helper(name)
        is_parameter = self._scope.kind(name) == Kind.PARAMETER
        return Parameter(self._scope.public(name)) if is_parameter else Variable(str(name))

    def call(self, node: Tree, name: Token, operands: Operands) -> Expression:
        if name in self._known or self._is_declared(name):
            raise self.source.error(
                name, f"'{name}' has no lead or lag here. To multiply, write '*'."
            )
        if name.lower() in ("steady_state", "real") and len(operands) == 1:
            return operands[0]
        if name in MATLAB_FUNCTIONS and all(isinstance(x, float) for x in operands):
            return self._scope.call(node, name, operands)
        if suggest(name, FUNCTIONS, 0.8) and name not in MATLAB_FUNCTIONS:
            raise self.unknown_function(name, ())
        return self.foreign(node)

    def foreign(self, node: Tree) -> Expression:
        self.matlab_call = self.matlab_call or node
        return _FROM_MATLAB

    def _is_declared(self, name: str) -> bool:
        return self._scope.kind(name) not in (None, Kind.LOCAL)
