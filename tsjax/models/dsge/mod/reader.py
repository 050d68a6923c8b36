"""A model file's statements, taken in order."""

import contextlib
import dataclasses
import re
from typing import NamedTuple

from lark import Token, Tree

from tsjax.errors import ModelError, ModFileError
from tsjax.models.dsge.expressions import Expression, variables_in
from tsjax.models.dsge.mod import assignments, commands, declarations, first_line, vocabulary
from tsjax.models.dsge.mod.editing import Editor, read_selections
from tsjax.models.dsge.mod.estimation import Estimates
from tsjax.models.dsge.mod.model_block import ModelBlock
from tsjax.models.dsge.mod.native import Native
from tsjax.models.dsge.mod.option_tables import LEFT_SET
from tsjax.models.dsge.mod.options import IF_HARMLESS, Option
from tsjax.models.dsge.mod.parser import parse, parts
from tsjax.models.dsge.mod.scope import Kind, Scope, Value, listed_names
from tsjax.models.dsge.mod.settings import Settings
from tsjax.models.dsge.mod.shocks import Shocks
from tsjax.models.dsge.mod.source import Place, Source
from tsjax.models.dsge.mod.spelling import misspelt_statement
from tsjax.models.dsge.mod.statements import ASSIGNMENT, MATLAB, Statement, split
from tsjax.models.dsge.mod.steady_block import SteadyBlock
from tsjax.models.dsge.mod.trends import Trends
from tsjax.models.dsge.options import Estimation, StochSimul
from tsjax.models.dsge.specification import Pair

