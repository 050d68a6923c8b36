"""From a model and its data to a `Target`: what is estimated, and where it starts.

All of it works on a batch of samples, of which one sample is the smallest case.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from tsjax.errors import DataError, ModelError, TsjaxError
from tsjax.filters import Method
from tsjax.inference import centring
from tsjax.inference.curvature import count_free_states, economical
from tsjax.inference.padding import padded
from tsjax.inference.spread import batched, chunk_size, in_chunks, take
from tsjax.inference.target import Target
from tsjax.models import VAR, Covariance, Interval, Model
from tsjax.models.joint_prior import AnyPrior
from tsjax.models.layout import Layout, admits, at_each_point, entry_priors
from tsjax.models.model import HostData
from tsjax.models.parameters import Params, Values
from tsjax.models.priors import Prior
from tsjax.programs import Program, Static
from tsjax.programs.padding import extended

Samples = Float[np.ndarray, "sample time column"]
Faults = dict[int, TsjaxError]  # Why some samples can't start. Their targets are placeholders.


class _Plan(NamedTuple):
    """What every sample shares."""

    model: Model
    layout: Layout
    method: Method
    start: Params | None
    held: Params
    priors: Mapping[str, Any]
    reflects: bool = False
    levels: centring.Levels | None = None


def likelihood_target(
    model: Model,
    y: HostData,
    x: HostData | None,
    method: Method,
    fixed: Params | None,
    start: Params | None,
) -> Target:
    """The likelihood, over every entry that neither the model nor `fixed` holds."""
    return _only(*likelihood_targets(model, *take((y, x), None), method, fixed, start))


@np.errstate(all="ignore")  # A start that is not finite is reported by name.
def likelihood_targets(
    model: Model,
    y: Samples,
    x: Samples | None,
    method: Method,
    fixed: Params | None,
    start: Params | None,
) -> tuple[Target, Faults]:
    held = _held(model, fixed)
    model._parameters.require_finite(start=start)
    model._check_fit(fixed, start)
    priors = entry_priors(model._parameters, model.priors, held)
    layout, reflects = _search_layout(model, tuple(estimated_entries(model, fixed)))
    y, x, unusable = _screened(y, x)
    y, x, levels = centring.centre(model, layout, y, x)
    guess, faults = _guesses(model, y, x)
    if model._close_guess is not None and not isinstance(model, VAR):  # whose guess is the estimate
        guess = jax.tree.map(_rounded, guess)
    plan = _Plan(model, layout, method, start, held, priors, reflects, levels)
    targets, faults = _targets(plan, y, x, guess, faults | unusable)
    return targets, faults if len(faults) == len(y) else _too_short(targets) | faults


# Compiled code compares layouts in every call, which takes no time if they are one object.
@functools.lru_cache(maxsize=16)
def _search_layout(model: Model, names: tuple[str, ...]) -> tuple[Layout, bool]:
    """The layout of these entries for maximum likelihood, and whether a search in it reflects."""
    parameters = model._parameters
    priors = entry_priors(parameters, model.priors, ())
    layout = Layout(parameters, model.constraints, names, priors)
    # A mirror image might break a bound, so a search roams only if the model's own are all.
    reflects = model._has_mirror_images(names)
    if reflects := reflects and layout == Layout(parameters, model.constraints, names, {}):
        kept = {name: x for name, x in model.constraints.items() if isinstance(x, Covariance)}
        layout = Layout(parameters, kept, names, priors)
    return layout, reflects


def estimated_entries(model: Model, fixed: Params | None) -> list[str]:
    """The labels of what maximum likelihood moves."""
    parameters, held = model._parameters, _held(model, fixed)
    if names := [label for label in parameters.entries(parameters.values) if label not in held]:
        return names
    raise ModelError(
        "No parameter is left to estimate. In a model file, list them in estimated_params. To "
        "work at given values, call ts.evaluate(model, params, data)."
    )


@np.errstate(all="ignore")
def first_guess(model: Model, y: HostData, x: HostData | None) -> Values:
    """The parameters that the model's family guesses from one sample."""
    return _only(*_guesses(model, *take((y, x), None)))


