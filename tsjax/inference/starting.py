"""From a model and its data to a `Target`: what is estimated, and where it starts."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from tsjax.errors import ModelError
from tsjax.filters import Method
from tsjax.filters.routes import Route, request
from tsjax.inference.target import Target
from tsjax.models import Interval, Model
from tsjax.models.joint_prior import AnyPrior, JointPrior
from tsjax.models.layout import HostPoint, Layout, entry_priors
from tsjax.models.model import HostData
from tsjax.models.parameters import Params, Values
from tsjax.models.priors import Prior


def likelihood_target(
    model: Model,
    y: HostData,
    x: HostData | None,
    method: Method,
    fixed: Params | None,
    start: Params | None,
) -> Target:
    """The likelihood, over every entry that neither the model nor `fixed` holds."""
    parameters, held, guess = model._parameters, _held(model, fixed), model._guess(y, x)
    names = [label for label in parameters.entries(parameters.values) if label not in held]
    if not names:
        raise ModelError(
            "No parameter is left to estimate. In a model file, list them in estimated_params. To "
            "work at given values, call ts.evaluate(model, params, data)."
        )
    priors = entry_priors(parameters, model.priors, held)
    layout = Layout(parameters, model.constraints, names, priors)
    begin = _starting_values(model, layout, guess, {} if start is None else start, held, priors)
    target = _target(model, layout, request(method, y, None), y, x, begin, None, {})
    # Whoever gives a start wants the maximum next to it.
    return _with_alternatives(target, guess) if start is None else target


def posterior_target(
    model: Model, y: HostData, x: HostData | None, method: Method, fixed: Params | None
) -> tuple[Target, dict[str, Any]]:
    """The posterior of the entries that have a prior, and the prior of each."""
    held, guess = _held(model, fixed), model._guess(y, x)
    priors: dict[str, AnyPrior] = model._default_priors(y, x, guess) | model.priors
    by_entry = entry_priors(model._parameters, priors, held)
    if not by_entry:
        raise ModelError(
            "No parameter has a prior. Give priors in the model file's estimated_params block, or "
            "with ts.Model(priors=...)."
        )
    if lacking := [label for label in model._started if label not in by_entry | held]:
        raise ModelError(
            f"No prior for the estimated {', '.join(lacking)}. Add a prior for each, or stop "
            "estimating it."
        )
    layout, prior = Layout.with_priors(model._parameters, model.constraints, by_entry)
    begin = _starting_values(model, layout, guess, {}, held, by_entry)
    target = _target(model, layout, request(method, y, None), y, x, begin, prior, by_entry)
    return _with_alternatives(target, guess), by_entry


def _with_alternatives(target: Target, guess: Values) -> Target:
    others = [target.start | change for change in target.model._alternatives(guess)]
    points = [target.unconstrain(target.layout.values(other)) for other in others]
    return dataclasses.replace(target, firsts=np.vstack([target.firsts, *points]))


def _held(model: Model, fixed: Params | None) -> dict[str, float]:
    """The value of each entry that is not estimated, which no start may change."""
    parameters, fixed = model._parameters, {} if fixed is None else fixed
    values = parameters.by_entry(parameters.assign(parameters.values, fixed))
    for label in (labels := parameters.entries(fixed.keys())):
        interval = model.constraints.get(parameters.owner(label))
        if isinstance(interval, Interval) and not interval.lower <= values[label] <= interval.upper:
            raise ModelError(f"'{label}' is fixed at {values[label]:g}. Put it within {interval}.")
    return {label: values[label] for label in (*model.fixed, *labels)}


def _starting_values(
    model: Model,
    layout: Layout,
    guess: Values,
    start: Params,
    held: Params,
    priors: Mapping[str, Any],
) -> Values:
    def on_top_of(guess: Values) -> Values:
        # A family's guess knows nothing of the priors that replace its own.
        guessed = model._parameters.by_entry(guess)
        means = {
            label: own.mean
            for label, own in priors.items()
            if isinstance(own, Prior) and not own.lower < guessed.get(label, own.mean) < own.upper
        }
        changes = means, start, held
        return functools.reduce(model._parameters.assign, changes, model._start_from(guess))

    # A guess need not go together with entries that are fixed; the plain values then might.
    clashes = _outside_walls(layout, on_top_of(guess))
    return on_top_of({name: value for name, value in guess.items() if name not in clashes})


def _target(
    model: Model,
    layout: Layout,
    route: Route,
    y: HostData,
    x: HostData | None,
    start: Values,
    prior: JointPrior | None,
    priors: Mapping[str, Any],
) -> Target:
    values = layout.values(start)
    origin = layout.unconstrain(values)
    _require_inside(layout, start, origin)

    spread = np.array([getattr(priors.get(label), "std", np.inf) for label in layout.names])
    # Near a bound, a unit step of the box's map covers about the distance to that bound.
    distance = layout.box.distance(values)
    near_bound = np.minimum(1, spread / np.where(np.isfinite(distance), distance, 1))
    own_size = np.where(np.isfinite(spread), spread, np.where(values == 0, 1, np.abs(values)))
    unit = np.where(layout.is_bounded, near_bound, own_size)
    arrays, firsts = jax.tree.map(np.asarray, start), np.zeros((1, len(origin)))
    return Target(model, layout, route, y, x, arrays, origin, unit, prior, firsts)


def _outside_walls(layout: Layout, params: Values) -> list[str]:
    return [name for name, wall in layout.walls.items() if not _contains(wall, params[name])]


def _require_inside(layout: Layout, start: Values, origin: HostPoint) -> None:
    broken = [block.name for block in layout.blocks if not np.isfinite(origin[block.places]).all()]
    joint = layout.walls | {block.name: block.constraint for block in layout.blocks}
    for name in joint:
        if name in broken or not _contains(joint[name], start[name]):
            raise ModelError(
                f"'{name}' starts outside its constraint, {type(joint[name]).__name__}, or on its "
                f"edge. Give it a starting value that is {joint[name].meaning}."
            )
    for place in np.flatnonzero(~np.isfinite(origin)):
        raise ModelError(
            f"'{layout.names[place]}' starts at {layout.values(start)[place]:g}, which is not "
            f"strictly inside its bounds and any prior's support, {layout.intervals[place]}. Give "
            "it a starting value inside, or fix it."
        )


_contains = jax.jit(lambda constraint, values: constraint.contains(values), static_argnums=0)
