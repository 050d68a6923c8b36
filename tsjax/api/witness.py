"""What tells one model from another, when its code can't be compared."""

import numpy as np
from jaxtyping import Array, Float

from tsjax.filters import Method
from tsjax.filters.choice import direct, takes_particles
from tsjax.filters.routes import request
from tsjax.inference.particle_count import Pilot
from tsjax.models import Model
from tsjax.models.calls import loglik_once
from tsjax.models.model import HostData
from tsjax.models.parameters import Values
from tsjax.precision import in_float64
from tsjax.programs import run_once

_PARTICLES = 1000


@in_float64
def witness(
    model: Model, params: Values, y: HostData, x: HostData | None, method: Method = "auto"
) -> Float[np.ndarray, "2 number"]:
    """The log-likelihood and the log prior, above their Monte Carlo errors."""
    shape, error = model._shape(params, x), 0.0
    if takes_particles(method, shape):
        _, _, loglik, error = Pilot(model, params, y, x, 0).measure(_PARTICLES)
    else:
        route = request(direct(method, shape), y, None)
        loglik, _ = loglik_once(model, params, y, x, route)
    prior = float(run_once(_log_prior, dict(params), model=model)) if model.priors else 0.0
    return np.array([[loglik, prior], [error, 0.0]])


def _log_prior(params: Values, *, model: Model) -> Float[Array, ""]:
    return model.log_prior(params)
