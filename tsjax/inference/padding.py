"""Samples padded to a few lengths, so that a new length needs no new program."""

import dataclasses

import numpy as np

from tsjax.errors import TsjaxError
from tsjax.filters import native_calls
from tsjax.filters.routes import settle
from tsjax.inference.curvature import system_shape
from tsjax.inference.spread import take
from tsjax.inference.target import Target
from tsjax.programs.padding import extended
from tsjax.statespace import StateSpace
from tsjax.statespace.enumerable import Enumerable


def padded(targets: Target) -> Target:
    """A batch with missing periods at the end, if that changes no number; otherwise as it is.

    The native filters stop at the last observation, and in the filter of GARCH and Markov switching
    later periods add no terms. Other likelihoods would change, or lose their fast path.
    """
    model, route = targets.model, targets.route
    if not model._may_be_padded:
        return targets
    x = None if targets.x is None else extended(targets.x, 0)
    longer = dataclasses.replace(
        targets, y=extended(targets.y, np.nan), x=x, route=route._replace(edges=None)
    )
    try:
        system = system_shape(take(longer, 0))
    except TsjaxError:
        return targets  # Any error should be about the data as they were given.
    is_native = isinstance(system, StateSpace) and native_calls.would_serve(route)
    # Without regressors, what varies over time is tied to the length of the data.
    is_tied = x is None and system.n_periods is not None
    if is_tied or not (is_native or isinstance(system, Enumerable)):
        return targets
    if isinstance(system, StateSpace):
        settle(route, system, targets.y.shape[1])  # It may refuse the sample's own gaps.
    return longer
