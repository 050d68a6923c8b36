"""A table as text, HTML, LaTeX or CSV. In each, a user's names stay text."""

import math
import numbers
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

_DECIMALS = {"ess_bulk": 0, "ess_tail": 0, "r_hat": 3}
_LATEX = {x: f"\\{x}" for x in "#$%&_{}"} | {x: f"{{{x}}}" for x in "[]*`"}
_LATEX |= {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# pdfLaTeX stops at these in text, and parameters are often named with them.
_SYMBOLS = {
    "αβγδεϵζηθϑικλμνξπρϱςστυφϕχψω": """alpha beta gamma delta varepsilon epsilon zeta eta theta
        vartheta iota kappa lambda mu nu xi pi rho varrho varsigma sigma tau upsilon varphi phi chi
        psi omega""",
    "ΓΔΘΛΞΠΣΥΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
    "≤≥∞": "leq geq infty",
}
_LATEX |= {
    letter: f"$\\{name}$"
    for letters, names in _SYMBOLS.items()
    for letter, name in zip(letters, names.split(), strict=True)
}
_LATEX |= {x: f"$_{i}$" for i, x in enumerate("₀₁₂₃₄₅₆₇₈₉")} | {"\N{MINUS SIGN}": "$-$"}
# A spreadsheet may also begin a cell after any of these separators.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[=+\-@])')


def as_text(
    table: pd.DataFrame | pd.Series, width: int | None = None, digits: int = 4, **limits: int
) -> str:
    """Columns are wrapped at `width`. `limits` are pandas', and by default there are none."""
    if isinstance(table, pd.Series):
        return _statements(table).to_string()
    return table.to_string(index_names=False, line_width=width, **_style(table, digits), **limits)


def as_html(table: pd.DataFrame | pd.Series, digits: int = 4, **limits: int) -> str:
    if isinstance(table, pd.Series):
        return _statements(table).to_frame().to_html(header=False)
    return table.to_html(**_style(table, digits), **limits)


def as_latex(table: pd.DataFrame, digits: int) -> str:
    """A `tabular` with the rules of the package booktabs."""
    stubs = _outline(table.index)
    lines = [[""] * len(stubs) + level for level in _outline(table.columns)]
    lines[-1][: len(stubs)] = [_escaped(name or "") for name in table.index.names]
    columns = [
        [_latex_cell(x, _formatter(name, digits)) for x in column] for name, column in table.items()
    ]
    head, body = (
        [" & ".join(cells) + r" \\" for cells in rows]
        for rows in (lines, zip(*stubs, *columns, strict=True))
    )
    begin = rf"\begin{{tabular}}{{{'l' * len(stubs)}{'r' * len(columns)}}}"
    parts = begin, r"\toprule", *head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"
    return "\n".join(parts) + "\n"


def as_csv(table: pd.DataFrame) -> str:
    """At full precision. Text that a spreadsheet would run gets an apostrophe in front."""
    safe = table.rename(index=_inert, columns=_inert).rename_axis(index=_inert, columns=_inert)
    for i, kind in enumerate(table.dtypes):
        if kind.kind not in "biufc":
            safe.isetitem(i, safe.iloc[:, i].astype(object).map(_inert))
    text = safe.to_csv(lineterminator="\n")
    # Without this mark, Excel reads UTF-8 as a legacy code page.
    return text if text.isascii() else f"\N{BYTE ORDER MARK}{text}"


def _formatter(column: Any, digits: int) -> Callable[[float], str]:
    def significant(x: float) -> str:
        return f"{x:.0f}" if 10**digits - 1 < abs(x) < 1e12 else f"{x:.{digits}g}"

    return f"{{:.{_DECIMALS[column]}f}}".format if column in _DECIMALS else significant


def _style(table: pd.DataFrame, digits: int) -> dict[str, Any]:
    own = {name: _formatter(name, digits) for name in table.columns if name in _DECIMALS}
    return {"formatters": own, "float_format": _formatter(None, digits)}


def _statements(values: pd.Series) -> pd.Series:
    return values.map(lambda x: f"{x:.3f}" if isinstance(x, float) else str(x))


def _outline(index: pd.Index) -> list[list[str]]:
    """The labels of each level, of which an outer one is given once for its whole group."""
    labels = list(index) if index.nlevels > 1 else [(label,) for label in index]
    return [
        [
            ""
            if i and depth < len(x) and x[:depth] == labels[i - 1][:depth]
            else _label(x[depth - 1])
            for i, x in enumerate(labels)
        ]
        for depth in range(1, index.nlevels + 1)
    ]


def _label(label: Any) -> str:
    return _escaped(f"{label:.6g}" if isinstance(label, float) else label)


def _latex_cell(value: Any, formatter: Callable[[float], str]) -> str:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return _escaped(value)
    if math.isnan(value):
        return "--"
    text = str(value) if isinstance(value, numbers.Integral) else formatter(float(value))
    text = re.sub(r"e(.*)", lambda found: rf" \times 10^{{{int(found[1])}}}", text)
    return "${}$".format(text.replace("inf", r"\infty"))


def _escaped(text: Any) -> str:
    return "".join(_LATEX.get(x, x) for x in " ".join(str(text).split()) if x.isprintable())


def _inert(label: Any) -> Any:
    return _FORMULA.sub(r"\1'", label) if isinstance(label, str) else label
