"""Impulse responses at many parameter values."""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from tsjax.models import DSGE, Model
from tsjax.statespace.responses import impulse_responses


class Responses(NamedTuple):
    values: Float[np.ndarray, "draw horizon variable shock"]
    variables: tuple[str, ...]
    shocks: tuple[str, ...]


def responses_by_draw(
    model: Model, draws: dict[str, Float[np.ndarray, " draw"]], horizon: int
) -> Responses:
    """Responses to one standard deviation: of every variable of a DSGE, else of the series."""
    values = np.asarray(_map_over_draws(model, horizon, draws))
    if isinstance(model, DSGE):
        return Responses(values, model.variables, model.shocks)
    series = model.observables or tuple(f"series {i}" for i in range(values.shape[2]))
    return Responses(values, series, tuple(f"shock {i}" for i in range(values.shape[3])))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _map_over_draws(model: Model, horizon: int, draws: dict[str, Array]) -> Array:
    def respond(draw: dict[str, Array]) -> Array:
        if isinstance(model, DSGE):
            return model.solve(model.start | draw).impulse_responses(horizon)
        return impulse_responses(model.state_space(model.start | draw), horizon)

    return lax.map(respond, draws)
