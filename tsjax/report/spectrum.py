"""A labelled spectrum, of data or of a model."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Complex, Float

from tsjax.errors import TsjaxError, require_probability
from tsjax.models.columns import positions
from tsjax.report import plots
from tsjax.report.result import CORNERS, Result


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Result):
    """Frequencies are in radians a period. Twice the integral up to pi is the covariance.

    Attributes:
        values: As `ts.spectral_density` gives them.
        df: The degrees of freedom of an estimate; infinite for a model's own.
    """

    frequencies: Float[np.ndarray, " frequency"]
    values: Complex[np.ndarray, "frequency series series"]
    names: tuple
    df: float = math.inf

    _limits = CORNERS

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"density": self.density}

    @property
    def density(self) -> pd.DataFrame:
        """A column for each series' own spectrum."""
        return pd.DataFrame(self.values.diagonal(0, 1, 2).real, self._index, list(self.names))

    def interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and upper ends for `density`, at each frequency on its own."""
        require_probability("level", level)
        if math.isinf(self.df):
            return self.density, self.density
        # At zero and at pi, an estimate averages over only half as much.
        df = np.where(np.abs(np.sin(self.frequencies)) < 1e-9, self.df / 2, self.df)[:, None]
        lower, upper = (
            self.density * df / scipy.special.chdtri(df, (1 + x) / 2) for x in (-level, level)
        )
        return lower, upper

    def coherence(self, series: Any, other: Any) -> pd.Series:
        """Squared: the share of one's variance that a filter of the other explains."""
        if self.df <= 2:
            raise TsjaxError("A periodogram's coherence is always one. Use a window.")
        own, cross, base = self._pair(series, other)
        return pd.Series(np.abs(cross) ** 2 / (own * base), self._index, name="coherence")

    def gain(self, series: Any, other: Any) -> pd.Series:
        """The size of the regression coefficient of `series` on `other`."""
        _, cross, base = self._pair(series, other)
        return pd.Series(np.abs(cross) / base, self._index, name="gain")

    def phase(self, series: Any, other: Any) -> pd.Series:
        """In radians, positive if `series` leads. Over the frequency, it is the lead in periods."""
        return pd.Series(np.angle(self._pair(series, other)[1]), self._index, name="phase")

    def plot(self, **others: "Spectrum") -> "plots.Figure":
        """Each density with its 90% band, beside any others, as in `plot(model=...)`."""
        lines = self._named(others)
        panels = {
            str(name): {x: own.density.iloc[:, own._place(name)] for x, own in lines.items()}
            for name in self.names
        }
        return plots.plot_by_frequency(panels, self.interval(0.9) if self.df < math.inf else None)

    def plot_cross(self, series: Any, other: Any, **others: "Spectrum") -> "plots.Figure":
        """The coherence, gain and phase of a pair, likewise."""
        panels = {
            f"{kind}: {series} on {other}": {
                x: getattr(own, kind)(series, other) for x, own in self._named(others).items()
            }
            for kind in ("coherence", "gain", "phase")
        }
        return plots.plot_by_frequency(panels, None, log=False)

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.frequencies, name="frequency")

    def _named(self, others: dict[str, "Spectrum"]) -> dict[str, "Spectrum"]:
        if not all(isinstance(x, Spectrum) for x in others.values()):
            raise TsjaxError("Give other spectra by name, as in plot(model=fit.spectrum()).")
        return {"data" if self.df < math.inf else "spectrum": self} | others

    def _place(self, name: Any) -> int:
        return positions(name, list(map(str, self.names)))[0]

    def _pair(self, series: Any, other: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        i, j = self._place(series), self._place(other)
        return self.values[:, i, i].real, self.values[:, i, j], self.values[:, j, j].real


def checked_frequencies(frequencies: Any) -> Float[np.ndarray, " frequency"]:
    """By default 256 midpoints, which miss the poles of unit roots and whose mean integrates."""
    if frequencies is None:
        return np.pi * (np.arange(256) + 0.5) / 256
    given = np.atleast_1d(np.asarray(frequencies, float))
    if given.ndim != 1 or not ((given >= 0) & (given <= np.pi * (1 + 1e-12))).all():
        raise TsjaxError("frequencies must be a vector from 0 to pi; a period p is 2 pi / p.")
    return given
