"""What shocks do: responses, shares of the variance, and their parts in history."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib import colormaps

from tsjax.report.bands import Sampled
from tsjax.report.plots.canvas import MAIN, MUTED, Figure, grid, legend, mark_time, timeline


def plot_responses(
    responses: Sampled, variables: Sequence[str], shocks: Sequence[str], label: str | None = None
) -> Figure:
    """A row a variable and a column a shock: the estimate or the median, with pointwise bands."""
    figure, panels = _fans(responses, 0, variables, shocks, label or "response to one std. dev.")
    for axes in panels.flat:
        axes.axhline(0, color=MUTED, linewidth=0.6, zorder=1)
    figure.supxlabel("periods after the shock", fontsize=10)
    return figure


def plot_shares(shares: Sampled, variables: Sequence[str], shocks: Sequence[str]) -> Figure:
    """Like `plot_responses`, for the shocks' shares in the errors of forecasts."""
    figure, panels = _fans(shares, 1, variables, shocks, "share of the variance")
    for axes in panels.flat:
        axes.set(ylim=(-0.02, 1.02), yticks=[0, 0.5, 1])
    figure.supxlabel("periods ahead", fontsize=10)
    return figure


def plot_history(
    parts: Float[np.ndarray, "time variable shock"],
    index: pd.Index,
    variables: Sequence[str],
    shocks: Sequence[str],
) -> Figure:
    """A panel a variable: the shocks' parts, stacked on either side of zero, and their sum."""
    figure, panels = grid(len(variables), 1, width=8, height=2)
    time, colours = timeline(index), colormaps["tab10" if len(shocks) <= 10 else "tab20"]
    for axes, variable, own in zip(panels[:, 0], variables, parts.transpose(1, 2, 0), strict=True):
        for side in np.maximum, np.minimum:
            edges = np.cumsum([0 * own[0], *side(own, 0)], axis=0)
            for i in range(len(shocks)):
                axes.fill_between(time, *edges[i : i + 2], step="mid", color=colours(i % 20), lw=0)
        (line,) = axes.plot(time, own.sum(axis=0), color="black", linewidth=0.8)
        axes.set_ylabel(variable, fontsize=10, parse_math=False)
        mark_time(axes, time)
    legend(figure, dict(zip(shocks, axes.collections, strict=False)) | {"all shocks": line})
    return figure


def _fans(
    values: Sampled, first: int, variables: Sequence[str], shocks: Sequence[str], label: str
) -> tuple[Figure, np.ndarray]:
    figure, panels = grid(len(variables), len(shocks))
    line, draws = values
    if draws is not None:
        lowest, low, median, high, highest = np.quantile(
            draws, [0.05, 0.16, 0.5, 0.84, 0.95], axis=0
        )
    if line is None:
        line, label = median, f"median {label}"
    horizon = first + np.arange(len(line))
    for (row, column), axes in np.ndenumerate(panels):
        own = np.s_[:, row, column]
        axes.plot(horizon, line[own], color=MAIN, label=label)
        if draws is not None:
            band = functools.partial(axes.fill_between, horizon, color=MAIN, lw=0)
            band(low[own], high[own], alpha=0.3, label="68%")
            band(lowest[own], highest[own], alpha=0.15, label="90%")
        # Or a response of zero would be its rounding, magnified to fill the panel.
        if 0 < np.abs(axes.dataLim.intervaly).max() < 1e-10 * (size := np.abs(line[:, row]).max()):
            axes.set_ylim(-size, size)
        mark_time(axes, horizon, 4)
    for axes, shock in zip(panels[0], shocks, strict=True):
        axes.set_title(shock, fontsize=10, parse_math=False)
    for axes, variable in zip(panels[:, 0], variables, strict=True):
        axes.set_ylabel(variable, fontsize=10, parse_math=False)
    legend(figure)
    return figure, panels