def starting_point(
    model: Model, fixed: Params | None, start: Params | None, guess: Values
) -> tuple[Layout, Values, np.ndarray]:
    """For an estimator with no likelihood: its layout, all the parameters, and their position."""
    parameters, held = model._parameters, _held(model, fixed)
    model._parameters.require_finite(start=start)
    priors = entry_priors(parameters, model.priors, held)
    layout = Layout(parameters, model.constraints, estimated_entries(model, fixed), priors)
    with jax.ensure_compile_time_eval():
        first = _starting_values(_Plan(model, layout, "auto", start, held, priors), guess, 1)
        origin = layout.unconstrain(layout.values(first))
        first, origin = _only((first, origin), _outside(layout, first, origin))
    return layout, first, origin


@np.errstate(all="ignore")
def posterior_target(
    model: Model,
    y: HostData,
    x: HostData | None,
    method: Method,
    fixed: Params | None,
    start: Params | None = None,
    by_entry: dict[str, Any] | None = None,
) -> tuple[Target, dict[str, Any]]:
    """The posterior of the entries that have a prior, and the prior of each unless it is given."""
    model._parameters.require_finite(start=start)
    held, guess = _held(model, fixed), first_guess(model, y, x)
    if by_entry is None:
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
    layout, prior = Layout.with_priors(
        model._parameters, model.constraints | model._prior_regions(), by_entry
    )
    plan = _Plan(model, layout, method, _among(model, start, by_entry), held, by_entry)
    y, x, guess = take((y, x, guess), None)
    return dataclasses.replace(_only(*_targets(plan, y, x, guess, {})), prior=prior), by_entry


def _among(model: Model, start: Params | None, estimated: Collection[str]) -> Params | None:
    """What a start says of these entries. It must not move one that has no prior."""
    if start is None:
        return None
    parameters = model._parameters
    values = parameters.by_entry(parameters.assign(parameters.values, start))
    return {x: values[x] for x in parameters.entries(start.keys()) if x in estimated} or None


def _only(batch: Any, faults: Faults) -> Any:
    if faults:
        raise faults[0]
    return jax.tree.map(np.asarray, take(batch, 0))


def _held(model: Model, fixed: Params | None) -> dict[str, float]:
    """The value of each entry that is not estimated, which no start may change."""
    parameters, fixed = model._parameters, {} if fixed is None else fixed
    if not hasattr(fixed, "keys"):
        raise ModelError(
            "fixed needs a value for each name, as in fixed={'ar[L2]': 0}. Only ts.Model takes "
            "the names alone."
        )
    parameters.require_finite(fixed=fixed)
    values = parameters.by_entry(parameters.assign(parameters.values, fixed))
    for label in (labels := parameters.entries(fixed.keys())):
        interval = model.constraints.get(parameters.owner(label))
        if isinstance(interval, Interval) and not interval.lower <= values[label] <= interval.upper:
            raise ModelError(f"'{label}' is fixed at {values[label]:g}. Put it within {interval}.")
        if parameters.ties and label in parameters.ties.dependent:
            raise ModelError(f"'{label}' follows from the restrictions. Fix it among those.")
    return {label: values[label] for label in (*model.fixed, *labels)}


def _screened(y: Samples, x: Samples | None) -> tuple[Samples, Samples | None, Faults]:
    """Simulated samples may be unusable. Noise takes their place, so that the others can go on."""
    is_bad = np.isinf(y).any(axis=(1, 2)) | np.isnan(y).all(axis=1).any(axis=1)
    if x is not None:
        is_bad |= ~np.isfinite(x).all(axis=(1, 2))
    if is_bad.any():
        noise = np.random.default_rng(0).normal
        y, x = jax.tree.map(
            lambda a: np.where(is_bad[:, None, None], noise(size=a.shape[1:]), a), (y, x)
        )
    error = DataError(
        "It holds an infinite value, a series with no observations, or a gap in a regressor. Give "
        "finite numbers, with NaN for some of the series' values at most."
    )
    return y, x, dict.fromkeys(np.flatnonzero(is_bad).tolist(), error)


