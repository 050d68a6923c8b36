"""The spectrum of data, in the convention of `spectral_density`."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Complex, Float

from tsjax.models.model import HostData

Densities = Complex[np.ndarray, "frequency series series"]

# Each is a function of the lag as a share of the truncation point.
WINDOWS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "parzen": lambda x: np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3),
    "bartlett": lambda x: 1 - x,
    "tukey": lambda x: (1 + np.cos(np.pi * x)) / 2,
}


def periodogram(y: HostData) -> tuple[Float[np.ndarray, " frequency"], Densities]:
    """At the Fourier frequencies above zero."""
    coefficients = np.fft.rfft(y - y.mean(axis=0), axis=0)[1:]
    products = coefficients[:, :, None] * coefficients[:, None].conj()
    return 2 * np.pi * np.fft.rfftfreq(len(y))[1:], products / (2 * np.pi * len(y))


def lag_window(
    y: HostData, window: str, lags: int, frequencies: Float[np.ndarray, " frequency"]
) -> tuple[Densities, float]:
    """The estimate, and the degrees of freedom of its chi-squared approximation."""
    centred, weights = y - y.mean(axis=0), WINDOWS[window](np.arange(lags) / lags)
    autocovariances = np.array([centred[j:].T @ centred[: len(y) - j] for j in range(lags)]) / len(
        y
    )
    turns = weights * np.exp(-1j * np.outer(frequencies, np.arange(lags)))
    half = np.tensordot(turns, autocovariances, 1)
    density = (half + half.conj().mT - autocovariances[0]) / (2 * np.pi)
    return density, 2 * len(y) / (2 * weights @ weights - 1)
