"""Whether the distribution of the series tells a model's parameters apart, near one point.

A Gaussian process is its mean and its spectrum, so the parameters are locally identified if the
Jacobian of those has full rank (Qu and Tkachenko, 2012). The spectrum exists with unit roots too.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from tsjax.errors import ModelError
from tsjax.inference.implications import full_shape
from tsjax.linalg.matrices import times
from tsjax.models import Model
from tsjax.models.layout import Layout, Point
from tsjax.models.model import HostData
from tsjax.models.parameters import Values
from tsjax.statespace import spectral_density
from tsjax.statespace.first_state import first_state
from tsjax.statespace.simulation import propagate, start_effects
from tsjax.statespace.system import require_system
from tsjax.status import Status, StatusCode, first_failure

# A combination that moves the distribution less than this, beside its parts, moves it by rounding.
RANK_TOLERANCE = 1e-7
_PERIODS = 16  # of the mean, beyond those that a diffuse start takes
_NO_EFFECT, _INVOLVED = 1e-11, 1e-8


class Rank(NamedTuple):
    """`groups` are positions of parameters that can offset each other; alone, one has no effect."""

    groups: list[list[int]]
    singular_values: Float[np.ndarray, " estimated"]
    distinctness: Float[np.ndarray, " estimated"]


def local_rank(model: Model, layout: Layout, params: Values, x: HostData | None) -> Rank:
    values = layout.values(params)
    count = max(32, len(values))
    require_system(shape := full_shape(model, params, x))
    if status := Status(int(_start_status(model, params, x))):
        raise ModelError(status.advice)
    periods = _PERIODS + shape.initial.n_free if x is None else len(x)
    describe = functools.partial(_slopes, model, layout, count, periods, values, params, x)
    results = [jax.device_get(describe(direction)) for direction in np.eye(len(values))]
    (spectrum, _, effects), slopes = results[0][0], [slope for _, slope in results]
    if not all(np.isfinite(part).all() for slope in slopes for part in slope):
        raise ModelError("The model has no derivative at these parameters. Move them a little.")

    # In units of each series' own variation, and without what a diffuse start would absorb.
    stds = np.sqrt(np.diagonal(spectrum, axis1=1, axis2=2).real)
    stds = np.where(stds > 0, stds, 1)
    typical = np.median(stds, axis=0)
    spectra = np.array([slope[0] / stds[:, :, None] / stds[:, None] for slope in slopes]).reshape(
        len(values), -1
    )
    means = np.array([slope[1] / typical for slope in slopes]).reshape(len(values), -1).T
    absorbed = (effects / typical[:, None]).reshape(len(means), -1)
    means = means - absorbed @ np.linalg.lstsq(absorbed, means)[0]
    return _rank(
        np.vstack([spectra.real.T, spectra.imag.T, means]), np.where(values == 0, 1, np.abs(values))
    )


@functools.partial(jax.jit, static_argnums=0)
def _start_status(model: Model, params: Values, x: Array | None) -> StatusCode:
    ssm, status = model._system(params, x)
    return first_failure(status, first_state(ssm)[2])


def _rank(jacobian: Float[np.ndarray, "moment estimated"], sizes: np.ndarray) -> Rank:
    norms = np.linalg.norm(jacobian, axis=0)
    has_effect = norms * sizes > _NO_EFFECT * np.sqrt(len(jacobian))
    scaled = jacobian / np.where(has_effect, norms, np.inf)
    _, strengths, axes = np.linalg.svd(np.linalg.qr(scaled, mode="r"))
    null = axes[strengths < RANK_TOLERANCE]
    is_linked = np.abs(null.T @ null) > _INVOLVED
    _, owners = scipy.sparse.csgraph.connected_components(is_linked)
    groups = [np.flatnonzero(owners == k).tolist() for k in np.unique(owners[is_linked.diagonal()])]
    # The share of a parameter's effect that no combination of the others can copy.
    inflation = np.sum(
        (axes[strengths >= RANK_TOLERANCE].T / strengths[strengths >= RANK_TOLERANCE]) ** 2, axis=1
    )
    with np.errstate(divide="ignore"):
        return Rank(groups, strengths, np.where(is_linked.diagonal(), 0, inflation**-0.5))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _describe(
    model: Model,
    layout: Layout,
    count: int,
    periods: int,
    values: Point,
    params: Values,
    x: Array | None,
) -> tuple[Array, Array, Array]:
    """The spectrum, the path of the mean, and what each diffuse first state adds to that path."""
    ssm, _ = model._system(
        layout.params(values, jax.lax.stop_gradient(params)), jax.lax.stop_gradient(x)
    )
    if not ssm.has_constant_matrices:
        raise ModelError(
            "This check needs matrices that don't change over time. Fit the model instead: "
            "`problems` names any flat direction."
        )
    # An offset that is irrational keeps every frequency off the seasonal ones.
    frequencies = np.pi * (np.arange(count) + np.sqrt(0.3)) / count
    states = propagate(ssm, first_state(ssm)[0], jnp.zeros((periods, ssm.n_shocks)))
    mean = ssm.obs_intercept + times(ssm.design, states)
    return spectral_density(ssm.at(0), frequencies), mean, start_effects(ssm, periods)


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _slopes(
    model: Model,
    layout: Layout,
    count: int,
    periods: int,
    values: Point,
    params: Values,
    x: Array | None,
    direction: Point,
) -> tuple[tuple, tuple]:
    return jax.jvp(
        lambda v: _describe(model, layout, count, periods, v, params, x), (values,), (direction,)
    )
