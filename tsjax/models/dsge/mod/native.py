"""The MATLAB in a model file, as far as it feeds the model's numbers."""

import math
import re
from pathlib import Path

import numpy as np

from tsjax import matlab
from tsjax.errors import ModelError
from tsjax.models.dsge.mod.options import IF_HARMLESS
from tsjax.models.dsge.mod.scope import Kind, Scope, Value
from tsjax.models.dsge.mod.settings import Settings
from tsjax.models.dsge.mod.shocks import Shocks
from tsjax.models.dsge.mod.source import read_text

_MAX_SCRIPTS = 20

_SETTER = re.compile(r"(set_param_value|set_shock_stderr_value)\s*\((.*?),(.*)\)$", re.DOTALL)
_GETTER = re.compile(r"get_param_by_name\s*\(\s*'(\w+)'\s*\)")
_OPTION = re.compile(r"options_\.([\w.]+)\s*=(?!=)(.*)", re.DOTALL)
_INTERNALS = re.compile(
    r"\b(M_\.(?:params|Sigma_e|H|Correlation_matrix)|oo_\.exo_steady_state|Sigma_e|^M_(?=\s*=))\b"
    r"[^=\n]{0,200}(?<![<>~=])=(?!=)"
)
# Inside a function, M_ may go by any name.
_CHANGES = re.compile(r"set_param_value|set_shock_stderr_value|\.params\s*\([^=\n]*\)\s*=(?!=)")
_CALLED = re.compile(r"(?<![\w.'])([A-Za-z]\w{0,62})\s*(?:\(|$)")
_DATA_COMMAND = re.compile(r"data\s*\([^()]*\b(file|series)\s*=(?!=)")
_NEW_PRIOR = re.compile(
    r"(\w+|\[[\w\s,]*\]|(std|corr)\s*\([\w\s,]*\))(\.\w+)?\.(prior|options|subsamples)\s*\("
)
_PRINTS = re.compile(r"(disp|fprintf|sprintf|warning|error)\b")


class Native:
    def __init__(self, scope: Scope, shocks: Shocks, settings: Settings) -> None:
        self._settings = settings
        self._scope, self._shocks, self._workspace = scope, shocks, scope.workspace
        self._error, self._scripts, self._harmless = scope.source.error, 0, set[Path]()

    def run(self, text: str, start: int) -> bool:
        """Follow some lines, and say whether all that they do is known."""
        known = [self._statement(x, start + offset) for offset, x in matlab.statements(text)]
        return all(known)

    def _statement(self, statement: str, place: int) -> bool:
        if self._workspace.never_runs:
            return self._workspace.run(statement)
        if (changed := _INTERNALS.search(statement)) and not _PRINTS.match(statement):
            message = f"this MATLAB changes {changed[1]}, which is not supported."
            raise self._error(place, f"{message} Use plain assignments and a shocks block.")
        if _NEW_PRIOR.match(statement):
            raise self._error(place, "priors in this form are not supported. Use estimated_params.")
        if _DATA_COMMAND.match(statement):
            message = "the data command is not supported. Give its options to estimation."
            raise self._error(place, message)
        statement = _GETTER.sub(self._parameter_text, statement)
        if setter := _SETTER.match(statement):
            self._set(setter[1], setter[2].strip(), self._number(setter[3]), place)
            return True
        if "set_param_value" in statement and not _PRINTS.match(statement):
            raise self._error(place, f"only MATLAB could tell what this sets. {IF_HARMLESS}")
        if option := _OPTION.match(statement):
            self._settings.assign(option[1], option[2], place)
            return True
        if script := self._workspace.script(statement):
            return self._run_script(script, place)
        for path in filter(None, map(self._workspace.find, {*_CALLED.findall(statement)})):
            self._require_harmless(path, place)
        is_known = self._workspace.run(statement)
        if self._workspace.values.pop("M_.params", None) is not None:
            message = "this loads another M_, which is not supported."
            raise self._error(place, f"{message} Name the variables that are to be loaded.")
        self._adopt(statement)
        return is_known

    def _set(self, function: str, quoted: str, value: Value, place: int) -> None:
        kind = Kind.PARAMETER if function == "set_param_value" else Kind.SHOCK
        if (
            not re.fullmatch(r"""(['"])\w+\1""", quoted)
            or self._scope.kind(name := quoted[1:-1]) != kind
        ):
            raise self._error(place, f"expected the name of a {kind} in quotes, not {quoted[:40]}.")
        if kind == Kind.PARAMETER:
            self._scope.assign(name, value, in_matlab_too=False)
        else:
            self._shocks.set_std(name, abs(value) if isinstance(value, float) else value)

    def _adopt(self, statement: str) -> None:
        """Dynare misses a parameter that is set after some MATLAB on the same line."""
        name = statement.partition("=")[0].strip()
        if self._scope.kind(name) == Kind.PARAMETER and name not in self._scope.values:
            self._scope.assign(name, self._number(name))

    def _number(self, text: str) -> Value:
        value = self._workspace.evaluate(text)
        if isinstance(value, matlab.Unknown):
            return value
        if value.size != 1 or not math.isfinite(number := np.sum(value)):
            return matlab.Unknown(f"'{text.strip()[:40]}' is not one finite number")
        return float(number)

    def _parameter_text(self, found: re.Match[str]) -> str:
        value = self._scope.values.get(found[1])
        return f"({value!r})" if isinstance(value, float) else found[0]

    def _run_script(self, path: Path, place: int) -> bool:
        self._scripts += 1
        if self._scripts > _MAX_SCRIPTS:
            raise self._error(
                place,
                f"this runs over the limit of {_MAX_SCRIPTS} MATLAB scripts. Look for a cycle.",
            )
        statements = self._statements_in(path, place)
        if statements and re.match(r"function\b", statements[0]):
            self._require_harmless(path, place)
            return False
        with self._workspace.in_script():
            known = [self._statement(x, place) for x in statements]
        return all(known)

    def _require_harmless(self, path: Path, place: int) -> None:
        """A function is never followed, so it must leave the model alone."""
        if path in self._harmless:
            return
        if any(
            _CHANGES.search(x) or _INTERNALS.search(x) for x in self._statements_in(path, place)
        ):
            message = f"the function {path.name} changes the model. Set those values here instead."
            raise self._error(place, message)
        self._harmless.add(path)

    def _statements_in(self, path: Path, place: int) -> list[str]:
        try:
            return [statement for _, statement in matlab.statements(read_text(path))]
        except ModelError as error:
            raise self._error(place, str(error)) from None
