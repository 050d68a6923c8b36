"""Variables over time, with their bands."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from tsjax.report.plots.canvas import MAIN, Figure, legend, mark_time, timeline, titled

# Beyond so many periods, a mark for each would hide the rest.
_MOST_MARKS = 600


class Fan(NamedTuple):
    """A centre, the ends of its intervals by level (a probability has none), and any data."""

    centre: pd.Series
    ends: dict[float, tuple[pd.Series, pd.Series]]
    past: pd.Series | None


def plot_smoothed(fans: Mapping[str, Fan]) -> Figure:
    """A panel a variable, over the sample."""
    figure, panels = _panels(fans)
    for axes, fan in zip(panels, fans.values(), strict=True):
        time = timeline(fan.centre.index)
        _draw(axes, time, fan, "smoothed mean")
        if fan.past is not None:
            size = 3 if len(time) <= _MOST_MARKS else 1
            axes.plot(time, fan.past, ".", color="black", markersize=size, label="data")
    legend(figure)
    return figure


def plot_forecast(fans: Mapping[str, Fan], past_label: str) -> Figure:
    """A panel a variable: its recent past, and the fan that opens from it."""
    figure, panels = _panels(fans)
    for axes, fan in zip(panels, fans.values(), strict=True):
        assert fan.past is not None
        before, after = timeline(fan.past.index), timeline(fan.centre.index)
        if before.dtype.kind != after.dtype.kind or not after[0] > before[-1]:
            before, after = np.arange(1 - len(before), 1), np.arange(1, len(after) + 1)
        # A value between two gaps has no line to show it.
        marker = "." if fan.past.isna().any() else ""
        axes.plot(before, fan.past, color="black", lw=1, marker=marker, ms=4, label=past_label)
        _draw(axes, np.append(before[-1:], after), fan, "median", fan.past.iloc[-1:])
    legend(figure)
    return figure


def _panels(fans: Mapping[str, Fan]) -> tuple[Figure, list[Axes]]:
    columns = 1 if len(fans) <= 3 else 2 if len(fans) <= 8 else 3
    return titled(fans, columns, width=max(3.6, 7 / columns), height=2.4 if len(fans) == 1 else 1.8)


def _draw(
    axes: Axes, time: np.ndarray, fan: Fan, label: str, start: pd.Series | tuple = ()
) -> None:
    label = label if fan.ends else "probability"
    axes.plot(time, np.append(start, fan.centre), color=MAIN, linewidth=1.2, label=label)
    if not fan.ends:
        axes.set(ylim=(-0.02, 1.02), yticks=[0, 0.5, 1])
    # Each band is opaque and lies on the wider ones, so that the legend shows its true shade.
    for i, (level, ends) in enumerate(sorted(fan.ends.items())):
        shade = 0.18 * (len(fan.ends) - i)
        colour = 1 - shade + shade * np.array(to_rgb(MAIN))
        lower, upper = (np.append(start, end) for end in ends)
        axes.fill_between(
            time, lower, upper, color=colour, lw=0, zorder=1 - level, label=f"{level:.0%}"
        )
    mark_time(axes, time)
