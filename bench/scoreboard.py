"""The ratios that have a target, as a table and a plot."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure


class Ratio(NamedTuple):
    work: str
    peer: str
    times_faster: float
    target: float

    @property
    def is_met(self) -> bool:
        return self.times_faster >= self.target

    @property
    def text(self) -> str:
        return (
            f"{self.times_faster:.{0 if self.times_faster >= 20 else 1 + (self.times_faster < 2)}f}"
        )


def show(ratios: Sequence[Ratio]) -> None:
    print("\n| Work | Beside | Times faster | Target | Met |\n| --- | --- | ---: | ---: | --- |")
    for x in ratios:
        print(
            f"| {x.work} | {x.peer} | {x.text} | {x.target:.3g} | {'yes' if x.is_met else 'no'} |"
        )


def plot(ratios: Sequence[Ratio]) -> Figure:
    figure = Figure(figsize=(9, 1.2 + 0.33 * len(ratios)), layout="constrained")
    axes, rows = figure.subplots(), range(len(ratios))
    values = [x.times_faster for x in ratios]
    colours = ["#1f6f9f" if x.is_met else "#d98a2b" for x in ratios]
    axes.barh(rows, [value - 1 for value in values], 0.6, left=1, color=colours)
    axes.plot([x.target for x in ratios], rows, "k|", markersize=15, markeredgewidth=2)
    for row, x in enumerate(ratios):
        place = max(x.times_faster, x.target), row
        axes.annotate(x.text, place, (7, 0), textcoords="offset points", va="center")
    axes.axvline(1, color="grey", linewidth=0.8)
    axes.set_yticks(rows, [f"{x.work}; {x.peer}" for x in ratios])
    axes.set(
        xscale="log",
        xlim=(min(0.25, min(values) / 1.5), 3 * max(values)),
        ylim=(len(ratios) - 0.4, -0.6),
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("Times faster than the peer. A tick is the target; orange misses it.")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
