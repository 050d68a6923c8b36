"""The meaning of a model file's statements, taken in order."""

import math
import os

from lark import Token, Tree

from tsjax.errors import ModelError, suggest
from tsjax.models.constraints import Interval
from tsjax.models.dsge.expressions import Operation, parameters_in
from tsjax.models.dsge.linear_form import LinearForm, LinearForms
from tsjax.models.dsge.mod.estimation import Estimates
from tsjax.models.dsge.mod.parser import Source, keywords, parse
from tsjax.models.dsge.mod.scope import Kind, Scope
from tsjax.models.dsge.specification import Specification, stderr_name

_DECLARATIONS = {
    "variables": Kind.VARIABLE,
    "shocks_declaration": Kind.SHOCK,
    "parameters": Kind.PARAMETER,
}
# Options of `model` that change only how Dynare computes.
_MODEL_OPTIONS = ("linear", "use_dll", "block", "bytecode", "no_static", "cutoff", "mfs")
# Options of `stoch_simul` that change the solution or its responses.
_REFUSED_OPTIONS = ("loglinear", "partial_information", "qz_criterium", "relative_irf")
# Equation tags that change the model.
_REFUSED_TAGS = ("bind", "dynamic", "mcp", "relax", "static")
_IF_HARMLESS = "Remove it only if the model is the same without it."


