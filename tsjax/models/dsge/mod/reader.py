"""A model file's statements, taken in order."""

import re
from typing import NamedTuple

from lark import Token, Tree

from tsjax.errors import ModelError, ModFileError
from tsjax.models.dsge.expressions import Expression, variables_in
from tsjax.models.dsge.mod import assignments, commands, declarations, vocabulary
from tsjax.models.dsge.mod.estimation import Estimates
from tsjax.models.dsge.mod.model_block import MODEL_OPTIONS, ModelBlock
from tsjax.models.dsge.mod.native import Native
from tsjax.models.dsge.mod.options import IF_HARMLESS, Option, allow_only, read_options
from tsjax.models.dsge.mod.parser import parse, parts
from tsjax.models.dsge.mod.scope import Kind, Scope, Value, listed_names
from tsjax.models.dsge.mod.shocks import Shocks
from tsjax.models.dsge.mod.source import Source
from tsjax.models.dsge.mod.statements import ASSIGNMENT, MATLAB, Statement, split
from tsjax.models.dsge.mod.steady_block import SteadyBlock
from tsjax.models.dsge.mod.trends import Trends
from tsjax.models.dsge.options import Estimation, StochSimul
from tsjax.models.dsge.specification import Pair

_FOR_ESTIMATION = vocabulary.ESTIMATION | vocabulary.REFUSED_IN_ESTIMATION.keys()


class Calibration(NamedTuple):
    """The numbers as they stand at one command."""

    place: int
    values: dict[str, Value]
    sizes: dict[str | Pair, Value]
    fault: ModFileError | None  # in a statement since the first command


