"""Impact matrices for many reduced forms: one each, or draws from the set that signs leave."""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tsjax.errors import ModelError
from tsjax.inference.progress import Progress
from tsjax.inference.spread import batched, chunk_size, in_chunks, take
from tsjax.inference.structural import rotation
from tsjax.inference.structural.impact import pinned_impact
from tsjax.inference.structural.rotation import Reduced
from tsjax.inference.structural.scheme import Scheme
from tsjax.linalg.matrices import is_stable
from tsjax.models import Model
from tsjax.models.model import HostData, Regressors
from tsjax.programs import Static
from tsjax.status import Checked, Status, first_failure, require

_TRIES_EACH, _LEAST_MEMBERS = 32, 1024
# Weights make draws worth less, so more are gathered before resampling.
_SURPLUS = 4
_ROOT_MARGIN = 1e-4


class Members(NamedTuple):
    """Reduced forms, each with the data from which its shocks are to be had."""

    params: dict[str, Float[np.ndarray, "member ..."]]
    y: Float[np.ndarray, "member time k"]
    instruments: Float[np.ndarray, "member time instrument"]
    weights: Float[np.ndarray, "member time"]  # of the periods, in covariances with instruments


class Accepted(NamedTuple):
    members: Int[np.ndarray, " draw"]
    impacts: Float[np.ndarray, "draw k k"]
    rate: float
    effective_size: float


def reduce_each(model: Model, scheme: Scheme, members: Members, x: HostData | None) -> Reduced:
    run = functools.partial(_reduce, Static(model), scheme, x)
    return in_chunks(
        run, chunk_size(len(members.y), 400 * members.y[0].size * len(scheme.series)), members
    )


def residuals_each(model: Model, params: dict, y: HostData, x: HostData | None) -> np.ndarray:
    count = len(next(iter(params.values())))
    return in_chunks(
        functools.partial(_residuals, Static(model), y, x), chunk_size(count, 0), params
    )


def pin_each(scheme: Scheme, reduced: Reduced) -> Checked:
    return in_chunks(functools.partial(_pin, scheme), _size(reduced, len(reduced.status)), reduced)


