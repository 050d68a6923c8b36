"""Whether standardised residuals look like normal white noise."""

import numpy as np
import pandas as pd
import scipy
from matplotlib.axes import Axes

from tsjax.report.plots.canvas import MAIN, MUTED, Figure, grid, mark_time, timeline, without_scale
from tsjax.report.summary import autocorrelations

_TITLES = "standardised residuals", "against N(0, 1)", "normal quantiles", "autocorrelations, 95%"


def plot_residuals(residuals: pd.DataFrame, lags: int) -> Figure:
    """A row a series."""
    figure, panels = grid(residuals.shape[1], len(_TITLES), width=2.6, height=1.7)
    panels[0, 0].get_gridspec().set_width_ratios([1.8, 1, 1, 1.2])
    time = timeline(residuals.index)
    for (path, density, quantiles, memory), (name, column) in zip(
        panels, residuals.items(), strict=True
    ):
        values = column.to_numpy()
        is_seen = np.isfinite(values)
        path.set_ylabel(str(name), fontsize=10, parse_math=False)
        path.axhline(0, color=MUTED, linewidth=0.6)
        path.vlines(time[is_seen], 0, values[is_seen], color=MAIN, linewidth=0.8)
        mark_time(path, time, 6)
        if is_seen.sum() > 2 and np.nanstd(values):
            _against_normal(density, quantiles, np.sort(values[is_seen]))
            _memory(memory, values, lags)
    for axes, title in zip(panels[0], _TITLES, strict=True):
        axes.set_title(title, fontsize=10)
    return figure


def _against_normal(density: Axes, quantiles: Axes, ordered: np.ndarray) -> None:
    x = np.linspace(min(-3.5, ordered[0]), max(3.5, ordered[-1]), 400)
    bins = int(np.clip(1.5 * len(ordered) ** 0.5, 5, 60))
    density.hist(ordered, bins, density=True, color=MAIN)
    density.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color="black", linewidth=1)
    without_scale(density)
    expected = scipy.special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    quantiles.axline((0, 0), slope=1, color="black", linewidth=0.8)
    quantiles.plot(expected, ordered, ".", color=MAIN, markersize=3)


def _memory(axes: Axes, values: np.ndarray, lags: int) -> None:
    found = autocorrelations(values, lags)
    # Each is a sum over the pairs that exist, divided by the count of all residuals.
    reach = scipy.special.ndtri(0.975) * np.sqrt(found["pairs"]) / np.isfinite(values).sum()
    axes.fill_between(found.index, -reach, reach, color=MAIN, alpha=0.15, lw=0)
    axes.axhline(0, color=MUTED, linewidth=0.6)
    axes.vlines(found.index, 0, found["value"], color=MAIN, linewidth=1.5)
    mark_time(axes, found.index.to_numpy(), 5)
    axes.margins(x=0.04)