class Reader:
    """All that a source says.

    Attributes:
        calibrations: At the first `stoch_simul` and the first `estimation`, in their order.
        refusal: A fault that matters to estimation alone.
    """

    def __init__(self, source: Source) -> None:
        self.source, self.scope = source, Scope(source, declarations.changed_kinds(source))
        self.model, self.steady = ModelBlock(self.scope), SteadyBlock(self.scope)
        self.trends, self.shocks = Trends(), Shocks(self.scope)
        self.estimates = Estimates(self.scope, self.shocks)
        self.predetermined: set[str] = set()
        self.observables: dict[str, Token] = {}
        self.observation_trends: dict[Token, Expression] = {}
        self.stoch_simul, self.estimation = StochSimul(), Estimation()
        self.calibrations: dict[str, Calibration] = {}
        self.checks_steady_state = True
        self.skipped: list[Statement] = []
        self.refusal: ModFileError | None = None
        self._fault: ModFileError | None = None
        self._native = Native(self.scope, self.shocks)
        for statement in split(source, self._is_declared):
            self._take(statement)

    def calibration(self, place: int, command: str = "estimation") -> Calibration:
        sizes = self.estimates.sizes() if command == "estimation" else dict(self.shocks.sizes)
        return Calibration(place, dict(self.scope.values), sizes, self._fault)

    def _is_declared(self, name: str) -> bool:
        """After a command, MATLAB often keeps results under the names of variables."""
        kind = self.scope.kind(name)
        return kind == Kind.PARAMETER or (kind not in (None, Kind.LOCAL) and not self.calibrations)

    def _take(self, statement: Statement) -> None:
        """After the first command, a fault matters only to whoever needs what comes later."""
        kind, is_late = statement.kind, bool(self.calibrations)
        if kind in vocabulary.STRUCTURE or kind in vocabulary.REFUSED_ANYWHERE:
            self._read(statement)
            return
        workspace = self.scope.workspace
        # What a later pass of a loop may set is unknown after the loop.
        may_set = kind in (ASSIGNMENT, "shocks") and not workspace.never_runs
        if workspace.runs is False and kind not in (MATLAB, "verbatim") and not may_set:
            return
        is_over = "estimation" in self.calibrations
        if is_over or (is_late and kind not in _FOR_ESTIMATION):
            self.skipped.append(statement)
        try:
            if not is_over or kind == "stoch_simul":
                self._read(statement)
        except ModFileError as error:
            if not is_late and kind not in vocabulary.REFUSED_IN_ESTIMATION:
                raise
            if kind in _FOR_ESTIMATION:
                self.refusal = self.refusal or error
            else:
                self._fault = self._fault or error

    def _read(self, statement: Statement) -> None:
        def tree(rule: str) -> Tree:
            return parse(self.source, statement, rule)

        match kind := statement.kind:
            case _ if kind in vocabulary.REFUSED:
                message = (
                    f"'{kind}' is for {vocabulary.REFUSED[kind]}, which tsjax doesn't support."
                )
                raise self.source.error(statement.start, f"{message} {IF_HARMLESS}")
            case _ if kind in vocabulary.SKIPPED:
                self.skipped.append(statement)
            case _ if kind in declarations.KINDS:
                declarations.declare(tree("declaration"), self.scope, self.model, self.trends)
            case _ if kind in assignments.READERS:
                assignments.READERS[kind](self.scope, statement)
            case _ if kind in (MATLAB, "verbatim"):
                self._matlab(statement)
            case _ if kind.startswith("estimated_params"):
                self.estimates.read(tree("estimates"))
            case "model":
                self.model.read(tree("model"))
            case "model_options":
                allow_only(self.source, parts(tree("command"))[1], MODEL_OPTIONS)
            case "steady_state_model":
                self.steady.read(tree("assignments"))
            case "shocks":
                self.shocks.read(tree("shocks"))
            case "change_type":
                self._listed(tree("command"), *Kind)
            case "predetermined_variables":
                self.predetermined.update(self._listed(tree("command"), Kind.VARIABLE))
            case "varobs":
                self._observe(self._listed(tree("command"), Kind.VARIABLE))
            case "observation_trends":
                self._observation_trends(tree("trends"))
            case "unit_root_vars":
                self._native.options["diffuse_filter"] = Option(statement.start, None)
            case "steady" | "check":
                given = read_options(parts(tree("command"))[1])
                self.checks_steady_state &= "nocheck" not in given
                self._native.options |= {k: v for k, v in given.items() if k == "qz_criterium"}
                self.steady.carry_out()
            case "stoch_simul" | "estimation" if kind not in self.calibrations:
                self.calibrations[kind] = self.calibration(statement.start, kind)
                self._command(statement, tree("command"))

    def _listed(self, tree: Tree, *kinds: Kind) -> list[Token]:
        for name in (names := listed_names(tree)):
            self.scope.require(name, *kinds)
        return names

    def _matlab(self, statement: Statement) -> None:
        text = self.source.text[statement.start : statement.end]
        if statement.kind == "verbatim":
            text = re.sub(r"(?i)^verbatim|end\s*;$", lambda word: " " * len(word[0]), text)
        elif not self.calibrations:
            self._native.check_spelling(text, statement.start)
        if not self._native.run(text, statement.start):
            self.skipped.append(statement)

    def _observe(self, names: list[Token]) -> None:
        for name in names:
            if self.observables.setdefault(str(name), name) is not name:
                raise self.source.error(name, f"'{name}' is observed twice. List it once.")

    def _observation_trends(self, block: Tree) -> None:
        for name, tree in map(parts, parts(block)[2:]):
            self.scope.require(name, Kind.VARIABLE)
            self.observation_trends[name] = slope = self.model.translate(tree)
            if variables_in([slope]):
                raise self.source.error(tree, "expected a trend in parameters alone.")

    def _command(self, statement: Statement, tree: Tree) -> None:
        names = dict.fromkeys(map(str, listed_names(tree)))
        listed = tuple(name for name in names if self.scope.kind(name) == Kind.VARIABLE)
        inherited = {k: v for k, v in self._native.options.items() if k in commands.INHERITED}
        given = inherited | read_options(parts(tree)[1])
        if "loglinear" in given:  # It stays on in Dynare.
            self._native.options["loglinear"] = given["loglinear"]
        if statement.kind == "stoch_simul":
            self.stoch_simul = commands.simulation_options(
                self.source, given, listed, statement.start
            )
            self.steady.carry_out()
            return
        self.estimation = commands.estimation_options(self.source, given, listed)
        if option := given.get("prior_trunc"):
            tail = commands.number(self.source, "prior_trunc", option)
            try:
                self.estimates.truncate(tail)
            except ModelError as error:
                raise self.source.error(option.place, str(error)) from None