def accept(
    scheme: Scheme, reduced: Reduced, draws: int, max_tries: int, seed: int, progress: Progress
) -> Accepted:
    """Every reduced form gets as many tries, so one that the restrictions suit counts for more."""
    count, (key, narrative_key) = len(reduced.status), jax.random.split(jax.random.key(seed))
    members = np.tile(np.arange(count), -(-_LEAST_MEMBERS // count))
    repeated, size = take(reduced, members), _size(reduced, _LEAST_MEMBERS)
    is_weighted = bool(scheme.zeros or scheme.episodes)
    wanted, found, passes, tries = draws * (_SURPLUS if is_weighted else 1), [], 0, 0
    for turn in itertools.count():
        numbers = turn * len(members) + np.arange(len(members))
        met, counts = in_chunks(functools.partial(_try, scheme, key), size, repeated, numbers)
        found.append(np.argwhere(met) + np.array([numbers[0], 0]))
        passes, tries, total = passes + counts.sum(axis=0), tries + met.size, sum(map(len, found))
        progress("drawing rotations", min(total, wanted), wanted)
        if total >= wanted or tries >= max_tries:
            break
    if not total:
        raise ModelError(_why_none(scheme, np.divide(passes, tries), tries))

    generator = np.random.default_rng(seed)
    numbers, places = generator.permutation(np.concatenate(found))[:wanted].T
    kept = members[numbers % len(members)]
    finish = functools.partial(_finish, scheme, key, narrative_key)
    impacts, log_weights = in_chunks(finish, size, take(reduced, kept), numbers, places)
    weights = np.exp(log_weights - log_weights.max())
    chosen = _resample(weights, min(draws, len(kept)), generator)
    # Rotations of one draw of the parameters say nothing more about those.
    pooled = weights if count == 1 else np.bincount(kept, weights)
    worth = min(len(chosen), pooled.sum() ** 2 / np.sum(pooled**2))
    return Accepted(kept[chosen], impacts[chosen], total / tries, float(worth))


def _resample(weights: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Systematically, which repeats no more draws than it must."""
    marks = (generator.uniform() + np.arange(count)) / count
    return np.searchsorted(np.cumsum(weights / weights.sum()), marks).clip(0, len(weights) - 1)


def _why_none(scheme: Scheme, rates: np.ndarray, tries: int) -> str:
    if not rates[0]:
        return Status.NOT_IDENTIFIED.advice
    rarest = np.argsort(rates[1:], kind="stable")[:3]
    shares = "; ".join(f"{scheme.describe()[i]} ({rates[1 + i]:.1%})" for i in rarest)
    return (
        f"None of {tries:,} rotations meets all the restrictions. Least often met: {shares}. They "
        "may contradict each other or the data: drop or shorten some, or raise max_tries."
    )


def _size(reduced: Reduced, count: int) -> int:
    return chunk_size(count, 8 * _TRIES_EACH * sum(x[0].nbytes for x in reduced))


def _reduce_one(model: Static, scheme: Scheme, x: Regressors, member: Any) -> Reduced:
    form = model.value._innovations(member.params, x)
    needs_residuals = scheme.periods or scheme.instruments
    residuals = model.value._residuals(member.params, member.y, x) if needs_residuals else None
    covariances = (
        _covariances(residuals, member.instruments, member.weights) if scheme.instruments else None
    )
    reduced = rotation.reduce(scheme, form, residuals, covariances)
    # Otherwise the model's own errors are not those of prediction. A root on the circle is fine.
    is_fundamental = is_stable((form.transition - form.gain @ form.design) / (1 + _ROOT_MARGIN))
    invertible = require(is_fundamental, Status.NOT_INVERTIBLE)
    return reduced._replace(status=first_failure(form.status, invertible, reduced.status))


def _covariances(
    residuals: Any, instruments: Array, weights: Array
) -> Float[Array, "k instrument"]:
    """Up to scale, each over the periods in which its instrument is known."""
    weights = weights[:, None] * jnp.isfinite(instruments + residuals.sum(axis=1, keepdims=True))
    known = jnp.nan_to_num(instruments)
    centred = known - jnp.sum(weights * known, axis=0) / weights.sum(axis=0)
    return jnp.nan_to_num(residuals).T @ (weights * centred)


def _noise(key: PRNGKeyArray, number: Array, reduced: Reduced) -> Float[Array, "try k k"]:
    return jax.random.normal(
        jax.random.fold_in(key, number), (_TRIES_EACH, *reduced.responses[0].shape)
    )


def _try_one(scheme: Scheme, key: PRNGKeyArray, reduced: Reduced, number: Array) -> tuple:
    """Which tries pass; then how many are determined, and how many meet each inequality."""

    def results(noise: Array) -> Array:
        drawn = rotation.rotate(scheme, reduced, noise)
        return jnp.append(drawn.is_determined, rotation.check(scheme, reduced, drawn.matrix))

    met = jax.vmap(results)(_noise(key, number, reduced))
    return met.all(axis=1), met.sum(axis=0)


def _finish_one(
    scheme: Scheme,
    key: PRNGKeyArray,
    narrative_key: PRNGKeyArray,
    reduced: Reduced,
    number: Array,
    place: Array,
) -> tuple[Array, Array]:
    """Draw an accepted rotation again, which is cheaper than keeping them all."""
    drawn = rotation.rotate(scheme, reduced, _noise(key, number, reduced)[place])
    log_weight = drawn.log_weight if scheme.zeros else jnp.zeros_like(drawn.log_weight)
    if scheme.episodes:
        log_weight += rotation.narrative_log_weight(scheme, reduced, drawn.matrix, narrative_key)
    return rotation.impact(scheme, reduced, drawn.matrix), log_weight


_residuals = batched(lambda model, y, x, params: model.value._residuals(params, y, x), shared=3)
_reduce, _pin = batched(_reduce_one, shared=3), batched(pinned_impact, shared=1)
_try, _finish = batched(_try_one, shared=2), batched(_finish_one, shared=3)
