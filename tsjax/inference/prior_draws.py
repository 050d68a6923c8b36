"""Draws from a prior, within the constraints and where the model works, and the mass there."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tsjax.errors import ModelError
from tsjax.inference.optimize.search import start_failure
from tsjax.inference.population import Points, log_densities
from tsjax.inference.starting import admitted
from tsjax.inference.target import Target
from tsjax.models.matrix_constraints import Covariance, Probabilities, Region
from tsjax.models.priors import ArrayPrior, Prior

# For each draw that is kept, so many may be tried against a constraint, and against the model.
_TRIES_AT_A_CONSTRAINT, _TRIES_AT_THE_MODEL = 5000, 200
_MOST_AT_ONCE = 50_000
# A draw is extreme if its distance from a bound is so many times off both the start's and the
# prior mean's. It is hopeless if it loses so much log-likelihood by that.
_EXTREME, _HOPELESS = math.log(1e4), 1e10


class PriorDraws(NamedTuple):
    """`log_mass` is that of the region where the model works, and `variance` that of its estimate.

    `log_share` is that of this region from which the draws come.
    """

    free: Points
    log_mass: float
    variance: float
    log_share: float


@dataclasses.dataclass
class _Sieve:
    """Rejection sampling that counts."""

    draw: Callable[[int], Points]
    admits: Callable[[Points], np.ndarray]
    most_tries: int
    failure: Callable[[str], ModelError]
    tried: int = 0
    passed: int = 0

    def __call__(self, count: int) -> Points:
        kept, wanted = [], self.passed + count
        while self.passed < wanted:
            if self.tried > self.most_tries * (self.passed + 10):
                raise self.failure(f"{self.passed:,} of {self.tried:,} draws from the prior")
            needed = (wanted - self.passed) * (self.tried + 1) / (self.passed + 1)
            points = self.draw(min(_MOST_AT_ONCE, 5 * self.tried + count, math.ceil(1.05 * needed)))
            kept.append(points[self.admits(points)])
            self.tried, self.passed = self.tried + len(points), self.passed + len(kept[-1])
        return np.concatenate(kept)[:count]


def draw_prior(
    target: Target,
    priors: Mapping[str, Any],
    count: int,
    random: np.random.Generator,
    *,
    to_temper: bool = False,
) -> PriorDraws:
    """`priors` is by entry, in the target's order.

    A vague prior has draws so extreme that the likelihood underflows or overflows. That is no
    failure of the model, but they would have no weight, and draws `to_temper` leave them out.
    """
    layout, listed = target.layout, list(priors.values())
    # The probabilities between which each entry's own bounds leave its prior.
    ends = np.array(
        [
            (0, 1) if isinstance(x, ArrayPrior) else x._distribution().cdf([box.lower, box.upper])
            for x, box in zip(listed, layout.intervals, strict=True)
        ]
    )
    if (is_empty := ends[:, 1] <= ends[:, 0]).any():
        name = target.names[is_empty.argmax()]
        raise ModelError(f"The prior of '{name}' has no mass within its bounds. Move one of them.")

    def draw_parameter(name: str, size: int) -> Points:
        points, places = np.tile(layout.values(target.start), (size, 1)), layout.positions[name]
        if isinstance(prior := listed[places.max()], ArrayPrior):
            points[:, places] = prior._draw(size, random).reshape(size, *places.shape)
            return points
        for i in np.unique(places[places >= 0]):
            box = layout.intervals[i]
            inside = np.nextafter([box.lower, box.upper], [box.upper, box.lower])
            points[:, i] = (
                listed[i].quantile(random.uniform(ends[i, 0], ends[i, 1], size)).clip(*inside)
            )
        return points

    sieves: list[_Sieve] = []

    def within(name: str, draw: Callable[[int], Points]) -> _Sieve:
        def admits(points: Points) -> np.ndarray:
            params = target.params(points)
            shapes = target.model._parameters.labels
            stacked = {
                k: np.broadcast_to(v, (len(points), *shapes[k].shape)) for k, v in params.items()
            }
            return admitted(layout, name, stacked)

        sieves.append(
            _Sieve(draw, admits, _TRIES_AT_A_CONSTRAINT, functools.partial(_too_narrow, name))
        )
        return sieves[-1]

    # Sifting parameters apart adds their costs, where sifting them together would multiply them.
    is_separate = target.model._parameters.ties is None
    apart = [x for x, kind in layout.joint.items() if is_separate and not isinstance(kind, Region)]
    sources = {name: functools.partial(draw_parameter, name) for name in layout.positions}
    # An array's prior that has a map covers just its constraint, which only rounding would break.
    whole = [
        x.name
        for x in layout.blocks
        if isinstance(listed[x.places.max()], ArrayPrior)
        and isinstance(x.constraint, Covariance | Probabilities)
    ]
    own = {
        name: within(name, draw) if name in apart and name not in whole else draw
        for name, draw in sources.items()
    }

    def draw_all(size: int) -> Points:
        points = np.empty((size, len(listed)))
        for name, places in layout.positions.items():
            points[:, places[places >= 0]] = own[name](size)[:, places[places >= 0]]
        return points

    draw: Callable[[int], Points] = draw_all
    for name in (name for name in layout.joint if name not in apart):
        draw = within(name, draw)

    def fails(tally: str) -> ModelError:
        advice = "Move the priors to where it does."
        if not working.passed and not np.isfinite(_loglik(target, target.firsts[:1])[0]):
            advice = str(start_failure(target))
        return ModelError(f"The model works at only {tally}. {advice}")

    def draw_free(size: int) -> Points:
        return target.unconstrain_draws(draw(size), random)

    limits = _moderate_limits(target, listed)
    working = _Sieve(
        draw_free, lambda free: _works(target, limits, free)[0], _TRIES_AT_THE_MODEL, fails
    )
    free, log_share = working(count), 0.0
    if to_temper and (_moderated(target, limits, free) != free).any():
        weighty = _Sieve(
            working,
            lambda free: _works(target, limits, free)[1],
            _TRIES_AT_A_CONSTRAINT,
            _too_vague,
        )
        free, log_share = weighty(count), math.log(weighty.passed / weighty.tried)
    tallies = [(x.passed, x.tried) for x in (*sieves, working)]
    log_mass = np.log(np.diff(ends)).sum() + sum(math.log(good / tried) for good, tried in tallies)
    variance = sum(1 / good - 1 / tried for good, tried in tallies)
    return PriorDraws(free, float(log_mass), variance, log_share)


def _works(target: Target, limits: Points, free: Points) -> tuple[np.ndarray, np.ndarray]:
    """Whether the model works at each point or short of its extremes; and whether it has weight."""
    loglik, moderate = _loglik(target, free), _moderated(target, limits, free)
    nearby = loglik.copy()
    if (is_extreme := (moderate != free).any(axis=1)).any():
        nearby[is_extreme] = _loglik(target, moderate[is_extreme])
    return np.isfinite(np.maximum(loglik, nearby)), loglik > nearby - _HOPELESS


def _loglik(target: Target, free: Points) -> np.ndarray:
    """-inf where the prior or the likelihood has no value."""
    prior, loglik = log_densities(target, np.nan_to_num(free, posinf=0, neginf=0))
    has_value = np.isfinite(prior) & np.isfinite(loglik) & np.isfinite(free).all(axis=1)
    return np.where(has_value, loglik, -np.inf)


def _moderate_limits(target: Target, priors: Sequence[Any]) -> Points:
    """The lowest and the highest free coordinates that are not extreme."""
    layout = target.layout
    means = np.array([x.mean if isinstance(x, Prior) else np.nan for x in priors])
    typical = target.free_at(layout.box.unconstrain(means))
    is_limited = np.isfinite(layout.box.lower) | np.isfinite(layout.box.upper)
    is_limited |= layout.is_bounded & np.isnan(means)
    reach = np.where(is_limited, _EXTREME / target.unit, np.inf)
    typical = np.where(np.isfinite(typical), typical, 0)
    return np.array([np.minimum(typical, 0) - reach, np.maximum(typical, 0) + reach])


def _moderated(target: Target, limits: Points, free: Points) -> Points:
    moderate = free.clip(*limits)
    for block in target.layout.blocks:  # An array that is extreme goes to its start as a whole.
        if np.isfinite(limits[:, own := block.distinct]).any():
            is_extreme = (moderate[:, own] != free[:, own]).any(axis=1)
            moderate[np.ix_(is_extreme, own)] = 0
    return moderate


def _too_vague(tally: str) -> ModelError:
    return ModelError(
        f"Only {tally} have a likelihood that doesn't underflow, and SMC starts from those. Use "
        "sampler='nuts', or priors that are less vague."
    )


def _too_narrow(name: str, tally: str) -> ModelError:
    return ModelError(
        f"Only {tally} of '{name}' meet its constraint. Give it a tighter prior, such as "
        "ts.priors.Normal(0, 0.2)."
    )
