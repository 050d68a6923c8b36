"""Dynare's `conditional_likelihood`: from the steady state, each period's series give its shocks.

That is the Kalman filter of a system whose state before the sample is known, so only the start
differs. This file holds what must be true for the series to give the shocks.
"""

import numpy as np

from tsjax.errors import DataError, ModelError, warn
from tsjax.models.dsge.preparation import Series
from tsjax.models.dsge.specification import Specification, stderr_name

_OPTION = "conditional_likelihood"


def require_conditional(specification: Specification) -> None:
    options = specification.estimation
    shocks, series = specification.shocks, specification.observables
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