def read_mod(path: str | os.PathLike[str]) -> Specification:
    source = Source.read(path)
    reader = _Reader(source)
    for statement in parse(source).children:
        reader.read(statement)
    return reader.finish()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.scope = source, Scope(source)
        self.estimates = Estimates(self.scope)
        self.forms = LinearForms()
        self.equations: list[LinearForm] = []
        self.observables: dict[str, Token] = {}
        self.stds: dict[str, tuple[float, Token]] = {}
        self.inputs: dict[str, set[str]] = {}  # The parameters that each value was computed from.
        self.model_keyword: Token | None = None
        self.simulated = False

    def read(self, statement: Tree) -> None:
        if self.simulated and statement.data in ("assignment", "shocks"):
            raise self.source.error(
                statement,
                "this changes the calibration after stoch_simul, so the file holds two models. "
                "Keep one of them.",
            )
        match statement.data, statement.children:
            case kind, children if kind in _DECLARATIONS:
                for name in children:
                    if isinstance(name, Token):
                        self.scope.declare(name, _DECLARATIONS[kind])
                    elif name.data == "options":
                        self._options(name, allowed=())
            case "varobs", [*names]:
                self._observe(names)
            case "assignment", [Token() as name, value]:
                self.scope.require(name, Kind.PARAMETER)
                self.scope.values[str(name)] = self._calibrate(name, value)
            case "model", [Token() as keyword, options, *lines]:
                self.model_keyword = keyword
                self._options(options, _MODEL_OPTIONS)
                for line in lines:
                    self._model_line(line)
            case "shocks", [options, *lines]:
                self._options(options, allowed=())
                earlier, self.stds = self.stds, {}
                for line in lines:
                    self._shock(line)
                self.stds = earlier | self.stds
            case "estimated_params", _:
                self.estimates.declare(statement)
            case "estimated_params_init", [options, *lines]:
                if self._options(options, ("use_calibration",)):
                    self.estimates.use_calibration()
                for line in lines:
                    self.estimates.set_start(line)
            case "estimated_params_bounds", lines:
                for line in lines:
                    self.estimates.set_bounds(line)
            case "command", [Token() as name, options, *_]:
                # These only print, which `tsjax solve` does in their place.
                self.simulated |= name.lower() == "stoch_simul"
                self._refuse(options, _REFUSED_OPTIONS)
            case _, [Token() as name, *rest]:
                raise self._unknown_statement(name, rest)

    def finish(self) -> Specification:
        self._check_equations()
        estimates = self.estimates.by_name
        calibration = self.scope.values | {stderr_name(k): v for k, (v, _) in self.stds.items()}
        start = self.estimates.start(calibration)
        shocks = self.scope.names(Kind.SHOCK)
        # As in Dynare, a shock that the file doesn't size has variance zero.
        values = {stderr_name(shock): 0.0 for shock in shocks} | start | calibration
        self._check_parameters(values)
        names = [*self.scope.names(Kind.PARAMETER), *map(stderr_name, [*shocks, *self.observables])]
        return Specification(
            variables=self.scope.names(Kind.VARIABLE),
            shocks=shocks,
            observables=tuple(self.observables),
            equations=tuple(self.equations),
            params={name: values[name] for name in names if name in values},
            priors={name: e.prior for name, e in estimates.items() if e.prior is not None},
            constraints={name: e.bounds for name, e in estimates.items() if e.bounds != Interval()},
            start=start,
        )

    def _observe(self, names: list) -> None:
        for name in names:
            self.scope.require(name, Kind.VARIABLE)
            if self.observables.setdefault(str(name), name) is not name:
                raise self.source.error(name, f"'{name}' is observed twice. List it once.")

    def _calibrate(self, name: str, tree: Tree) -> float:
        direct = parameters_in([self.scope.expression(tree, Kind.PARAMETER)])
        self.inputs[str(name)] = set(direct).union(*(self.inputs.get(p, ()) for p in direct))
        return self.scope.number(tree)

    def _model_line(self, line: Tree) -> None:
        for tags in line.find_data("tags"):
            self._refuse(tags, _REFUSED_TAGS)
        trees = [part for part in line.children if isinstance(part, Tree) and part.data != "tags"]
        sides = tuple(self.scope.expression(tree, *Kind) for tree in trees)
        if isinstance(name := line.children[0], Token):
            self.scope.declare(name, Kind.LOCAL)
            self.scope.locals[str(name)] = sides[0]
            return
        try:
            residual = Operation("subtract", sides) if len(sides) == 2 else sides[0]
            self.equations.append(self.forms.of(residual))
        except ModelError as error:
            advice = "Only linear models are supported, so linearise it."
            raise self.source.error(trees[0], f"{error}. {advice}") from None

    def _shock(self, line: Tree) -> None:
        if line.data == "shock_pair":
            raise self.source.error(
                line, "correlated shocks are not supported. Load both on a common shock instead."
            )
        name, tree = line.children
        assert isinstance(name, Token)
        self.scope.require(name, Kind.SHOCK, Kind.VARIABLE)
        if name in self.stds:
            raise self.source.error(name, f"'{name}' is sized twice in this block. Keep one line.")
        size = self._calibrate(stderr_name(name), tree)
        if line.data == "shock_variance" and size < 0:
            raise self.source.error(tree, f"the variance of '{name}' is negative: {size:g}.")
        self.stds[str(name)] = math.sqrt(size) if line.data == "shock_variance" else abs(size), name

    def _options(self, options: Tree, allowed: tuple[str, ...]) -> list[Token]:
        names = _option_names(options)
        for name in names:
            if name.lower() not in allowed:
                advice = suggest(name, allowed) or f" {_IF_HARMLESS}"
                raise self.source.error(name, f"the option '{name}' is not supported.{advice}")
        return names

    def _refuse(self, options: Tree, refused: tuple[str, ...]) -> None:
        for name in _option_names(options):
            if name.lower() in refused:
                raise self.source.error(name, f"'{name}' is not supported. {_IF_HARMLESS}")

    def _unknown_statement(self, name: Token, rest: list) -> ModelError:
        if name in self.scope.declarations:
            return self.source.error(rest[0] if rest else name, f"expected '=' after '{name}'.")
        advice = suggest(name, keywords(), closeness=0.8) or f" {_IF_HARMLESS}"
        if name.lower() == "estimation":
            advice = (
                " Remove it and run `tsjax estimate MODEL DATA`, which uses every row of the data "
                "as it is, with no first_obs, nobs, presample or prefilter."
            )
        return self.source.error(name, f"'{name}' is not a statement that tsjax supports.{advice}")

    def _check_equations(self) -> None:
        variables = self.scope.names(Kind.VARIABLE)
        if self.model_keyword is None or not self.equations:
            raise self.source.error_at_end("expected a model block: model(linear); ... end;")
        if len(self.equations) != len(variables):
            raise self.source.error(
                self.model_keyword,
                f"the model has {len(self.equations)} equations for {len(variables)} variables. "
                "Write one equation for each name in `var`.",
            )
        used = {key.name for equation in self.equations for key in equation if key}
        for name in variables:
            if name not in used:
                raise self._error_on(name, f"'{name}' is in no equation. Use it or remove it.")

    def _check_parameters(self, values: dict[str, float]) -> None:
        used = parameters_in(entry for equation in self.equations for entry in equation.values())
        for name in used:
            if name not in values:
                raise self._error_on(name, f"'{name}' has no value. Add a line: {name} = ...;")
        for name in self.scope.names(Kind.VARIABLE, Kind.SHOCK):
            if stderr_name(name) in self.scope.declarations:
                message = f"this name is reserved for the standard deviation of {name}. Rename it."
                raise self._error_on(stderr_name(name), message)
        for name in self.scope.names(Kind.VARIABLE):
            if stderr_name(name) in values and name not in self.observables:
                estimate = self.estimates.by_name.get(stderr_name(name))
                raise self.source.error(
                    estimate.token if estimate else self.stds[name][1],
                    f"'{name}' has measurement error but is not observed. Add it to varobs.",
                )
        estimated = self.estimates.by_name.keys()
        sized = {stderr_name(name): token for name, (_, token) in self.stds.items()}
        for name in [*used, *sized]:
            if name not in estimated and (inputs := self.inputs.get(name, set()) & estimated):
                self.source.warn(
                    sized.get(name) or self.scope.declarations[name][1],
                    f"'{name}' is computed from the estimated {', '.join(sorted(inputs))} outside "
                    f"the model block, so it stays fixed at {values[name]:g}, as in Dynare. To "
                    "make it follow, define it with '#' there.",
                )

    def _error_on(self, name: str, message: str) -> ModelError:
        return self.source.error(self.scope.declarations[name][1], message)


def _option_names(options: Tree) -> list:
    return [option.children[0] for option in options.children]
