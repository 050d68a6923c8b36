"""Whittle's likelihood, which takes the data's Fourier coefficients to be independent.

At frequency w the coefficient is complex normal, with 2 pi times the spectrum as its covariance.
The one at zero is the sample mean. It gets its exact variance, since the spectrum may vanish or
have a pole there.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from tsjax.errors import DataError, ModelError
from tsjax.filters.problem import Observations
from tsjax.linalg.matrices import times
from tsjax.linalg.normal import Normal
from tsjax.statespace import StateSpace, moments, spectral_density
from tsjax.statespace.first_state import first_state
from tsjax.statespace.long_memory import LongMemory
from tsjax.statespace.simulation import propagate
from tsjax.statespace.system import require_constant
from tsjax.status import Checked, Status, StatusCode, first_failure, guard_log_density, require

Band = tuple[float, float] | None


def whittle_terms(ssm: Any, y: Observations, band: Band, presample: int) -> Checked:
    """Entry j is the term of frequency 2 pi j / periods and of its mirror image, or zero."""
    if not isinstance(ssm, LongMemory):
        require_constant(ssm, "Whittle likelihoods")
        if ssm.initial.n_free:
            raise ModelError(
                "method='whittle' needs a stationary model. Difference the data, and the model too."
            )
    periods, (short, long) = len(y) - presample, band or (2, math.inf)
    first, last = math.ceil(periods / long - 1e-9), math.floor(periods / short + 1e-9)
    if last < max(first, 1):
        raise DataError(
            f"{periods} periods have no Fourier frequency with a period from {short:g} to "
            f"{long:g}. Widen the band."
        )
    return _terms(ssm, y, first, last, presample)


@jax.jit(static_argnums=(2, 3, 4))
def _terms(ssm: Any, y: Observations, first: int, last: int, presample: int) -> Checked:
    periods, numbers = len(y) - presample, np.arange(max(first, 1), last + 1)

    @guard_log_density
    def run(ssm: Any, y: Observations) -> Checked:
        mean, autocovariances, status = _moments(ssm, len(y), 1 if first else periods)
        coefficients = jnp.fft.rfft((y - mean)[presample:], axis=0) / math.sqrt(periods)
        density = spectral_density(ssm, (2 * np.pi * numbers / periods).astype(y.dtype))
        terms, is_singular = jax.vmap(_pair)(coefficients[numbers], 2 * jnp.pi * density)
        # The highest frequency of an even sample is its own mirror image.
        shares = np.where(2 * numbers == periods, 0.5, 1).astype(y.dtype)
        terms = jnp.zeros(len(y), y.dtype).at[numbers].set(shares * terms)
        if not first:
            half = jnp.tensordot(
                1 - jnp.arange(periods, dtype=y.dtype) / periods, autocovariances, 1
            )
            spread = Normal.of(half + half.T - autocovariances[0])
            terms = terms.at[0].set(spread.log_density(coefficients[0].real))
            is_singular |= spread.is_exact.any()
        status = first_failure(
            require(~jnp.isinf(y).any(), Status.INFINITE_DATA),
            require(~jnp.isnan(y[presample:]).any(), Status.GAP_IN_SPECTRUM),
            status,
            require(~is_singular.any(), Status.STOCHASTIC_SINGULARITY),
            require(jnp.isfinite(terms.sum()), Status.NOT_FINITE),
        )
        return Checked(terms, status)

    return run(ssm, y)


def _pair(
    coefficient: Complex[Array, " series"], cov: Complex[Array, "series series"]
) -> tuple[Float[Array, ""], Array]:
    """The density of the cosine and sine coefficients, which are orthonormal."""
    normal = Normal.of(jnp.block([[cov.real, -cov.imag], [cov.imag, cov.real]]))
    parts = math.sqrt(2) * jnp.concatenate([coefficient.real, coefficient.imag])
    return normal.log_density(parts), normal.is_exact.any()


def _moments(
    ssm: StateSpace | LongMemory, periods: int, count: int
) -> tuple[Observations, Float[Array, "count series series"], StatusCode]:
    """The path of the mean, and the first autocovariances."""
    if isinstance(ssm, LongMemory):
        own, status = ssm.autocovariances(count)
        return ssm.mean[:periods, None], own[:, None, None], status
    ssm = ssm.replace(initial=None)
    mean, autocovariances, status = moments(ssm.at(0), count - 1)
    if ssm.varying:
        calm = jnp.zeros((periods, ssm.n_shocks), mean.dtype)
        mean = ssm.obs_intercept + times(ssm.design, propagate(ssm, first_state(ssm)[0], calm))
    return mean, autocovariances, status
