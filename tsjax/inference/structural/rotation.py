"""Drawing and checking one rotation Q, where the impact matrix is the Cholesky factor times Q.

Each column is uniform on the sphere that its zeros and the earlier columns leave, as in Arias,
Rubio-Ramírez and Waggoner (2018). That is not the uniform distribution given the zeros, and it
depends on the order. Conditioning on the restricted responses being zero gives a draw the weight

    1 / product over shocks of sqrt(det(Z P Z')),

where Z holds a shock's restricted responses to the Cholesky shocks, and P projects off the earlier
columns. This is their importance weight for the parametrisation by responses.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from tsjax.inference.structural.restrictions import LONG_RUN
from tsjax.inference.structural.scheme import Episode, Response, Scheme, Share
from tsjax.linalg import solve_lyapunov
from tsjax.linalg.factors import Square, cholesky, invert, whiten
from tsjax.linalg.least_squares import orthonormalize
from tsjax.linalg.matrices import is_stable
from tsjax.precision import epsilon
from tsjax.statespace import InnovationsForm
from tsjax.status import Status, StatusCode, all_finite, first_failure, require

_NARRATIVE_DRAWS = 2000


class Reduced(NamedTuple):
    """What a scheme needs of one reduced form. All of it is in terms of the Cholesky shocks."""

    responses: Float[Array, "horizon k k"]
    zeros: Float[Array, "row k"]  # in the order of `Scheme.rows_of`
    least: Float[Array, " row"]  # the size below which each of those is only rounding
    signs: Float[Array, "sign k"]
    shares: Float[Array, "share k k"]  # each share is a quadratic form in its column of Q
    shocks: Float[Array, "period k"]  # in `Scheme.periods`
    status: StatusCode


class Rotation(NamedTuple):
    matrix: Square
    log_weight: Float[Array, ""]
    is_determined: Bool[Array, ""]  # no zero repeats the others


def responses(form: InnovationsForm, horizon: int) -> Float[Array, "horizon+1 k k"]:
    """To the innovations themselves."""
    unit = jnp.eye(len(form.cov), dtype=form.cov.dtype)[None]
    return jnp.concatenate([unit, form.ma_weights(horizon)]) if horizon else unit


def reduce(
    scheme: Scheme,
    form: InnovationsForm,
    residuals: Float[Array, "time k"] | None = None,
    covariances: Float[Array, "k instrument"] | None = None,
) -> Reduced:
    """`covariances` are those of the innovations with the instruments."""
    k, root, (whitener, _) = len(form.cov), cholesky(form.cov), whiten(form.cov)
    plain, status = (
        responses(form, scheme.horizon) @ root,
        require(all_finite(root), Status.NOT_FINITE),
    )
    lasting = plain[0]
    if scheme.needs_stationarity:
        unit = jnp.eye(len(form.transition), dtype=root.dtype)
        lasting += form.design @ invert(unit - form.transition)[0] @ form.gain @ root
        status = first_failure(status, require(is_stable(form.transition), Status.NONSTATIONARY))
    table = jnp.concatenate([plain, jnp.cumsum(plain, axis=0), lasting[None]])

    def rows(wanted: tuple[Response, ...]) -> Float[Array, "row k"]:
        places = [
            -1 if x.horizon == LONG_RUN else x.horizon + len(plain) * x.cumulative for x in wanted
        ]
        return table[np.array(places, int), np.array([x.series for x in wanted], int)]

    zeros, stds = rows(scheme.zeros), jnp.linalg.norm(root, axis=1)
    least = epsilon(root) ** 0.75 * stds[np.array([x.series for x in scheme.zeros], int)]
    if covariances is not None:
        others = jnp.asarray(
            np.random.default_rng(0).normal(size=(k, k - covariances.shape[1])), root.dtype
        )
        basis, *_, is_full_rank = orthonormalize(jnp.hstack([whitener @ covariances, others]))
        zeros = jnp.vstack([zeros, basis[:, covariances.shape[1] :].T])
        status = first_failure(status, require(is_full_rank, Status.NOT_IDENTIFIED))
    shares = jnp.array([_share_form(x, form, plain) for x in scheme.shares]).reshape(-1, k, k)
    shocks = (
        root[:0] if residuals is None else residuals[np.array(scheme.periods, int)] @ whitener.T
    )
    least = jnp.pad(least, (0, len(zeros) - len(least)))
    return Reduced(plain, zeros, least, rows(scheme.signs), shares, shocks, status)


def rotate(scheme: Scheme, reduced: Reduced, noise: Square) -> Rotation:
    """From standard normal `noise`; each shock is turned so that its first sign holds."""
    k, count = len(noise), len(reduced.zeros)
    steps = np.array([row for j in scheme.order for row in (*scheme.rows_of(j), count + j)])
    vectors, is_shock = jnp.vstack([reduced.zeros, noise])[steps], steps >= count

    def remove(projectors: tuple[Square, Square], step: tuple) -> tuple[tuple, tuple]:
        """The projectors are off the earlier shocks, and off those and this shock's zeros."""
        (earlier, room), (vector, ends_shock) = projectors, step
        size = jnp.linalg.norm(left := room @ (room @ vector))
        direction = left / size
        taken = jnp.outer(direction, direction)
        earlier = jnp.where(ends_shock, earlier - taken, earlier)
        return (earlier, jnp.where(ends_shock, earlier, room - taken)), (direction, size)

    unit = jnp.eye(k, dtype=noise.dtype)
    _, (directions, sizes) = lax.scan(remove, (unit, unit), (vectors, is_shock))
    matrix = directions[np.flatnonzero(is_shock)[np.argsort(scheme.order)]].T
    rounding = epsilon(noise) ** 0.5 * jnp.linalg.norm(vectors, axis=1)
    is_distinct = (sizes > rounding)[~is_shock] & (
        sizes[~is_shock] > reduced.least[steps[~is_shock]]
    )
    turned = matrix * _orientations(scheme, reduced, matrix)
    return Rotation(turned, -jnp.log(sizes[~is_shock]).sum(), is_distinct.all())


