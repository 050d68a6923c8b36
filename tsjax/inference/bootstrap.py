"""New samples from a fitted model's own innovations, for any linear model (Stoffer and Wall, 1991).

The Kalman filter maps the data to standardised innovations, one to one and linearly. So a change in
the innovations gives a change in the data through the filter's own gains, whatever the start, the
gaps and the regressors are. Observations that are spent on a diffuse start, like a VAR's first
lags, stay as they are.
"""

import functools
import math
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tsjax.errors import DataError, ModelError, require_count
from tsjax.filters.augmented import regress
from tsjax.filters.problem import Observations, conform
from tsjax.filters.recursive import recurse
from tsjax.filters.states import run_filter
from tsjax.inference.spread import batched, chunk_size, in_chunks
from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import times
from tsjax.linalg.recursion import recur
from tsjax.models.model import HostData
from tsjax.statespace import StateSpace
from tsjax.status import Status, StatusCode, first_failure

Scheme = Literal["innovations", "residual", "wild", "block"]
_LEAST_PERIODS = 8


class Resampled(NamedTuple):
    samples: Float[np.ndarray, "replication time series"]
    sources: Int[np.ndarray, "replication time"]  # the period that each innovation came from


class _Gains(NamedTuple):
    innovations: Observations
    is_free: Bool[Array, "time series"]  # neither missing nor spent
    whiteners: Float[Array, "time series series"]
    roots: Float[Array, "time series series"]
    designs: Float[Array, "time series state"]  # whitened
    gains: Float[Array, "time state series"]
    transitions: Float[Array, "time state state"]
    status: StatusCode


def resample(
    ssm: StateSpace,
    y: HostData,
    scheme: Scheme,
    count: int,
    block: int | None,
    inflation: float,
    seed: int,
) -> Resampled:
    """`inflation` scales up innovations that estimation has shrunk."""
    gains = _gains(*conform(ssm, y))
    if status := Status(int(gains.status)):
        raise ModelError(status.advice)
    innovations, is_free, whiteners, roots = map(np.asarray, gains[:4])
    pool = np.flatnonzero(is_free.all(axis=1))
    if scheme != "wild" and len(pool) < _LEAST_PERIODS:
        raise DataError(
            f"Only {len(pool)} periods have an innovation for every series, too few to resample. "
            "Use scheme='wild', which leaves each in its place."
        )
    block = 1 if scheme != "block" else math.ceil(len(pool) ** (1 / 3)) if block is None else block
    require_count("block_length", block, least=1, most=max(1, len(pool) // 2))

    time, sources, fresh = np.arange(len(y)), [], []
    errors = np.einsum("tij,tj->ti", roots, innovations) if scheme == "residual" else innovations
    for replication in range(count):
        generator = np.random.default_rng([seed, replication])
        if scheme == "wild":
            sources.append(time)
            fresh.append(innovations * generator.choice([-1, 1], (len(y), 1)))
            continue
        # Blocks wrap around the end, so that every period is as likely and one mean centres them.
        offsets = (time - pool[0]).clip(0)
        starts = generator.integers(len(pool), size=len(y))[offsets // block]
        sources.append(pool[(starts + offsets % block) % len(pool)])
        drawn = errors[sources[-1]] - errors[pool].mean(axis=0)
        fresh.append(np.einsum("tij,tj->ti", whiteners, drawn) if scheme == "residual" else drawn)
    changes = np.where(is_free, inflation * np.array(fresh) - innovations, 0)
    size = chunk_size(count, 32 * len(y) * sum(gains.gains.shape[1:]))
    return Resampled(
        y + in_chunks(functools.partial(_effects, jax.device_get(gains)), size, changes),
        np.array(sources),
    )


@jax.jit
def _gains(ssm: StateSpace, y: Observations) -> _Gains:
    problem, history, posed = run_filter("kalman", ssm, y)
    whole, steps = regress(problem, history.innovations), history.steps
    _, standardized, _, status = recurse(problem, history.innovations, whole)
    return _Gains(
        whole.residuals,
        jnp.isfinite(standardized),
        steps.whitener,
        jax.vmap(invert)(steps.whitener)[0],
        steps.design,
        steps.gain,
        steps.closed_loop + steps.gain @ steps.design,
        first_failure(posed, status),
    )


def _effect(gains: _Gains, change: Observations) -> Observations:
    start = jnp.zeros_like(gains.transitions[0, 0])
    _, states = recur(gains.transitions, start, times(gains.gains, change))
    return times(gains.roots, times(gains.designs, states) + change)


_effects = batched(_effect, shared=1)
