"""Impulse responses of a linear system."""

from jax import lax
from jaxtyping import Array, Float

from tsjax.errors import require_count
from tsjax.statespace.system import StateSpace


def impulse_responses(ssm: StateSpace, horizon: int) -> Float[Array, "horizon+1 series shock"]:
    """The response of each series to each shock e[0] = 1, at horizons 0 to `horizon`."""
    require_count("horizon", horizon, least=0)

    def step(state: Float[Array, "state shock"], _: None) -> tuple[Array, Array]:
        return ssm.transition @ state, ssm.design @ state

    return lax.scan(step, ssm.shock_loading, length=horizon + 1)[1]
