"""Spectra and cross-spectra."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from tsjax.report.plots.canvas import COLOURS, MAIN, Figure, legend, titled

_PERIODS = 16, 8, 4, 3, 2


def plot_by_frequency(
    lines: Mapping[str, Mapping[str, pd.Series]],
    band: tuple[pd.DataFrame, pd.DataFrame] | None,
    log: bool = True,
) -> Figure:
    """`lines` is by panel and then by label. `band` has a column a panel, for its first line."""
    figure, panels = titled(lines, 3, width=2.9, height=2.1)
    named = {}
    for i, (axes, own) in enumerate(zip(panels, lines.values(), strict=True)):
        for colour, (label, line) in zip(itertools.cycle(COLOURS), own.items()):
            (named[label],) = axes.plot(line.index, line, color=colour, linewidth=1.2)
        if band is not None:
            ends = (end.iloc[:, i] for end in band)
            axes.fill_between(band[0].index, *ends, color=MAIN, alpha=0.2, lw=0)
        axes.set(yscale="log" if log else "linear", xlim=(0, np.pi))
        axes.set_xticks(2 * np.pi / np.array(_PERIODS), list(map(str, _PERIODS)))
        axes.tick_params(which="minor", labelsize=8)
    figure.supxlabel("frequency, marked by the periods in a cycle", fontsize=10)
    legend(figure, named | ({} if band is None else {"90%": axes.collections[0]}))
    return figure
