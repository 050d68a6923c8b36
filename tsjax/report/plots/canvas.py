"""What all figures share. They are made without pyplot, so they leave no global state."""

import io
import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates, figure, ticker
from matplotlib.axes import Axes

from tsjax.errors import TsjaxError

MAIN, MUTED = "#1f5fa8", "#777777"
COLOURS = [MAIN, *colormaps["Dark2"]([1, 0, 3, 2, 5, 4, 6])]
MAX_PANELS = 400


class Figure(figure.Figure):
    """A notebook shows it, even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def grid(
    rows: int, columns: int, width: float = 2.1, height: float = 1.6
) -> tuple[Figure, np.ndarray]:
    """`width` and `height` are a panel's, in inches."""
    if not 0 < rows * columns <= MAX_PANELS:
        raise TsjaxError(
            f"The figure would have {rows * columns} panels, and it takes 1 to {MAX_PANELS}. Name "
            "those that you want."
        )
    made = Figure(figsize=(max(5, width * columns), height * rows + 1), layout="constrained")
    panels = made.subplots(rows, columns, squeeze=False)
    for axes in panels.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=4, min_n_ticks=3)
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_offset_text().set_fontsize(8)
    made.align_ylabels(panels[:, 0])
    return made, panels


def titled(
    titles: Iterable, columns: int | None = None, **sizes: float
) -> tuple[Figure, list[Axes]]:
    """A panel for each title; by default in about a square."""
    titles = list(titles)
    columns = max(1, min(len(titles), columns or min(6, math.ceil(math.sqrt(len(titles))))))
    made, panels = grid(math.ceil(len(titles) / columns), columns, **sizes)
    for axes, text in zip(panels.flat, titles, strict=False):
        axes.set_title(str(text), fontsize=10, parse_math=False)
    for axes in panels.flat[len(titles) :]:
        axes.remove()
    return made, list(panels.flat[: len(titles)])


def legend(made: Figure, named: dict | None = None) -> None:
    """Of the artists in `named`, or else of all that have a label."""
    if named is None:
        found = (axes.get_legend_handles_labels() for axes in made.axes)
        named = {x: handle for own in found for handle, x in zip(*own, strict=True)}
    columns = max(1, min(len(named), int(made.get_figwidth() / 1.2)))
    box = made.legend(
        named.values(), [""] * len(named), loc="outside upper center", ncols=columns, frameon=False
    )
    # Set afterwards, since matplotlib would drop a label that begins with an underscore.
    for text, label in zip(box.get_texts(), named, strict=True):
        text.set(text=str(label), parse_math=False, fontsize=9)


def as_png(made: Figure, dpi: int) -> bytes:
    """The picture of a figure that is not needed afterwards, in half the time of `savefig`.

    Left alone, matplotlib draws twice, and each time measures every tick in order to place each
    axis's label and each title, even an empty one.
    """
    made.set_dpi(dpi)
    for axes in made.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
        axes.set_title("", loc="right", y=1)  # This fixes the height of all three titles.
    if engine := made.get_layout_engine():
        engine.execute(made)
    made.set_layout_engine(None)
    made.savefig(image := io.BytesIO(), format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return image.getvalue()


def without_scale(axes: Axes) -> None:
    """For a density, whose height says little."""
    axes.set(yticks=[])
    axes.spines["left"].set_visible(False)


def timeline(index: pd.Index) -> np.ndarray:
    """Where each row goes: at its date or its number, or else in turn."""
    if isinstance(index, pd.PeriodIndex):
        return index.asfreq("s", "start").asi8.astype("datetime64[s]")
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))


def mark_time(axes: Axes, time: np.ndarray, ticks: int = 7) -> None:
    axes.margins(x=0)
    if time.dtype.kind != "M":
        axes.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
        return
    axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=ticks + 1))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
