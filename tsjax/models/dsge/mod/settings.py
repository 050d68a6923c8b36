"""Dynare's `options_`: what one statement sets stays set for the commands after it."""

import re

from lark import Tree

from tsjax import matlab
from tsjax.errors import suggest
from tsjax.models.dsge.mod import option_tables
from tsjax.models.dsge.mod.option_tables import FIELDS, HARMLESS_FIELDS, TABLES, Table
from tsjax.models.dsge.mod.options import IF_HARMLESS, Option, read_options
from tsjax.models.dsge.mod.parser import parts
from tsjax.models.dsge.mod.scope import Scope
from tsjax.models.dsge.mod.source import Place

_COMMANDS = {kind: TABLES[kind] for kind in ("check", "estimation", "steady", "stoch_simul")}
_KNOWN = frozenset().union(*(table.names for table in _COMMANDS.values()))
_MATTER = frozenset().union(*(table.names - table.harmless for table in _COMMANDS.values()))
_LITERAL = re.compile(r"[-+.\d\s,e\[\]]+|true|false|'[^']*'|\"[^\"]*\"")
_MOST_NOTED = 200


class Settings:
    """The options in force.

    Attributes:
        unheeded: The options that are not followed, each with what is done instead.
        unused: The fields that MATLAB has set and no command has taken up, by their options.
    """

    def __init__(self, scope: Scope) -> None:
        self.values: dict[str, Option | matlab.Unknown | None] = {}
        self.unheeded: dict[tuple[str, str], Place] = {}
        self.unused: dict[str, tuple[int, str]] = {}
        self._source, self._workspace = scope.source, scope.workspace
        self._places: dict[str, int] = {}

    def take(self, kind: str, options: Tree) -> dict[str, Option]:
        """The options that a statement is to follow: its own, and a command's inherited ones."""
        table, given = TABLES[kind], self._own(options)
        for name in [name for name in given if name not in table.names]:
            self._unknown(kind, name, given.pop(name))
        if kind in _COMMANDS:
            # Each command sets its own order.
            self.values |= {name: x for name, x in given.items() if name != "order"}
            given |= self.in_force(table.names - table.harmless)
        return self.sift(table, given)

    def sift(self, table: Table, given: dict[str, Option]) -> dict[str, Option]:
        """Those to follow, once the others have had their error or their notice."""
        for name, option in given.items():
            if name in table.refused and option.is_on:
                message = f"the option '{name}' is for {table.refused[name]}"
                raise self._source.error(
                    option.place, f"{message}, which is not supported. {IF_HARMLESS}"
                )
            is_idle = not option.is_on or option.text == option_tables.IDLE.get(name, "0")
            if name in table.noticed and not is_idle:
                self.unheeded.setdefault((name, table.noticed[name]), option.place)
        return {name: x for name, x in given.items() if name in table.followed}

    def leave(self, kind: str, options: Tree) -> None:
        """Keep what a skipped command leaves set."""
        lasting = option_tables.LEFT_SET.get(kind) or TABLES[kind].names - {"order"}
        self.values |= {name: x for name, x in self._own(options).items() if name in lasting}

    def in_force(self, names: frozenset[str]) -> dict[str, Option]:
        wanted, found = names | {"passband"} if "bandpass_filter" in names else names, {}
        for name, value in self.values.items():
            if name not in wanted:
                continue
            if isinstance(value, matlab.Unknown):
                message = f"only MATLAB could tell whether options_.{name} is set here, or to what."
                raise self._source.error(
                    self._places[name], f"{message} Give it as an option of the command."
                )
            self.unused.pop(name, None)
            if value is not None:
                found[name] = value
        band, switch = found.pop("passband", None), found.get("bandpass_filter")
        if band and switch and switch.text in (None, "1.0", "true"):
            found["bandpass_filter"] = band
        return found

    def assign(self, field: str, text: str, place: int) -> None:
        """Follow MATLAB's `options_.field = text`."""
        name, text = FIELDS.get(field, field), text.strip()
        if field in HARMLESS_FIELDS or name in _KNOWN - _MATTER:
            return
        if field == "order":
            self.unheeded["options_.order", "as in Dynare, each command sets its own"] = place
            return
        if field not in FIELDS and (field not in _MATTER or field in FIELDS.values()):
            self.unheeded[f"options_.{field}", "if it changes a number, Dynare's will differ"] = (
                place
            )
            return
        self.unused[name], self._places[name] = (place, field), place
        value = self._from_matlab(text, place)
        if self._workspace.runs and _LITERAL.fullmatch(text):
            self.values[name] = value  # Every pass of a loop sets the same.
        else:
            self._workspace.record(self.values, name, value)

    def _from_matlab(self, text: str, place: int) -> Option | matlab.Unknown | None:
        if _LITERAL.fullmatch(text) and text[0] in "'\"":
            return Option(place, text[1:-1])
        if re.fullmatch(r"\[\s*\]|NaN|nan", text):  # As Dynare leaves an option that is not set.
            return None
        value = self._workspace.evaluate(text)
        if isinstance(value, matlab.Unknown):
            return value
        return Option(place, " ".join(repr(float(x)) for x in value.flat[:100]))

    def _own(self, options: Tree) -> dict[str, Option]:
        given = read_options(options)
        for name in (parts(option)[0] for option in parts(options)):
            if given[name.lower()].place is not name:
                self.unheeded[name.lower(), "it is given again, and the last one holds"] = name
        if "mh_nblck" in given:
            given["mh_nblocks"] = given.pop("mh_nblck")
        return given

    def _unknown(self, kind: str, name: str, option: Option) -> None:
        """A slip in the name of an option that is followed is too likely to matter."""
        if len(self.unheeded) > _MOST_NOTED:
            return
        table = TABLES[kind]
        if name not in _KNOWN and (near := suggest(name, table.followed, 0.85)):
            raise self._source.error(option.place, f"unknown option '{name}'.{near}")
        self.note_unknown(f"of {kind}", table, name, option)

    def note_unknown(self, where: str, table: Table, name: str, option: Option) -> None:
        near = suggest(name, table.names, 0.8)
        reason = f"tsjax knows no such option {where}" + (near and f".{near}")
        self.unheeded[name, reason] = option.place
