"""The nonlinear state-space system."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.errors import ModelError, require_count
from tsjax.precision import as_float
from tsjax.statespace.initial import Initial


class NonlinearStateSpace(eqx.Module):
    """A system given by JAX functions, and a pytree::

        x[t] = transition(x[t-1], e[t]),    e[t] ~ N(0, I)
        y[t] = measurement(x[t]) + u[t],    u[t] ~ N(0, obs_cov)

    Args:
        transition, measurement: Bind arrays to them with `jax.tree_util.Partial`, so that compiled
            code serves other values of those too.
        n_shocks: The length of e[t].
        initial: `Initial.known(mean, cov)`.
        obs_cov: A matrix, or a vector of variances. By default zero.
    """

    transition: Callable[[Float[Array, " state"], Float[Array, " shock"]], Float[Array, " state"]]
    measurement: Callable[[Float[Array, " state"]], Float[Array, " series"]]
    obs_cov: Float[Array, "series series"]
    initial: Initial
    n_shocks: int = eqx.field(static=True)

    def __init__(
        self,
        *,
        transition: Callable,
        measurement: Callable,
        n_shocks: int,
        initial: Initial,
        obs_cov: Any = None,
    ) -> None:
        require_count("n_shocks", n_shocks, least=0)
        if not isinstance(initial, Initial) or initial.kind != "known" or initial.mean is None:
            raise ModelError("A nonlinear system starts from Initial.known(mean, cov).")
        self.transition, self.measurement = (
            f if isinstance(f, jax.tree_util.Partial) else jax.tree_util.Partial(f)
            for f in (transition, measurement)
        )
        self.n_shocks, self.initial, state = int(n_shocks), initial, initial.mean
        following = jax.eval_shape(self.transition, state, jnp.zeros(n_shocks, state.dtype))
        series = jax.eval_shape(self.measurement, state)
        if following.shape != state.shape or series.ndim != 1:
            raise ModelError(
                f"transition must return a state of shape {state.shape} and measurement a vector, "
                f"not {following.shape} and {series.shape}."
            )
        noise = jnp.zeros_like(series) if obs_cov is None else as_float(obs_cov, "obs_cov")
        self.obs_cov = jnp.diag(noise) if noise.ndim == 1 else noise
        if self.obs_cov.shape != 2 * series.shape:
            raise ModelError(
                f"obs_cov must be for {len(series)} series, but has shape {noise.shape}."
            )

    @property
    def n_series(self) -> int:
        return self.obs_cov.shape[-1]
