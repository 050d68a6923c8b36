"""Figures. They are made without pyplot, so they need no display and leave no global state."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tsjax.models.priors import InverseWishart, Prior

_POSTERIOR, _PRIOR = "#1f5fa8", "#777777"


def plot_prior_posterior(
    priors: Mapping[str, Prior | InverseWishart], draws: Mapping[str, np.ndarray]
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


def plot_responses(
    responses: Float[np.ndarray, "draw horizon variable shock"],
    variables: Sequence[str],
    shocks: Sequence[str],
) -> Figure:
    """A row a variable and a column a shock: the median response, with pointwise bands."""
    figure, panels = _grid(len(variables), len(shocks))
    quantiles = np.quantile(responses, [0.05, 0.16, 0.5, 0.84, 0.95], axis=0)
    horizon = np.arange(responses.shape[1])
    for (row, column), axes in np.ndenumerate(panels):
        lowest, low, median, high, highest = quantiles[:, :, row, column]
        axes.axhline(0, color=_PRIOR, linewidth=0.6)
        axes.plot(horizon, median, color=_POSTERIOR, label="median response to one std. dev.")
        axes.fill_between(horizon, low, high, color=_POSTERIOR, alpha=0.3, lw=0, label="68%")
        axes.fill_between(horizon, lowest, highest, color=_POSTERIOR, alpha=0.15, lw=0, label="90%")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        axes.margins(x=0)
    for axes, shock in zip(panels[0], shocks, strict=True):
        axes.set_title(shock, fontsize=10, parse_math=False)
    for axes, variable in zip(panels[:, 0], variables, strict=True):
        axes.set_ylabel(variable, fontsize=10, parse_math=False)
    figure.supxlabel("periods after the shock", fontsize=10)
    _legend(figure, panels[0, 0])
    return figure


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
