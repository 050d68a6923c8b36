"""Other ways to write the same system, each of which makes some calculation simple."""

import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from tsjax.linalg.matrices import hstack, symmetrize, times, vstack
from tsjax.linalg.riccati import Riccati
from tsjax.statespace.initial import Initial
from tsjax.statespace.system import StateSpace


def impact(ssm: StateSpace) -> Float[Array, "*time series shock"]:
    """The effect of e[t] on y[t]."""
    through_state = ssm.design @ ssm.shock_loading
    return through_state if ssm.obs_shock_loading is None else through_state + ssm.obs_shock_loading


def obs_cov(ssm: StateSpace) -> Float[Array, "*time series series"]:
    """`ssm.obs_cov`, with no derivative in what its structure fixes."""
    if ssm.independent_errors:
        return jnp.diag(jnp.diagonal(ssm.obs_cov))
    return symmetrize(ssm.obs_cov)


def on_lagged_state(ssm: StateSpace) -> tuple[Riccati, Float[Array, "*time series"]]:
    """The equations for last period's lagged states, which may be few, and the series' intercept.

    This period's shocks then enter both equations, so the two noises are correlated.
    """
    lagged = slice(ssm.n_lagged)
    on_state, on_series = ssm.shock_loading[..., lagged, :], impact(ssm)
    equation = Riccati(
        transition=ssm.transition[..., lagged, lagged],
        design=ssm.design @ ssm.transition[..., lagged],
        state_cov=on_state @ on_state.mT,
        obs_cov=on_series @ on_series.mT + obs_cov(ssm),
        cross_cov=on_state @ on_series.mT,
    )
    return equation, ssm.obs_intercept + times(ssm.design, ssm.state_intercept)


def with_shocks_as_states(ssm: StateSpace) -> StateSpace:
    """The system whose state is x[t] followed by e[t], and whose two noises are independent."""
    count, initial = ssm.n_shocks, ssm.initial
    unit = jnp.eye(count, dtype=ssm.transition.dtype)

    def padded(array: Array, axes: int) -> Array:
        return jnp.pad(array, [(0, 0)] * (array.ndim - axes) + [(0, count)] * axes)

    if initial.mean is not None and initial.cov is not None:
        # A first state that is given owes nothing to e[0].
        moments = padded(initial.mean, 1), block_diag(initial.cov, unit)
        along = None if initial.directions is None else padded(initial.directions.T, 1).T
        initial = Initial(initial.kind, *moments, initial.states, along)
    direct = ssm.obs_shock_loading
    return ssm.replace(
        transition=padded(ssm.transition, 2),
        shock_loading=vstack(ssm.shock_loading, unit),
        design=padded(ssm.design, 1) if direct is None else hstack(ssm.design, direct),
        obs_shock_loading=None,
        state_intercept=padded(ssm.state_intercept, 1),
        initial=initial,
        n_lagged=ssm.n_lagged,
    )


def with_independent_noises(ssm: StateSpace) -> StateSpace:
    """A system without `obs_shock_loading`, whose state begins with x[t]."""
    return ssm if ssm.obs_shock_loading is None else with_shocks_as_states(ssm)


def observing_states(ssm: StateSpace) -> StateSpace:
    """The system whose series are the states themselves."""
    design = jnp.eye(ssm.n_states, dtype=ssm.transition.dtype)
    return ssm.replace(design=design, obs_cov=None, obs_shock_loading=None, obs_intercept=None)