def _too_short(targets: Target) -> Faults:
    counts, spent = np.isfinite(targets.y).sum(axis=(1, 2)), count_free_states(take(targets, 0))
    start = f", of which the start takes {spent}," if spent else ""
    return {
        int(i): DataError(
            f"There are too few observations: {counts[i]}{start} for {len(targets.names)} "
            "parameters. Add data, or estimate fewer."
        )
        for i in np.flatnonzero(counts - spent < len(targets.names))
    }


def _guesses(model: Model, y: Samples, x: Samples | None) -> tuple[Values, Faults]:
    """For each sample, the parameters that the model's family guesses."""
    plain, guess, lacking = (
        _for_each(model, model.params, len(y)),
        dict[str, np.ndarray](),
        np.ones(len(y), bool),
    )
    if close := _close_guesses(model, y, x):
        lacking = ~np.isfinite(sum(x.reshape(len(y), -1).sum(axis=1) for x in close.values()))
        for name, values in close.items():
            guess.setdefault(name, plain[name])[~lacking] = values[~lacking]
    faults: Faults = {}
    for i in np.flatnonzero(lacking):
        try:
            for name, value in model._guess(*take((y, x), i)).items():
                guess.setdefault(name, plain[name])[i] = value
        except TsjaxError as error:
            faults[int(i)] = error
    return guess, faults


def _close_guesses(model: Any, y: Samples, x: Samples | None) -> Values:
    """Empty if the family has none for so many periods, and NaN for a sample on which it fails."""
    if model._close_guess is None or (lags := model._guess_lags(y.shape[1])) is None:
        return {}
    data = jax.tree.map(lambda table: extended(table, 0), (y, x))
    shared = Static((model, lags)), np.arange(data[0].shape[1])[:, None] < y.shape[1]
    if len(y) == 1:
        return take(_close_guess.once(*shared, *take(data, 0)), None)
    size = chunk_size(len(y), 64 * data[0][0].size * sum(map(np.size, model.params.values())))
    return in_chunks(functools.partial(_close_guess_each, *shared), size, *data)


def _rounded(values: np.ndarray) -> np.ndarray:
    """To 32 bits, which drops the rounding errors that depend on the size of a batch."""
    digits, exponent = np.frexp(values)
    return np.ldexp(np.round(digits * 2**32), exponent - 32)


def _for_each(model: Model, params: Values, count: int) -> Values:
    """Arrays of their own with a leading axis, which `params` may have already."""
    shapes = {name: labels.shape for name, labels in model._parameters.labels.items()}
    return {
        name: np.array(np.broadcast_to(x, (count, *shapes[name]))) for name, x in params.items()
    }


def _targets(
    plan: _Plan, y: Samples, x: Samples | None, guess: Values, faults: Faults
) -> tuple[Target, Faults]:
    model, layout, start = plan.model, plan.layout, _starting_values(plan, guess, len(y))
    model._check_estimated(layout.names)
    values = layout.values(start)
    origin = layout.unconstrain(values)
    faults = _outside(layout, start, origin) | faults

    spread = np.array([getattr(plan.priors.get(label), "std", np.inf) for label in layout.names])
    # Near a bound, a unit step of the box's map covers about the distance to that bound.
    distance = layout.box.distance(values)
    near_bound = np.minimum(1, spread / np.where(np.isfinite(distance), distance, 1))
    own_size = np.where(np.isfinite(spread), spread, np.where(values == 0, 1, np.abs(values)))
    unit = np.where(layout.is_bounded, near_bound, own_size)

    # Whoever gives a start wants the maximum next to it.
    changes = [] if plan.start is not None else model._alternatives(start | guess)
    others = [layout.values(start | _for_each(model, x, len(y))) for x in changes]
    points = [origin, *(layout.unconstrain(np.array(others)) if others else ())]
    firsts = (np.stack(points, axis=1) - origin[:, None]) / unit[:, None]
    # One route must serve every sample, so it allows for all their gaps.
    route = model._route(plan.method, y.sum(axis=0))
    targets = Target(
        model,
        layout,
        route,
        y,
        x,
        np.full(len(y), y.shape[1]),
        start,
        origin,
        unit,
        None,
        firsts,
        plan.reflects,
        plan.start is None,
        levels=plan.levels,
    )
    if len(faults) == len(y):
        return targets, faults
    targets = padded(targets)
    return targets.by(economical(take(targets, 0))), faults


