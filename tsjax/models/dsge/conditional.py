"""Dynare's `conditional_likelihood`: from the steady state, each period's series give its shocks.

That is the Kalman filter of a system whose state before the sample is known, so only the start
differs. This file holds what must be true for the series to give the shocks.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from tsjax.errors import DataError, ModelError, warn
from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import max_abs
from tsjax.models.dsge.preparation import Series
from tsjax.models.dsge.solution import DSGESolution
from tsjax.models.dsge.specification import Specification, stderr_name
from tsjax.status import Status, StatusCode, all_finite, require

_OPTION = "conditional_likelihood"
# From 2^14 periods to twice that, a repeated unit root grows by less, and one above 1.0002 by more.
_DOUBLINGS, _MOST_GROWTH = 14, 16


def require_conditional(specification: Specification) -> None:
    options, shocks, series = (
        specification.estimation,
        specification.shocks,
        specification.observables,
    )
    sized = specification.start.keys() | {x for x, value in specification.params.items() if value}
    noisy = [name for name in series if stderr_name(name) in sized]
    if options.order != 1:
        fault = "is for the first order. Set order=1"
    elif noisy:
        fault = f"allows no measurement error, and '{noisy[0]}' has some. Make it a shock"
    elif len(shocks) != len(series):
        fault = (
            f"needs as many shocks as observed series, and there are {len(shocks)} for "
            f"{len(series)}. Change varexo or varobs"
        )
    else:
        return
    raise ModelError(options.complaint(_OPTION, f"{_OPTION} {fault}, or drop the option."))


def check_conditional_sample(specification: Specification, y: Series) -> None:
    options = specification.estimation
    for row, column in np.argwhere(np.isnan(y))[:1]:
        message = (
            f"{_OPTION} allows no gaps, and '{specification.observables[column]}' is missing in "
            f"period {row + 1} of the sample. Choose periods without any, or drop the option."
        )
        raise DataError(options.complaint(_OPTION, message))
    if options.start not in (None, 1):
        name = "diffuse_filter" if options.diffuse_filter else "lik_init"
        message = f"{_OPTION} starts at the steady state, and not where {name} would."
        warn(options.complaint(name, message))


def invertibility(solution: DSGESolution, observed: np.ndarray) -> StatusCode:
    """Whether errors in the recovered shocks don't explode (Fernandez-Villaverde et al., 2007).

    If they do, the exact likelihood collapses with the sample's length, while rounding would carry
    the filter over to another and plausible one.
    """
    lagged, policy, impact = np.array(solution.lagged, int), solution.policy, solution.impact
    if not len(lagged):
        return jnp.int32(Status.OK)
    policy, impact = lax.stop_gradient((policy, impact))
    loop = policy[lagged] - impact[lagged] @ invert(impact[observed])[0] @ policy[observed]
    far = lax.scan(lambda power, _: (power @ power, None), loop, length=_DOUBLINGS)[0]
    stays = all_finite(further := far @ far) & (max_abs(further) <= _MOST_GROWTH * max_abs(far))
    # A singular impact is a stochastic singularity, which the filter explains.
    return require(stays | ~all_finite(loop), Status.SHOCKS_NOT_RECOVERABLE)
