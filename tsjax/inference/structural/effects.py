"""What identified shocks do, for each draw of the parameters and of the impact matrix."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tsjax.inference.spread import batched, chunk_size, in_chunks
from tsjax.inference.structural import rotation
from tsjax.linalg.factors import Square, whiten
from tsjax.linalg.recursion import recur
from tsjax.models import Model
from tsjax.models.model import HostData, Regressors
from tsjax.programs import Static


class Draws(NamedTuple):
    params: dict[str, Float[np.ndarray, "draw ..."]]
    impacts: Float[np.ndarray, "draw k k"]


def responses(
    model: Model, draws: Draws, x: HostData | None, horizon: int
) -> Float[np.ndarray, "draw horizon k k"]:
    size = chunk_size(len(draws.impacts), 100 * (horizon + 1) * draws.impacts[0].size)
    return in_chunks(functools.partial(_responses, Static((model, horizon)), x), size, draws)


def history(
    model: Model, draws: Draws, y: HostData, x: HostData | None, named: int
) -> tuple[Float[np.ndarray, "draw time k"], Float[np.ndarray, "draw time k cause"]]:
    """The shocks; and what each named shock, and then the others together, add to each series."""
    size = chunk_size(len(draws.impacts), 400 * len(y) * draws.impacts[0].size)
    return in_chunks(functools.partial(_history, Static((model, named)), y, x), size, draws)


def _responses_of_one(static: Static, x: Regressors, draw: Any) -> Array:
    model, horizon = static.value
    return rotation.responses(model._innovations(draw.params, x), horizon) @ draw.impacts


def _history_of_one(static: Static, y: Array, x: Regressors, draw: Any) -> tuple[Array, Array]:
    (model, named), impact = static.value, draw.impacts
    form, k = model._innovations(draw.params, x), len(impact)
    whitener: Square = whiten(form.cov)[0]
    shocks = model._residuals(draw.params, y, x) @ whitener.T @ (whitener @ impact)
    causes = np.eye(min(k, named + 1))[np.arange(k).clip(0, named)]
    # A period that is spent on a diffuse start has no shock, and goes to the baseline.
    pushes = impact * jnp.nan_to_num(shocks)[:, None] @ causes
    start = jnp.zeros((len(form.transition), causes.shape[1]))
    _, states = recur(form.transition, start, form.gain @ pushes)
    return shocks, form.design @ states + pushes


_responses, _history = batched(_responses_of_one, shared=2), batched(_history_of_one, shared=3)
