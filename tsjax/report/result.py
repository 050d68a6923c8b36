"""What every labelled result can do: show its tables, export them, and save itself."""

import abc
import contextlib
import dataclasses
import functools
import html
import importlib.metadata
import os
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tsjax.errors import ModelError, TsjaxError, require_choice, require_count
from tsjax.files import write_for_user
from tsjax.report import export, saved
from tsjax.report.groups import Groups

# For a field that holds code or compiled state. It is None in a result that was loaded.
NOT_SAVED = {"saved": False}
# For tables with a row a period, of which a display shows only the corners.
CORNERS = {"max_rows": 24, "max_cols": 20}
# An export under such a name would be misnamed, or replace the user's data or model.
_NOT_FOR_TEXT = ".dta", ".m", ".mat", ".mod", ".nc", ".ods", ".xls", ".xlsb", ".xlsm", ".xlsx"


@functools.cache
def _versions() -> dict[str, str]:
    packages = "tsjax", "jax", "blackjax", "numpy", "scipy", "pandas"
    found = {name: importlib.metadata.version(name) for name in packages}
    return found | {"python": platform.python_version()}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(abc.ABC):
    """Prints as a report, and shows as tables in a notebook.

    Attributes:
        settings: The options of the call that made it, with any seed.
        versions: Those of tsjax, Python and the numerical libraries that computed it.
    """

    settings: dict = dataclasses.field(default_factory=dict)
    versions: dict[str, str] = dataclasses.field(default_factory=lambda: dict(_versions()))

    _digits: ClassVar[int] = 4
    _limits: ClassVar[dict[str, int]] = {}

    @abc.abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """The labelled tables by name, the main one first."""

    def to_csv(self, path: str | os.PathLike[str] | None = None, table: str | None = None) -> str:
        """One of `tables`, by default the first, at full precision. Returns the text."""
        return _delivered(export.as_csv(self._table_named(table)), path)

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        table: str | None = None,
        *,
        digits: int = 4,
    ) -> str:
        """Like `to_csv`, as a `tabular` that needs the package booktabs."""
        require_count("digits", digits, least=1, most=17)
        return _delivered(export.as_latex(self._table_named(table), digits), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file for `ts.load`. It replaces a saved result, and no other file."""
        saved.write_result(self, Path(path))

    def __repr__(self) -> str:
        parts = [
            f"{heading}\n" * bool(heading)
            + export.as_text(table, digits=self._digits, **self._limits)
            for heading, table in self._sections()
        ]
        return "\n\n".join(filter(None, [*parts, "\n".join(self._notes())]))

    def _repr_html_(self) -> str:
        parts = [
            f"<h4>{html.escape(heading)}</h4>" * bool(heading)
            + export.as_html(table, self._digits, **self._limits)
            for heading, table in self._sections()
        ]
        parts += [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        # Or a notebook would typeset whatever lies between two dollar signs.
        return '<div class="tex2jax_ignore mathjax_ignore">\n{}\n</div>'.format("\n".join(parts))

    # What follows is internal to the package: results override it.

    def _sections(self) -> list[tuple[str, pd.DataFrame | pd.Series]]:
        """The tables to show, each with a heading that may be empty."""
        return [("", self._table_named(None))]

    def _notes(self) -> Sequence[str]:
        return ()

    def _kept(self) -> Sequence[str]:
        """Private cached properties that are saved, so that they need no model after loading."""
        return ()

    def _computed(self, lacks_model: bool) -> dict[str, Any]:
        """One that fails now is left out, and fails again when it is needed."""
        values = {"witness": self._witness} if lacks_model else {}
        for name in self._kept():
            with contextlib.suppress(ModelError):
                values[name.removeprefix("_")] = getattr(self, name)
        return values

    def _groups(self) -> Groups:
        """Arrays under ArviZ's names."""
        return {}

    @functools.cached_property
    def _witness(self) -> np.ndarray | None:
        """Numbers that tell its model from another, above a row of their Monte Carlo errors."""
        return self._take_witness()

    def _take_witness(self) -> np.ndarray | None:
        return None

    def _table_named(self, name: str | None) -> pd.DataFrame:
        tables: Mapping[str, pd.DataFrame] = self.tables()
        name = next(iter(tables)) if name is None else name
        require_choice("table", name, tables)
        return tables[name]


def _delivered(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        if (suffix := Path(path).suffix.lower()) in _NOT_FOR_TEXT:
            raise TsjaxError(
                f"This writes text, not a {suffix} file. End the name in .csv or .tex."
            )
        write_for_user(Path(path), lambda file: file.write_bytes(text.encode()))
    return text