_FOR_ESTIMATION = vocabulary.ESTIMATION | vocabulary.REFUSED_IN_ESTIMATION.keys()
_SET_OPTIONS = {MATLAB, "check", "estimation", "stoch_simul", "verbatim", *LEFT_SET}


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
        notes: For the notice.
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
        self.settings = Settings(self.scope)
        self.skipped: list[Statement] = []
        self.notes: list[tuple[Place, str]] = []
        self.refusal: ModFileError | None = None
        self._fault: ModFileError | None = None
        self._homotopy: dict[str, Value] = {}
        self._native = Native(self.scope, self.shocks, self.settings)
        self._editor = Editor(self.scope, self.model, self.trends)
        given = first_line.read(source, self.settings)
        for statement in split(source, self._is_declared):
            self._take(statement)
        for name in given.keys() & {"exclude_eqs", "include_eqs"}:
            selections = first_line.selections(source, given[name])
            self._editor.drop_with_variables(selections, others=name == "include_eqs")
        self._require_unused()
        self._finish_commands()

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
            if not is_over or (kind in _SET_OPTIONS and "stoch_simul" not in self.calibrations):
                self._read(statement)
        except ModFileError as error:
            if not is_late and kind not in vocabulary.REFUSED_IN_ESTIMATION:
                raise
            if is_over:
                if kind == "stoch_simul":
                    note = f"the options of the stoch_simul are not followed: {error}"
                    self.notes.append((statement.start, note))
            elif kind in _FOR_ESTIMATION:
                self.refusal = self.refusal or error
            else:
                self._fault = self._fault or error

    def _read(self, statement: Statement) -> None:
        def tree(rule: str) -> Tree:
            return parse(self.source, statement, rule)

        def checked(rule: str) -> Tree:
            """For a statement with no option to follow."""
            self.settings.take(kind, parts(found := tree(rule))[1])
            return found

        match kind := statement.kind:
            case _ if kind in vocabulary.REFUSED:
                message = (
                    f"'{kind}' is for {vocabulary.REFUSED[kind]}, which tsjax doesn't support."
                )
                raise self.source.error(statement.start, f"{message} {IF_HARMLESS}")
            case _ if kind in vocabulary.SKIPPED:
                self.skipped.append(statement)
                if kind in LEFT_SET:
                    with contextlib.suppress(ModFileError):  # It has its notice in any case.
                        self.settings.leave(kind, parts(tree("report"))[1])
            case _ if kind in declarations.KINDS:
                declarations.declare(tree("declaration"), self.scope, self.model, self.trends)
            case _ if kind in assignments.READERS:
                assignments.READERS[kind](self.scope, statement)
            case _ if kind in (MATLAB, "verbatim"):
                self._matlab(statement)
            case _ if kind.startswith("estimated_params"):
                self.estimates.read(tree("estimates"))
            case "model":
                self.model.refuse_complementarity(statement)
                self.model.read_options(parts(block := tree("model"))[1])
                self.model.read(block)
            case "model_options":
                self.model.read_options(parts(tree("command"))[1])
            case "model_remove":
                self._editor.drop_with_variables(read_selections(parts(tree("removal"))[1]))
            case "model_replace":
                self.model.refuse_complementarity(statement)
                self._editor.drop_equations(read_selections(parts(block := tree("replacement"))[1]))
                self.model.read(block)
            case "var_remove":
                self._editor.drop_names(self._listed(checked("command"), *Kind))
            case "steady_state_model":
                self.steady.read(tree("assignments"))
            case "shocks":
                self.shocks.read(tree("shocks"))
            case "change_type":
                self._listed(tree("command"), *Kind)
            case "predetermined_variables":
                self.predetermined.update(self._listed(checked("command"), Kind.VARIABLE))
            case "varobs":
                self._observe(self._listed(checked("command"), Kind.VARIABLE))
            case "observation_trends":
                self._observation_trends(checked("trends"))
            case "unit_root_vars":
                checked("command")
                flag = Option(statement.start, None)
                self.settings.values |= {"diffuse_filter": flag, "nocheck": flag}
            case "resid":
                checked("command")
            case "homotopy_setup":
                self._homotopy = assignments.homotopy_ends(self.scope, checked("estimates"))
            case "steady" | "check":
                self._steady(kind, self.settings.take(kind, parts(tree("command"))[1]))
            case "stoch_simul" | "estimation" if kind not in self.calibrations:
                self.calibrations[kind] = self.calibration(statement.start, kind)
                self._command(statement, tree("command"))
            case "stoch_simul" | "estimation":
                self.settings.leave(kind, parts(tree("command"))[1])

    def _listed(self, tree: Tree, *kinds: Kind) -> list[Token]:
        for name in (names := listed_names(tree)):
            self.scope.require(name, *kinds)
        return names

    def _matlab(self, statement: Statement) -> None:
        text = self.source.text[statement.start : statement.end]
        if statement.kind == "verbatim":
            text = re.sub(r"(?i)^verbatim|end\s*;$", lambda word: " " * len(word[0]), text)
        elif slip := misspelt_statement(text, self.scope.workspace):
            if not self.calibrations:
                raise self.source.error(statement.start, slip)
            self.notes.append((statement.start, f"on {self.source.line(statement.start)}, {slip}"))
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

    def _steady(self, kind: str, given: dict[str, Option]) -> None:
        if kind == "steady" and (mode := given.get("homotopy_mode")) and mode.is_on:
            if not self._homotopy:
                raise self.source.error(mode.place, "expected a homotopy_setup block before this.")
            for name, value in self._homotopy.items():
                self.scope.assign(name, value, in_matlab_too=False)
        self.steady.carry_out()

    def _command(self, statement: Statement, tree: Tree) -> None:
        listed = tuple(dict.fromkeys(map(str, listed_names(tree))))
        given = self.settings.take(statement.kind, parts(tree)[1])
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

    def _finish_commands(self) -> None:
        """A missing command is run from Python, with the last word on how to solve."""
        nocheck = self.settings.in_force(frozenset({"nocheck"})).get("nocheck")
        self.checks_steady_state = not (nocheck and nocheck.is_on)
        for kind in ("stoch_simul", "estimation"):
            options = getattr(self, kind)
            if kind not in self.calibrations:
                given = self.settings.in_force(frozenset({"qz_criterium"}))
                # A place would say that the file has the command.
                options = dataclasses.replace(
                    commands.updated(self.source, options, given), places={}
                )
            listed = tuple(x for x in options.variables if self.scope.kind(x) == Kind.VARIABLE)
            if others := [f"'{x}'" for x in options.variables if x not in listed]:
                note = f"the {kind} lists {', '.join(others[:6])}, but only variables are reported."
                self.notes.append((self.calibrations[kind].place, note))
            setattr(self, kind, dataclasses.replace(options, variables=listed))

    def _require_unused(self) -> None:
        """Nothing may still need a name that has been removed, or observe what is now a shock."""
        for name, token in self.observables.items():
            if self.scope.kind(name) != Kind.VARIABLE:
                raise self.source.error(token, f"'{name}' has been removed. Drop it from varobs.")
        if not (gone := [x for x in self._editor.removed if x not in self.scope.declarations]):
            return
        formulas = [*self.steady.results().values(), *self.observation_trends.values()]
        used = self._editor.names_in_model() | self._editor.names_in(formulas)
        estimates = self.estimates.by_name.values()
        for key in [*self.shocks.sizes, *(x.pair or x.token for x in estimates)]:
            used |= set(key[1:]) if isinstance(key, Pair) else {str(key)}
        for name in filter(used.__contains__, gone):
            message = f"this removes '{name}', which is still used. Delete its other uses too."
            raise self.source.error(self._editor.removed[name], message)