def _starting_values(plan: _Plan, guess: Values, count: int) -> Values:
    model, layout, parameters = plan.model, plan.layout, plan.model._parameters
    guess, plain = _for_each(model, guess, count), _for_each(model, model.params, count)
    # A family's guess knows nothing of the priors that replace its own.
    for label, own in plan.priors.items():
        if isinstance(own, Prior) and (name := parameters.owner(label)) in guess:
            is_out = ~((own.lower < guess[name]) & (guess[name] < own.upper))
            guess[name][is_out & (parameters.labels[name] == label)] = own.mean

    def on_top_of(guess: Values) -> Values:
        changes = {} if plan.start is None else plan.start, plan.held
        start = functools.reduce(parameters.assign, changes, model._start_from(guess))
        start = _for_each(model, start, count)
        return layout.params(layout.values(start), start)

    # A guess need not go together with entries that are fixed; the plain values then might.
    first = on_top_of(guess) if layout.walls else guess
    for name in layout.walls.keys() & guess:
        clashes = ~admitted(layout, name, first)
        guess[name][clashes] = plain[name][clashes]
    start = on_top_of(guess)
    if plan.levels is not None and plan.levels.any():
        own = [*model._started, *plan.held, *dict({} if plan.start is None else plan.start)]
        start = centring.centred_start(model, plan.levels, start, parameters.entries(own))
    if plan.reflects and plan.start is not None:
        # A covariance that is none is reported later, by name.
        with contextlib.suppress(np.linalg.LinAlgError):
            return model._reflect(start)
    return start


def admitted(layout: Layout, name: str, params: Values) -> np.ndarray:
    """Whether each of many sets of parameters meets the joint constraint of this name."""
    return at_each_point(
        functools.partial(_admits_each.once, Static((layout.joint[name], name))), params
    )


def _outside(layout: Layout, start: Values, origin: np.ndarray) -> Faults:
    faults: Faults = {}
    for i, place in np.argwhere(~np.isfinite(origin))[::-1]:
        faults[int(i)] = ModelError(
            f"'{layout.names[place]}' starts at {layout.values(take(start, i))[place]:g}, which is "
            f"not strictly inside its bounds and any prior's support, {layout.intervals[place]}. "
            "Give it a starting value inside, or fix it."
        )
    blocks = {block.name: block.distinct for block in layout.blocks}
    for name, constraint in reversed(layout.joint.items()):
        if name not in blocks:
            is_inside = admitted(layout, name, start)
        else:
            is_inside = np.isfinite(origin[:, blocks[name]]).all(axis=1)
            if isinstance(constraint, Covariance):
                is_inside &= np.isclose(start[name], start[name].mT, 1e-7, 0).all(axis=(1, 2))
        error = ModelError(
            f"'{name}' starts outside its constraint, {type(constraint).__name__}, or on its "
            f"edge. Give it a starting value that is {constraint.meaning}."
        )
        faults |= dict.fromkeys(np.flatnonzero(~is_inside).tolist(), error)
    return faults


def _close_guess_of(named: Static, seen: jax.Array, y: jax.Array, x: jax.Array | None) -> Values:
    model, lags = named.value
    return model._close_guess(y, x, seen, lags)


_close_guess, _close_guess_each = Program(_close_guess_of), batched(_close_guess_of, shared=2)


@Program
def _admits_each(named: Static, params: Values) -> jax.Array:
    constraint, name = named.value
    return jax.vmap(functools.partial(admits, constraint, name))(params)
