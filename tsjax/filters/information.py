"""What a sample of N periods reveals about its first state, in O(log N) matrix products.

For x[t+1] = J x[t] + noise of covariance R, seen through W with unit noise, a stretch of periods
is summarised by the map A from its first state to the next stretch's, and the information S that
it holds about its first state. At R = 0, A = J^N and S = sum over t < N of J'^t W'W J^t, and
two adjacent stretches merge as

    A = A2 A1,    S = S1 + A1' S2 A1.

The likelihood's derivative needs the first order in R too. The noise that builds up over the first
stretch, of covariance C1, then turns one A1 in each product into (I - C1 S2) A1, and adds
tr(C1 S2) to the log determinant of the data's covariance.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from tsjax.linalg.matrices import Square, symmetrize

Stretch = TypeVar("Stretch")


class Level(NamedTuple):
    power: Square  # A', since XLA's fast matrix product can't transpose its left factor
    information: Square  # S


class Change(NamedTuple):
    power: Square
    information: Square
    noise: Square  # C
    log_det: Float[Array, ""]


def sample_information(closed_loop: Square, gram: Square, periods: int) -> Level:
    """A' and S for `periods` periods at R = 0, where `gram` is W'W."""
    return _repeat(_merge, Level(closed_loop.T, gram), periods)


def sample_information_change(
    closed_loop: Square, gram: Square, periods: int, d_loop: Square, d_gram: Square, noise: Square
) -> Change:
    """The first-order changes that follow from those in J, W'W and R."""
    change = Change(d_loop.T, d_gram, noise, jnp.zeros((), gram.dtype))
    _, total = _repeat(_merge_with_change, (Level(closed_loop.T, gram), change), periods)
    return total._replace(information=symmetrize(total.information))


def _merge(first: Level, second: Level) -> Level:
    seen = first.power @ second.information
    return Level(first.power @ second.power, first.information + seen @ first.power.T)


def _merge_with_change(
    first: tuple[Level, Change], second: tuple[Level, Change]
) -> tuple[Level, Change]:
    (one, d_one), (two, d_two) = first, second
    seen = one.power @ two.information
    d_through = d_one.power - seen @ d_one.noise
    change = Change(
        power=one.power @ d_two.power + d_through @ two.power,
        # Right only in its symmetric part, which is all that later merges carry forward.
        information=d_one.information
        + (d_one.power + d_through) @ seen.T
        + one.power @ d_two.information @ one.power.T,
        noise=two.power.T @ d_one.noise @ two.power + d_two.noise,
        log_det=d_one.log_det + d_two.log_det + jnp.sum(d_one.noise * two.information),
    )
    return _merge(one, two), change


def _repeat(merge: Callable[[Stretch, Stretch], Stretch], unit: Stretch, count: int) -> Stretch:
    """Merge `count` copies of `unit`, following the binary digits of `count`."""
    total = unit
    for digit in f"{count:b}"[1:]:
        total = merge(total, total)
        if digit == "1":
            total = merge(unit, total)
    return total
