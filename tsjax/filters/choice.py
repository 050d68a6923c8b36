"""Which engine serves a system and a method, and the refusal if none does."""

from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from tsjax.errors import ModelError, TsjaxError
from tsjax.filters.engine import Engine
from tsjax.filters.enumeration import Enumeration
from tsjax.filters.gaussian import Linear, Linearized
from tsjax.filters.levinson import Levinson
from tsjax.filters.observed import Observed
from tsjax.filters.particle.engine import ParticleFilter
from tsjax.filters.particle.settings import Particles
from tsjax.filters.problem import conform, observations_of
from tsjax.filters.routes import LINEAR_METHODS, Method, Route
from tsjax.statespace import NonlinearStateSpace, StateSpace
from tsjax.statespace.autoregression import Autoregression
from tsjax.statespace.conversion import System, as_process, as_system, count_free
from tsjax.statespace.enumerable import Enumerable
from tsjax.statespace.long_memory import LongMemory
from tsjax.status import Status

NO_PARTICLES = "n_particles and its like are for method='particle'. Drop them."


def takes_particles(method: Method, ssm: System) -> bool:
    return method == "particle" or (method == "auto" and isinstance(ssm, NonlinearStateSpace))


def direct(method: Method, ssm: System) -> Method:
    """For a few evaluations, which don't repay the compilation of a linear system's fast path."""
    return "kalman" if method == "auto" and isinstance(ssm, StateSpace) else method


def is_gaussian(method: Method, ssm: System) -> bool:
    """Whether the states and forecasts are normal, or are taken to be."""
    return not takes_particles(method, ssm) and not isinstance(ssm, Enumerable | Autoregression)


def choose(
    route: Route, ssm: Any, y: Any, key: PRNGKeyArray | None, horizon: int = 0, length: Any = None
) -> Engine:
    """What varies over time must cover the data and `horizon` more periods.

    With a `length`, the periods of `y` after so many are padding.
    """
    ssm, method = as_system(ssm), route.method
    _require_key_or_none(key)
    if route.particles is not None and not takes_particles(method, ssm):
        raise TsjaxError(NO_PARTICLES)
    if isinstance(ssm, LongMemory) and method in ("auto", "whittle"):
        return Levinson(ssm, observations_of(ssm, y, horizon).astype(ssm.mean.dtype), key, route)
    if isinstance(ssm, StateSpace):
        ssm, y = conform(ssm, y, horizon)
        if method != "particle":
            # A linear system is its own linearisation.
            return Linear(ssm, y, key, route if method in LINEAR_METHODS else Route("kalman", None))
    elif isinstance(ssm, LongMemory):
        raise ModelError(f"method='{method}' needs a finite state. Use 'whittle' or 'auto'.")
    else:
        y = observations_of(ssm, y, horizon).astype(ssm.anchor.dtype)
    if isinstance(ssm, Enumerable | Autoregression):
        if method != "auto":
            raise ModelError(f"This system has an exact filter of its own. Drop method='{method}'.")
        if isinstance(ssm, Enumerable):
            return Enumeration(ssm, y, key, length)
        return Observed(ssm, y, key)
    if count_free(ssm):
        raise ModelError(
            f"method='{method}' needs a proper start. Use Initial.known(mean, cov), or "
            "method='auto'."
        )
    process, posed = as_process(ssm)
    if takes_particles(method, ssm):
        settings = route.particles or Particles()
        _require_weights(process, settings.proposal or process.proposal, key)
        return ParticleFilter(process, y, key, posed, settings)
    if method in LINEAR_METHODS:
        raise ModelError(
            f"method='{method}' is for linear systems. Use 'particle', 'extended' or 'unscented'."
        )
    if not process.has_fixed_noise:
        raise ModelError(
            f"method='{method}' learns only from the series' means, and would ignore noise that "
            "depends on the state or isn't normal. Use method='particle'."
        )
    return Linearized(process, y, key, unscented=method == "unscented")


def _require_weights(ssm: NonlinearStateSpace, proposal: str, key: PRNGKeyArray | None) -> None:
    if key is None:
        raise TsjaxError(
            "A particle filter needs a key, such as key=jax.random.key(0). For an approximation "
            "without one, use method='extended' or 'unscented'."
        )
    if proposal == "optimal" and ssm.obs_cov is None:
        raise ModelError("proposal='optimal' needs normal noise. Use 'bootstrap', or your own.")
    is_known = ssm.has_fixed_noise and not isinstance(ssm.obs_cov, jax.core.Tracer)
    if proposal != "optimal" and is_known and not np.asarray(ssm.obs_cov).any():
        raise ModelError(Status.NO_MEASUREMENT_ERROR.advice)


def _require_key_or_none(key: Any) -> None:
    dtype = getattr(key, "dtype", None)
    is_typed = dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if key is not None and not (
        key.ndim == 0 if is_typed else dtype == np.uint32 and key.ndim == 1
    ):
        raise TsjaxError(f"key must be one JAX key, such as jax.random.key(0), not {key!r}.")
