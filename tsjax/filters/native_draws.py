"""The draws of `simulation_smoother.py` for a batch of systems, by the native filters.

Each system is simulated, and then moved by the smoother's response, or the forecast's, to the gap
between the data and the simulated series. Only the simulation depends on padding.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.filters import native_calls
from tsjax.programs import run_once
from tsjax.programs.padding import padded_periods
from tsjax.statespace import Initial, Paths, StateSpace, simulate_paths
from tsjax.statespace.system import with_periods

# A simulation that is further from zero than so many times the data may round them away.
_FURTHEST = 1e4


def draw_natively(
    systems: StateSpace, y: Float[np.ndarray, "time series"], keys: PRNGKeyArray, horizon: int
) -> Paths | None:
    """A path for each system, through the data or else after them. In NumPy.

    None if any is in doubt, or the start is unknown: the portable code then decides.
    """
    if systems.initial.kind == "unknown":
        return None
    count, padded = len(y), padded_periods(len(y) + horizon)
    *arrays, status = run_once(_simulate, with_periods(systems, padded), keys, periods=padded)
    is_seen, past = ~np.isnan(y), arrays[0][:, :count]
    sizes = np.abs(y).max(axis=0, where=is_seen, initial=0)
    if status.any() or not (~is_seen | (np.abs(past) <= _FURTHEST * sizes)).all():
        return None
    *shifts, status = run_once(_respond, systems, y - past, horizon=horizon)
    own = slice(count, count + horizon) if horizon else slice(count)
    series, states, shocks = (x[:, own] + shift for x, shift in zip(arrays, shifts, strict=True))
    if status.any() or not np.isfinite(series.sum() + states.sum()):
        return None
    return Paths._make(
        [series if horizon else np.where(is_seen, y, series), states, shocks, status]
    )


def _simulate(systems: StateSpace, keys: PRNGKeyArray, *, periods: int) -> Paths:
    return jax.vmap(lambda ssm, key: simulate_paths(ssm, periods, key=key))(systems, keys)


def _respond(systems: StateSpace, gaps: Float[Array, "draw time series"], *, horizon: int) -> Paths:
    """The expected path given each gap, which has mean zero."""

    def respond(member: tuple[StateSpace, Array]) -> Paths:
        (ssm, gap), start = member, member[0].initial
        mean = None if start.mean is None else jnp.zeros_like(start.mean)
        start = Initial(start.kind, mean, start.cov, start.states, start.directions)
        ssm = ssm.replace(state_intercept=None, obs_intercept=None, initial=start)
        if not horizon:
            run = native_calls.smooth(ssm, gap)
            return Paths(run.series, run.mean, run.shocks, run.status)
        ahead = native_calls.forecast(ssm, gap, horizon)
        return Paths(ahead.mean, ahead.state_mean, jnp.zeros((horizon, ssm.n_shocks)), ahead.status)

    # In turn, since a batch would hold every period's covariances for every member.
    return lax.map(respond, (systems, gaps))
