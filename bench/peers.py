"""statsmodels, dynamax and cuthbert on tsjax's matrices, each with its stationary start."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from cuthbertlib import kalman
from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params
from jax import lax
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from bench.timing import Contender, from_function
from tsjax.linalg import solve_lyapunov
from tsjax.linalg.factors import semidefinite_factor


class Matrices(NamedTuple):
    transition: np.ndarray
    shock_loading: np.ndarray
    design: np.ndarray
    obs_intercept: np.ndarray
    obs_cov: np.ndarray | None = None  # variances


def statsmodels_filters(
    systems: Sequence[Matrices],
    y: np.ndarray,
    options: Sequence[str] = ("conventional", "chandrasekhar", "univariate"),
) -> list[Contender]:
    """Its filters, storing nothing. Matrices are loaded before the clock runs."""

    def prepare(system: Matrices, option: str) -> KalmanFilter:
        states, shocks = system.shock_loading.shape
        model = KalmanFilter(y.shape[1], states, shocks)
        model.bind(np.ascontiguousarray(y))
        model["transition"], model["selection"] = system.transition, system.shock_loading
        model["design"], model["obs_intercept"] = system.design, system.obs_intercept
        model["state_cov"] = np.eye(shocks)
        if system.obs_cov is not None:
            model["obs_cov"] = np.diag(system.obs_cov)
        model.initialize_stationary()
        setattr(model, f"filter_{option}", True)
        return model

    return [
        from_function(
            f"statsmodels, {option}", KalmanFilter.loglike, [prepare(s, option) for s in systems]
        )
        for option in options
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


def cuthbert_loglik(system: Matrices, y: np.ndarray) -> jnp.ndarray:
    """Its square-root steps, from the same borrowed start.

    Its ready-made filter inverts the filtered covariance, and so gives NaN if that is singular.
    """
    cov = solve_lyapunov(system.transition, system.shock_loading @ system.shock_loading.T).value
    zero, no_noise = jnp.zeros(len(cov)), jnp.zeros((y.shape[1], y.shape[1]))

    def step(state: tuple, now: jnp.ndarray) -> tuple:
        state, term = kalman.filter_update(
            *state, system.design, system.obs_intercept, no_noise, now
        )
        return kalman.predict(*state, system.transition, zero, system.shock_loading), term

    return lax.scan(step, (zero, semidefinite_factor(cov)), y)[1].sum()
