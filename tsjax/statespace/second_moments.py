"""The stationary moments of a linear system, in time and in frequency."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from tsjax.errors import ModelError, TsjaxError, require_count
from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import symmetrize
from tsjax.precision import as_float
from tsjax.statespace import forms
from tsjax.statespace.cycles import Filter, filtered_moments
from tsjax.statespace.first_state import stationary_moments, system_status
from tsjax.statespace.system import StateSpace, require_constant
from tsjax.status import StatusCode, fill_on_failure, first_failure


class Moments(NamedTuple):
    """`autocovariances[j]` is cov(y[t], y[t-j]). Unless `status` is `Status.OK`, all are NaN."""

    mean: Float[Array, " series"]
    autocovariances: Float[Array, "lags+1 series series"]
    status: StatusCode

    @property
    def cov(self) -> Float[Array, "series series"]:
        return self.autocovariances[..., 0, :, :]

    @property
    def autocorrelations(self) -> Float[Array, "lags+1 series series"]:
        stds = jnp.sqrt(jnp.diagonal(self.cov, axis1=-2, axis2=-1))[..., None, :]
        return self.autocovariances / (stds[..., :, None] * stds[..., None, :])


def moments(
    ssm: StateSpace,
    lags: int = 0,
    *,
    states: bool = False,
    hp_filter: float | None = None,
    bandpass_filter: tuple[float, float] | None = None,
) -> Moments:
    """The stationary mean and autocovariances of the series, or of the states. Pure.

    Args:
        hp_filter: Take the moments of the Hodrick-Prescott cycles for this smoothing parameter.
        bandpass_filter: Or of the cycles between a shortest and a longest period. Cycles have mean
            zero, and exist with unit roots too.
    """
    kind = Filter.of(hp_filter, bandpass_filter)
    require_count("lags", lags, least=0, most=500 if kind else 10_000_000)
    require_constant(ssm, "Stationary moments", intercepts_too=not kind)
    ssm = forms.observing_states(ssm) if states else ssm
    if kind is None:
        return _moments(ssm, lags)
    autocovariances, _, status = filtered_moments(ssm, kind, lags)
    return Moments(0 * autocovariances[0, :, 0], autocovariances, status)


def spectral_density(
    ssm: StateSpace, frequencies: Any, *, states: bool = False
) -> Complex[Array, "frequency series series"]:
    """The sum of autocovariances[j] exp(-i j w) / (2 pi), at each w in radians a period. Pure.

    For a system with unit roots this is the pseudo-spectrum, which is not finite at those roots.
    """
    frequencies = as_float(frequencies, "frequencies")
    if frequencies.ndim != 1:
        raise TsjaxError(f"frequencies must be a vector, but has shape {frequencies.shape}.")
    if hasattr(ssm, "spectral_density"):
        if states:
            raise ModelError("A long-memory model has no states. Take the spectrum of its series.")
        return ssm.spectral_density(frequencies)
    require_constant(ssm, "Spectra")
    return _spectrum(forms.observing_states(ssm) if states else ssm, frequencies)


@functools.partial(jax.jit, static_argnums=1)
def _moments(ssm: StateSpace, lags: int) -> Moments:
    (transition, design, _, noise, cross), level = forms.on_lagged_state(ssm)
    lagged = slice(ssm.n_lagged)
    mean, cov, status = stationary_moments(
        transition, ssm.shock_loading[lagged], ssm.state_intercept[lagged]
    )
    with_next_state = transition @ cov @ design.T + cross
    _, later = lax.scan(lambda x, _: (transition @ x, design @ x), with_next_state, length=lags)
    variance = symmetrize(design @ cov @ design.T) + noise
    status = first_failure(system_status(ssm), status)
    arrays = level + design @ mean, jnp.concatenate([variance[None], later])
    return Moments._make([*fill_on_failure(arrays, status, jnp.nan), status])


@jax.jit
def _spectrum(ssm: StateSpace, frequencies: Float[Array, " frequency"]) -> Array:
    (transition, design, *_), _ = forms.on_lagged_state(ssm)
    n, unit = ssm.n_lagged, jnp.eye(ssm.n_lagged, dtype=transition.dtype)

    def density(frequency: Float[Array, ""]) -> Complex[Array, "series series"]:
        # exp(i w) I - T as a real matrix of twice the size, which every platform can invert.
        real, imaginary = jnp.cos(frequency) * unit - transition, jnp.sin(frequency) * unit
        inverse, _ = invert(jnp.block([[real, -imaginary], [imaginary, real]]))
        parts = inverse[:, :n] @ ssm.shock_loading[:n]
        response = lax.complex(forms.impact(ssm) + design @ parts[:n], design @ parts[n:])
        return (response @ response.conj().T + forms.obs_cov(ssm)) / (2 * jnp.pi)

    return fill_on_failure(jax.vmap(density)(frequencies), system_status(ssm), jnp.nan)
