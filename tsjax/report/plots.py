"""Figures. They are made without pyplot, so they need no display and leave no global state."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tsjax.models.priors import ArrayPrior, Prior
from tsjax.report.bands import Sampled

_POSTERIOR, _PRIOR = "#1f5fa8", "#777777"


def plot_prior_posterior(
    priors: Mapping[str, Prior | ArrayPrior], draws: Mapping[str, np.ndarray]
) -> Figure:
    """A panel a parameter: the prior's density over a histogram of the posterior draws."""
    columns = min(6, math.ceil(math.sqrt(len(priors))))
    figure, panels = _grid(math.ceil(len(priors) / columns), columns)
    for axes, (name, prior) in zip(panels.flat, priors.items(), strict=False):
        values = draws[name].ravel()
        heights, *_ = axes.hist(values, 35, density=True, color=_POSTERIOR, label="posterior")
        top = np.max(heights)
        if isinstance(prior, Prior):
            top = max(top, np.quantile(_draw_prior(axes, prior, values), 0.99))
        axes.set(yticks=[], ylim=(0, 1.08 * top))
        axes.spines["left"].set_visible(False)
        axes.set_title(name, fontsize=10, parse_math=False)
    for axes in panels.flat[len(priors) :]:
        axes.remove()
    _legend(figure, panels[0, 0])
    return figure


def plot_predictive(observed: pd.Series, simulated: pd.DataFrame) -> Figure:
    """A panel a statistic: its central 98% in the samples, and its value in the data."""
    columns = min(6, math.ceil(math.sqrt(len(observed))))
    figure, panels = _grid(math.ceil(len(observed) / columns), columns)
    for axes, (name, value) in zip(panels.flat, observed.items(), strict=False):
        if len(values := simulated[name][np.isfinite(simulated[name])]):
            axes.hist(
                values,
                30,
                range=tuple(values.quantile([0.01, 0.99])),
                color=_POSTERIOR,
                label="samples",
            )
        axes.axvline(value, color="black", label="data")
        axes.set(yticks=[])
        axes.spines["left"].set_visible(False)
        axes.set_title(str(name).replace(", ", ",\n"), fontsize=8, parse_math=False)
    for axes in panels.flat[len(observed) :]:
        axes.remove()
    _legend(figure, panels[0, 0])
    return figure


def plot_responses(
    responses: Sampled, variables: Sequence[str], shocks: Sequence[str], label: str | None = None
) -> Figure:
    """A row a variable and a column a shock: the estimate or the median, with pointwise bands."""
    figure, panels = _fans(responses, 0, variables, shocks, label or "response to one std. dev.")
    for axes in panels.flat:
        axes.axhline(0, color=_PRIOR, linewidth=0.6, zorder=1)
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
    figure, panels = _grid(len(variables), 1)
    figure.set_figwidth(8)
    time = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    time = time if time.dtype.kind in "Miuf" else np.arange(len(index))
    colours = colormaps["tab10" if len(shocks) <= 10 else "tab20"]
    for axes, variable, own in zip(panels[:, 0], variables, parts.transpose(1, 2, 0), strict=True):
        axes.xaxis.set_major_locator(
            AutoDateLocator() if time.dtype.kind == "M" else MaxNLocator(8)
        )
        for side in np.maximum, np.minimum:
            edges = np.cumsum([0 * own[0], *side(own, 0)], axis=0)
            for i in range(len(shocks)):
                axes.fill_between(time, *edges[i : i + 2], step="mid", color=colours(i % 20), lw=0)
        (line,) = axes.plot(time, own.sum(axis=0), color="black", linewidth=0.8)
        axes.set_ylabel(variable, fontsize=10, parse_math=False)
        axes.margins(x=0)
    handles, labels = [*axes.collections[: len(shocks)], line], [*shocks, "data less baseline"]
    legend = figure.legend(
        handles, labels, loc="outside upper center", ncols=min(5, len(labels)), frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def plot_by_frequency(
    panels: Mapping[str, Mapping[str, pd.Series]],
    band: tuple[pd.DataFrame, pd.DataFrame] | None,
    log: bool = True,
    title: str | None = None,
) -> Figure:
    """A line for each name in each panel. `band` has a column a panel, for its first line."""
    columns = min(3, len(panels))
    figure, grid = _grid(math.ceil(len(panels) / columns), columns)
    figure.set_size_inches(max(5, 2.9 * columns), 2.1 * len(grid) + 1)
    colours = [_POSTERIOR, *colormaps["Dark2"](np.arange(1, 8))]
    for i, (axes, (name, lines)) in enumerate(zip(grid.flat, panels.items(), strict=False)):
        for colour, (label, line) in zip(itertools.cycle(colours), lines.items()):
            axes.plot(line.index, line, color=colour, label=label, linewidth=1.2)
        if band is not None:
            ends = (end.iloc[:, i] for end in band)
            axes.fill_between(band[0].index, *ends, color=_POSTERIOR, alpha=0.2, lw=0, label="90%")
        axes.set(yscale="log" if log else "linear", xlim=(0, np.pi))
        axes.set_xticks(
            np.pi * np.array([1 / 8, 1 / 4, 1 / 2, 2 / 3, 1]), ["16", "8", "4", "3", "2"]
        )
        axes.tick_params(which="minor", labelsize=8)
        axes.set_title(name if title is None else f"{name}: {title}", fontsize=10, parse_math=False)
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    figure.supxlabel("frequency, marked by the periods in a cycle", fontsize=10)
    _legend(figure, grid[0, 0])
    return figure


def _fans(
    values: Sampled, first: int, variables: Sequence[str], shocks: Sequence[str], label: str
) -> tuple[Figure, np.ndarray]:
    figure, panels = _grid(len(variables), len(shocks))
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
        axes.plot(horizon, line[own], color=_POSTERIOR, label=label)
        if draws is not None:
            band = functools.partial(axes.fill_between, horizon, color=_POSTERIOR, lw=0)
            band(low[own], high[own], alpha=0.3, label="68%")
            band(lowest[own], highest[own], alpha=0.15, label="90%")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        axes.margins(x=0)
    for axes, shock in zip(panels[0], shocks, strict=True):
        axes.set_title(shock, fontsize=10, parse_math=False)
    for axes, variable in zip(panels[:, 0], variables, strict=True):
        axes.set_ylabel(variable, fontsize=10, parse_math=False)
    _legend(figure, panels[0, 0])
    return figure, panels


def _draw_prior(axes: Axes, prior: Prior, values: np.ndarray) -> np.ndarray:
    # A heavy-tailed prior's standard deviation says little about where its mass is, and a vague
    # prior's whole width would hide the posterior.
    reach = 2 * min(prior.std, prior.mean - prior.lower, 2 * np.ptp(values) + abs(prior.mean))
    low = max(prior.lower, min(values.min(), prior.mean - reach))
    high = min(prior.upper, max(values.max(), prior.mean + reach))
    x = np.linspace(low, high, 300)[1:-1]
    density = np.exp(prior.log_density(x))
    axes.plot(x, density, color=_PRIOR, label="prior")
    return density


def _grid(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(max(5, 2.1 * columns), 1.6 * rows + 1), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False)
    for axes in panels.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=4)
    return figure, panels


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
