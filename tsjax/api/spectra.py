"""`spectrum` and `filter_gain`."""

import math
from typing import Any, Literal

import numpy as np
import pandas as pd

from tsjax.api.labelled import labelled
from tsjax.data.observations import observations
from tsjax.errors import DataError, TsjaxError, require_choice, require_count
from tsjax.inference.spectra import WINDOWS, lag_window, periodogram
from tsjax.report.spectrum import Spectrum, checked_frequencies
from tsjax.statespace.cycles import Filter

_MOST_ENTRIES = 200_000_000


@labelled
def spectrum(
    data: Any,
    window: Literal["parzen", "bartlett", "tukey"] | None = "parzen",
    *,
    lags: int | None = None,
    frequencies: Any = None,
) -> Spectrum:
    """Estimate the spectrum of the data less their means. Take out any trend first.

    Args:
        window: Weighs the autocovariances. None gives the periodogram, at its own frequencies.
            "tukey" can give a negative value.
        lags: Where the weights reach zero; by default twice the root of the periods.
        frequencies: In radians a period; by default 256 between 0 and pi.
    """
    table = observations(data, ())
    (periods, series), y = table.shape, table.to_numpy()
    if np.isnan(y).any() or periods < 4:
        raise DataError("A spectrum needs at least 4 periods, and no gaps. Use such a stretch.")
    if series**2 * (periods if window is None else 256) > _MOST_ENTRIES:
        raise DataError(f"{series} series have too many cross-spectra. Take a few at a time.")
    if window is None:
        if lags is not None or frequencies is not None:
            raise TsjaxError("lags and frequencies are for a window, not the periodogram.")
        return Spectrum(*periodogram(y), tuple(table.columns), 2.0)
    require_choice("window", window, WINDOWS)
    lags = min(round(2 * math.sqrt(periods)), periods) if lags is None else lags
    require_count("lags", lags, least=1, most=min(periods, 100_000))
    values, df = lag_window(y, window, lags, frequencies := checked_frequencies(frequencies))
    return Spectrum(frequencies, values, tuple(table.columns), df)


def filter_gain(
    weights: Any = None,
    *,
    hp_filter: float | None = None,
    bandpass_filter: tuple[float, float] | None = None,
    frequencies: Any = None,
) -> pd.Series:
    """How a filter scales the cycles of each frequency. A spectrum is scaled by its square.

    Args:
        weights: Of a moving average, such as [1, -1] for a difference.
        hp_filter, bandpass_filter: In their place, the cycle of a filter as in `ts.moments`.
    """
    kind, points = Filter.of(hp_filter, bandpass_filter), checked_frequencies(frequencies)
    if (kind is None) == (weights is None) or (kind is None and np.ndim(weights) != 1):
        raise TsjaxError("Give one of a vector of weights, hp_filter and bandpass_filter.")
    gain = kind.gain(points) if kind else np.abs(np.polyval(weights, np.exp(1j * points)))
    return pd.Series(gain, pd.Index(points, name="frequency"), name="gain")
