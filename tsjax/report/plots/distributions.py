"""Draws: of a posterior, of its predictions, and of an estimator."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from tsjax.models.priors import ArrayPrior, Prior
from tsjax.programs import run_once
from tsjax.report.plots.canvas import COLOURS, MAIN, MUTED, Figure, legend, titled, without_scale

ByChain = Mapping[str, Float[np.ndarray, "chain draw"]]

_MOST_POINTS = 2000  # of a trace


def plot_prior_posterior(priors: Mapping[str, Prior | ArrayPrior], draws: ByChain) -> Figure:
    """A panel a parameter: the prior's density over a histogram of the posterior draws."""
    figure, panels = titled(draws)
    for axes, (name, values) in zip(panels, draws.items(), strict=True):
        heights, edges = np.histogram(values, 35, density=True)
        axes.stairs(heights, edges, fill=True, color=MAIN, label="posterior")
        top = np.max(heights)
        if isinstance(prior := priors[name], Prior):
            top = max(top, np.quantile(_draw_prior(axes, prior, values), 0.99))
        axes.set_ylim(0, 1.08 * top)
        without_scale(axes)
    legend(figure)
    return figure


def plot_traces(draws: ByChain) -> Figure:
    """A panel a parameter, and a line a chain."""
    figure, panels = titled(draws, 2 if len(draws) <= 8 else 4, width=3.2, height=1.4)
    for axes, chains in zip(panels, draws.values(), strict=True):
        shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // _MOST_POINTS))
        for i, (chain, colour) in enumerate(zip(chains, itertools.cycle(COLOURS))):
            label = f"chain {i}" if len(chains) <= len(COLOURS) else None
            axes.plot(shown, chain[shown], color=colour, linewidth=0.5, alpha=0.75, label=label)
        axes.margins(x=0)
    figure.supxlabel("draw after the warm-up", fontsize=10)
    legend(figure)
    for line in figure.legends[0].get_lines():
        line.set(linewidth=2, alpha=1)
    return figure


def plot_predictive(observed: pd.Series, simulated: pd.DataFrame) -> Figure:
    """A panel a statistic: its central 98% in the samples, and its value in the data."""
    figure, panels = titled(str(name).replace(", ", ",\n") for name in observed.index)
    for axes, (name, value) in zip(panels, observed.items(), strict=True):
        if len(values := simulated[name][np.isfinite(simulated[name])]):
            ends = tuple(values.quantile([0.01, 0.99]))
            axes.hist(values, 30, range=ends, color=MAIN, label="samples")
        axes.axvline(value, color="black", label="data")
        axes.title.set_fontsize(8)
        without_scale(axes)
    legend(figure)
    return figure


def plot_estimates(
    estimates: Mapping[str, pd.DataFrame], names: list[str], marks: pd.Series, mark_label: str
) -> Figure:
    """A panel an entry: each estimator's density, over the central 99% of all their estimates."""
    figure, panels = titled(names, width=2.6, height=1.8)
    named: dict[str, Artist] = {}
    for axes, name in zip(panels, names, strict=True):
        own = {x: table[name].dropna() for x, table in estimates.items() if name in table}
        own = {x: values for x, values in own.items() if len(values)}
        if own:
            count = int(np.clip(min(map(len, own.values())) ** 0.5, 8, 50))
            ends = np.quantile(np.concatenate(list(own.values())), [0.005, 0.995])
            edges = np.histogram_bin_edges(ends, count)
        for label, colour in zip(estimates, itertools.cycle(COLOURS)):
            if label in own:
                heights = np.histogram(own[label], edges)[0] / len(own[label]) / np.diff(edges)
                named[label] = axes.stairs(
                    heights, edges, fill=True, facecolor=(colour, 0.25), edgecolor=colour, lw=1.1
                )
        if name in marks:
            named[mark_label] = axes.axvline(marks[name], color="black", linestyle="--", lw=1)
        without_scale(axes)
    legend(figure, dict(sorted(named.items(), key=lambda item: item[0] == mark_label)))
    return figure


def _draw_prior(axes: Axes, prior: Prior, values: np.ndarray) -> np.ndarray:
    # A heavy-tailed prior's standard deviation says little about where its mass is, and a vague
    # prior's whole width would hide the posterior.
    reach = 2 * min(prior.std, prior.mean - prior.lower, 2 * np.ptp(values) + abs(prior.mean))
    low = max(prior.lower, min(values.min(), prior.mean - reach))
    high = min(prior.upper, max(values.max(), prior.mean + reach))
    x = np.linspace(low, high, 300)[1:-1]
    density = np.exp(run_once(Prior.log_density, prior, x))
    axes.plot(x, density, color=MUTED, label="prior")
    return density
