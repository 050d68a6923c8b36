"""The second moments of series after a Hodrick-Prescott or an ideal band-pass filter.

They are integrals of the spectrum times the squared gain, here by the midpoint rule. At those N
frequencies z^N = -1, so the sum of all the responses z^h T^h is the sum of the first N times
(I + T^N)^-1. One Fourier transform then gives it exactly, with unit roots too.
"""

import functools
import math
import numbers
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tsjax.errors import TsjaxError, checked_band
from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import is_stable, unit_root_margin
from tsjax.statespace import forms
from tsjax.statespace.first_state import system_status
from tsjax.statespace.system import StateSpace
from tsjax.status import Status, StatusCode, fill_on_failure, first_failure, require

_DOUBLINGS = 11
_POINTS = 2**_DOUBLINGS
_FREQUENCIES = (np.arange(_POINTS // 2) + 0.5) * 2 * np.pi / _POINTS
# If one frequency holds more of a variance than this, the peak is too narrow for the grid.
_LARGEST_SHARE = 0.2


class Filter(NamedTuple):
    hp_filter: float | None
    bandpass_filter: tuple[float, float] | None

    @classmethod
    def of(
        cls, hp_filter: float | None, bandpass_filter: tuple[float, float] | None
    ) -> "Filter | None":
        if hp_filter is not None and bandpass_filter is not None:
            raise TsjaxError("Give hp_filter or bandpass_filter, not both.")
        if hp_filter is not None:
            is_number = isinstance(hp_filter, numbers.Real) and not isinstance(hp_filter, bool)
            if not (is_number and 0 < hp_filter < math.inf):
                raise TsjaxError(
                    f"hp_filter must be a positive number, such as 1600, not {hp_filter!r}."
                )
            return cls(float(hp_filter), None)
        if bandpass_filter is None:
            return None
        band = checked_band("bandpass_filter", bandpass_filter)
        if math.isinf(band[1]):
            raise TsjaxError("An endless period is a trend. Give bandpass_filter a finite one.")
        return cls(None, band)

    def gain(self, frequencies: Float[np.ndarray, " frequency"]) -> Float[np.ndarray, " frequency"]:
        """Of the cycle."""
        if self.bandpass_filter is None:
            penalty = 4 * (self.hp_filter or 0) * (1 - np.cos(frequencies)) ** 2
            return penalty / (1 + penalty)
        high, low = (2 * np.pi / period for period in self.bandpass_filter)
        return 1.0 * ((low <= frequencies) & (frequencies <= high))

    def squared_gain(self) -> Float[np.ndarray, " frequency"]:
        """On the grid of the integral."""
        if self.bandpass_filter is None:
            return self.gain(_FREQUENCIES) ** 2
        # A cell at an edge of the band counts for its part inside.
        high, low = (_POINTS / period - np.arange(_POINTS // 2) for period in self.bandpass_filter)
        return high.clip(0, 1) - low.clip(0, 1)

    def autocovariances(self, count: int) -> Float[np.ndarray, " count"]:
        """Those of the cycle of white noise of variance one, from lag zero."""
        return np.cos(np.outer(np.arange(count), _FREQUENCIES)) @ self.squared_gain() * 2 / _POINTS


class Cycles(NamedTuple):
    autocovariances: Float[Array, "lags+1 series series"]
    variances: Float[Array, "series shock+1"]  # the last is the measurement error's
    status: StatusCode


@functools.partial(jax.jit, static_argnums=(1, 2))
def filtered_moments(ssm: StateSpace, kind: Filter, lags: int) -> Cycles:
    (transition, design, *_), _ = forms.on_lagged_state(ssm)
    dtype, powers = transition.dtype, [transition]
    for _ in range(_DOUBLINGS):
        powers.append(powers[-1] @ powers[-1])
    wrapped = (
        invert(jnp.eye(len(transition), dtype=dtype) + powers[-1])[0]
        @ ssm.shock_loading[: ssm.n_lagged]
    )
    weights = (kind.squared_gain() * 2 / _POINTS).astype(dtype)
    complex_type = jnp.result_type(dtype, jnp.complex64)
    turns = (weights * np.exp(1j * np.outer(np.arange(lags + 1), _FREQUENCIES))).astype(
        complex_type
    )
    half_step = np.exp(-1j * np.pi * np.arange(_POINTS) / _POINTS).astype(complex_type)
    delay = np.exp(-1j * _FREQUENCIES).astype(complex_type)

    def add_shock(totals: tuple, shock: tuple) -> tuple:
        states, impact = shock[0][:, None], shock[1]
        for power in powers[:-1]:
            states = jnp.hstack([states, power @ states])
        response = (
            impact[:, None] + delay * jnp.fft.fft(design @ states * half_step)[:, : _POINTS // 2]
        )
        spectrum = weights * (response.real**2 + response.imag**2)
        own = lax.map(lambda turn: (response * turn @ response.conj().T).real, turns)
        return (totals[0] + own, totals[1] + spectrum), spectrum.sum(axis=1)

    noise = forms.obs_cov(ssm)
    start = turns.real.sum(axis=1)[:, None, None] * noise, jnp.outer(jnp.diagonal(noise), weights)
    by_shock: Array
    (autocovariances, spectra), by_shock = lax.scan(
        add_shock, start, (wrapped.T, forms.impact(ssm).T)
    )
    variances = jnp.column_stack([by_shock.T, start[1].sum(axis=1)])
    # In a band of a few cells, one may hold much of the variance of a flat spectrum.
    allowed = max(_LARGEST_SHARE, 3 * weights.max() / weights.sum()) * spectra.sum(axis=1)
    is_resolved = (
        spectra.max(axis=1) <= allowed + jnp.finfo(dtype).eps ** 1.5 * allowed.max(initial=0)
    ).all()
    is_bounded = is_stable(transition / (1 + unit_root_margin(transition)))
    status = first_failure(
        system_status(ssm), require(is_resolved & is_bounded, Status.NONSTATIONARY)
    )
    return Cycles._make([*fill_on_failure((autocovariances, variances), status, jnp.nan), status])
