"""Maximum likelihood on data whose level dwarfs their variation.

An intercept is then collinear with the slopes, to within rounding. So a `Target` holds the data
less their `levels`, which have the same likelihood, and the results are carried back. An
intercept's offset never depends on another intercept, so it is the same on either side.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from tsjax.inference.optimize.maximum import Maximum
from tsjax.inference.target import Target
from tsjax.models import Interval, Model
from tsjax.models.layout import HostPoint, Layout
from tsjax.models.levels import distant_levels
from tsjax.models.parameters import Values
from tsjax.programs import is_users

Samples = Float[np.ndarray, "sample time column"]
Points = Float[np.ndarray, "*sample estimated"]
Levels = Float[np.ndarray, "*sample column"]  # of the series, and then of the regressors


def centre(
    model: Model, layout: Layout, y: Samples, x: Samples | None
) -> tuple[Samples, Samples | None, Levels]:
    """The data less their levels, which are mostly zero and never depend on the other samples."""
    levels, k = (
        np.hstack([distant_levels(table) for table in (y, x) if table is not None]),
        y.shape[2],
    )
    if not levels.any():
        return y, x, levels
    levels = np.where(_absorbed(model, layout, k), levels, 0)
    return y - levels[:, None, :k], None if x is None else x - levels[:, None, k:], levels


def centred_start(model: Model, levels: Levels, start: Values, given: Sequence[str]) -> Values:
    """The `given` entries are for the original data, and the others a guess from the centred."""
    labels = model._parameters.labels
    return start | {
        name: start[name] - np.isin(labels[name], given) * effect
        for name, effect in _effects(model, levels, start).items()
    }


def original_params(target: Target, values: Points) -> Values:
    """Every parameter for the original data, given the estimated entries for those."""
    params = target.params(values)
    if not is_centred(target):
        return params
    effects = _effects(target.model, target.levels, params)
    return params | {name: params[name] + effects[name] for name in target.model._follow_level}


def offsets_at(target: Target, values: Points) -> Points:
    """The original values less the centred; and so of positions, as an intercept has no bounds."""
    if not is_centred(target):
        return np.zeros_like(values)
    params = target.params(values)
    zeros = {name: np.zeros(np.shape(x)) for name, x in params.items()}
    return target.layout.values(zeros | _effects(target.model, target.levels, params))


def offset_slopes(target: Target, values: HostPoint) -> Float[np.ndarray, "estimated estimated"]:
    """D, where I + D is the Jacobian from centred to original values, and I - D its inverse."""
    # An offset is linear in each entry, so a long step gives its exact slope.
    steps, here = np.maximum(1, np.abs(values)), offsets_at(target, values)
    return np.transpose([offsets_at(target, x) - here for x in values + np.diag(steps)]) / steps


def uncentred(target: Target, maximum: Maximum) -> Maximum:
    """The target's maximum, as that of the original data."""
    if not is_centred(target):
        return maximum
    values, axes = maximum.values, maximum.verdict.axes
    verdict = maximum.verdict._replace(axes=axes + offset_slopes(target, values) @ axes)
    shift = offsets_at(target, values)
    return maximum._replace(
        values=values + shift, position=maximum.position + shift, verdict=verdict
    )


def is_centred(target: Target) -> bool:
    return target.levels is not None and bool(target.levels.any())


def _effects(model: Model, levels: Levels, params: Values) -> Values:
    of_y, of_x = np.split(levels, [levels.shape[-1] - len(model.regressors)], axis=-1)
    return model._level_effects(params, of_y, of_x)


def _absorbed(model: Model, layout: Layout, n_series: int) -> Bool[np.ndarray, " column"]:
    """The series and regressors whose level moves only entries that are free to take any value."""
    series, regressors = (False, ()) if is_users(model._build) else model._absorbs_levels
    is_absorbed = np.array([series] * n_series + [x in regressors for x in model.regressors], bool)
    table, random = model._parameters, np.random.default_rng(0)
    pairs = zip(layout.names, layout.intervals, strict=True)
    free = {name for name, interval in pairs if interval == Interval()}
    free |= set(model._follow_level)
    free -= table.ties.involved if table.ties else set()
    params = {name: random.normal(size=np.shape(x)) for name, x in table.values.items()}
    for column in np.flatnonzero(is_absorbed):
        effects = table.by_entry(_effects(model, np.eye(len(is_absorbed))[column], params))
        is_absorbed[column] = free.issuperset(label for label, x in effects.items() if x)
    return is_absorbed