def impact(scheme: Scheme, reduced: Reduced, rotation: Square) -> Square:
    """With exact zeros where it is restricted, in place of rounding."""
    places = [(x.series, x.shock) for x in scheme.zeros if not x.horizon]
    rows, columns = np.array(places, int).reshape(-1, 2).T
    return (reduced.responses[0] @ rotation).at[rows, columns].set(0)


def check(scheme: Scheme, reduced: Reduced, rotation: Square) -> Bool[Array, " inequality"]:
    """Whether each inequality holds, in the order of `Scheme.describe`."""
    columns = rotation.T[np.array([x.shock for x in scheme.shares], int)]
    shares = jnp.einsum("si,sij,sj->s", columns, reduced.shares, columns)
    lower, upper = np.array([x[3:] for x in scheme.shares]).reshape(-1, 2).T
    bounded = ((shares >= lower) | (lower == 0)) & ((shares <= upper) | (upper == 1))
    narrative = _check_narrative(scheme, reduced.responses @ rotation, reduced.shocks @ rotation)
    return jnp.concatenate([_signed_responses(scheme, reduced, rotation) > 0, bounded, narrative])


def narrative_log_weight(
    scheme: Scheme, reduced: Reduced, rotation: Square, key: PRNGKeyArray
) -> Array:
    """Antolín-Díaz and Rubio-Ramírez (2018): one over the chance that random shocks would pass.

    That chance may be too small to simulate whole. But each sign of a shock only halves it, and
    episodes that share no period are independent.
    """
    shocks = jax.random.normal(key, (_NARRATIVE_DRAWS, *reduced.shocks.shape), rotation.dtype)
    for event in scheme.events:
        place = np.s_[:, scheme.periods.index(event.period), event.shock]
        shocks = shocks.at[place].set(event.sign * jnp.abs(shocks[place]))
    structural = reduced.responses @ rotation
    holds = jax.vmap(lambda x: _check_narrative(scheme, structural, x))(shocks)[
        :, len(scheme.events) :
    ]
    passes = jnp.array([holds[:, group].all(axis=1).sum() for group in scheme.linked_episodes])
    # The data's own shocks passed, and counting them keeps the weight finite.
    return -jnp.log((passes + 1) / (_NARRATIVE_DRAWS + 1)).sum()


def _share_form(share: Share, form: InnovationsForm, plain: Float[Array, "horizon k k"]) -> Square:
    rows = plain[: 1 if share.horizon == LONG_RUN else int(share.horizon), share.series]
    total = rows.T @ rows
    if share.horizon == LONG_RUN:
        design, loading = form.design[share.series], form.gain @ plain[0]
        total += (
            loading.T @ solve_lyapunov(form.transition.T, jnp.outer(design, design)).value @ loading
        )
    return total / jnp.trace(total)


def _signed_responses(scheme: Scheme, reduced: Reduced, rotation: Square) -> Float[Array, " sign"]:
    shocks, signs = np.array([(x.shock, x.sign) for x in scheme.signs], int).reshape(-1, 2).T
    return signs * jnp.sum(reduced.signs * rotation.T[shocks], axis=1)


def _signed_shocks(scheme: Scheme, shocks: Float[Array, "period k"]) -> Float[Array, " event"]:
    places = [(scheme.periods.index(x.period), x.shock, x.sign) for x in scheme.events]
    rows, columns, signs = np.array(places, int).reshape(-1, 3).T
    return signs * shocks[rows, columns]


def _orientations(scheme: Scheme, reduced: Reduced, rotation: Square) -> Float[Array, " k"]:
    """With no sign to go by, a shock raises the series that it moves by the most deviations."""
    root = reduced.responses[0]
    impact = root @ rotation / jnp.linalg.norm(root, axis=1, keepdims=True)
    largest = jnp.take_along_axis(impact, jnp.abs(impact).argmax(axis=0)[None], axis=0)[0]
    signed = (
        _signed_responses(scheme, reduced, rotation),
        _signed_shocks(scheme, reduced.shocks @ rotation),
    )
    owners = scheme.signed_shocks + list(range(len(root)))
    first = np.array([owners.index(shock) for shock in range(len(root))])
    return jnp.where(jnp.concatenate([*signed, largest])[first] < 0, -1, 1)


def _check_narrative(
    scheme: Scheme, structural: Float[Array, "horizon k k"], shocks: Float[Array, "period k"]
) -> Bool[Array, " narrative"]:
    def holds(episode: Episode) -> Bool[Array, ""]:
        first, length = scheme.periods.index(episode.first), episode.last - episode.first + 1
        parts = jnp.abs(
            jnp.sum(
                structural[:length, episode.series][::-1] * shocks[first : first + length], axis=0
            )
        )
        own = parts[episode.shock]
        if episode.rank == "overwhelming":
            return 2 * own > parts.sum()
        return own == (parts.max() if episode.rank == "largest" else parts.min())

    ranks = jnp.array([holds(episode) for episode in scheme.episodes], bool)
    return jnp.concatenate([_signed_shocks(scheme, shocks) > 0, ranks])
