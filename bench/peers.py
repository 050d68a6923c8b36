"""statsmodels and dynamax on the same matrices as tsjax, each with its stationary start."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from bench.timing import Contender, from_function
from tsjax.linalg import solve_lyapunov


class Matrices(NamedTuple):
    transition: np.ndarray
    shock_loading: np.ndarray
    design: np.ndarray
    obs_intercept: np.ndarray


def statsmodels_filters(systems: Sequence[Matrices], y: np.ndarray) -> list[Contender]:
    """Its three filters, storing nothing. Matrices are loaded before the clock runs."""

    def prepare(system: Matrices, option: str) -> KalmanFilter:
        states, shocks = system.shock_loading.shape
        model = KalmanFilter(y.shape[1], states, shocks)
        model.bind(np.ascontiguousarray(y))
        model["transition"], model["selection"] = system.transition, system.shock_loading
        model["design"], model["obs_intercept"] = system.design, system.obs_intercept
        model["state_cov"] = np.eye(shocks)
        model.initialize_stationary()
        setattr(model, f"filter_{option}", True)
        return model

    return [
        from_function(
            f"statsmodels, {option}", KalmanFilter.loglike, [prepare(s, option) for s in systems]
        )
        for option in ("conventional", "chandrasekhar", "univariate")
    ]


def dynamax_loglik(system: Matrices, y: np.ndarray) -> jnp.ndarray:
    """dynamax has no stationary start, so it borrows tsjax's Lyapunov solver."""
    state_cov = system.shock_loading @ system.shock_loading.T
    params = make_lgssm_params(
        initial_mean=jnp.zeros(len(state_cov)),
        initial_cov=solve_lyapunov(system.transition, state_cov).value,
        dynamics_weights=system.transition,
        dynamics_cov=state_cov,
        emissions_weights=system.design,
        emissions_cov=jnp.zeros((y.shape[1], y.shape[1])),
        emissions_bias=system.obs_intercept,
    )
    return lgssm_filter(params, y).marginal_loglik
