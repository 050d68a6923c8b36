"""Constraints that bind the entries of an array parameter together."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from tsjax.linalg import solve_lyapunov
from tsjax.linalg.factors import Square, invert, whiten
from tsjax.linalg.matrices import companion, is_covariance, is_stable

Values = Float[Array, "..."]
Lags = Float[Array, "lag k k"]
Scalars = Float[Array, "process lag"]


class JointConstraint(abc.ABC):
    """A set of arrays, with a smooth map onto its interior from free arrays of the same shape."""

    shapes: str  # What `accepts` accepts, in words.
    meaning: str  # And what `contains` contains.

    @abc.abstractmethod
    def accepts(self, shape: tuple[int, ...]) -> bool: ...

    @abc.abstractmethod
    def contains(self, values: Values) -> Bool[Array, ""]: ...

    @abc.abstractmethod
    def constrain(self, free: Values) -> Values: ...

    @abc.abstractmethod
    def unconstrain(self, values: Values) -> Values:
        """The inverse of `constrain`; not finite outside the interior."""

    @abc.abstractmethod
    def extremes(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each free entry would reach the boundary (NaN if nowhere), and if it is near."""

    def pinned(self, is_stuck: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Which distinct entries have no standard error, once free ones are on the boundary."""
        return np.ones_like(is_stuck)


@dataclasses.dataclass(frozen=True)
class Region:
    """A family's constraint on one parameter that depends on others too, and so has no map."""

    contains: Callable[[Mapping[str, Array]], Bool[Array, ""]]
    meaning: str


@dataclasses.dataclass(frozen=True)
class Covariance(JointConstraint):
    """A symmetric positive definite matrix. Its lower triangle is what is estimated."""

    shapes = "a square matrix"
    meaning = "symmetric and positive definite"

    def accepts(self, shape: tuple[int, ...]) -> bool:
        return len(shape) == 2 and shape[0] == shape[1]

    def contains(self, values: Square) -> Bool[Array, ""]:
        return is_covariance(values)

    def constrain(self, free: Square) -> Square:
        triangle = jnp.tril(free, -1) + jnp.eye(len(free), dtype=free.dtype)
        return triangle * jnp.exp(jnp.diagonal(free)) @ triangle.T

    def unconstrain(self, values: Square) -> Square:
        whitener, stds = whiten(values)
        return jnp.tril(values @ whitener.T / stds, -1) + jnp.diag(2 * jnp.log(stds))

    def extremes(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        diagonal = np.eye(len(free), dtype=bool)
        return np.where(diagonal, free - 60, np.nan), diagonal


@dataclasses.dataclass(frozen=True)
class Stationary(JointConstraint):
    """Coefficients A of a stationary y[t] = A[0] y[t-1] + A[1] y[t-2] + ... + e[t].

    They are a vector, or one square matrix, or [lag, series, series]. With `each_row`, a matrix
    holds a separate vector in each row. The map goes through the partial autocorrelations, as in
    Ansley and Kohn (1986).
    """

    each_row: bool = False
    shapes = "a vector, a square matrix or [lag, series, series]; with each_row, any matrix"
    meaning = "stable, such as zeros"
    _sign = 1

    def accepts(self, shape: tuple[int, ...]) -> bool:
        if self.each_row:
            return len(shape) == 2
        return len(shape) == 1 or (len(shape) in (2, 3) and shape[-1] == shape[-2])

    def contains(self, values: Values) -> Bool[Array, ""]:
        return jax.vmap(lambda x: is_stable(companion(x)))(self._sign * self._split(values)).all()

    def constrain(self, free: Values) -> Values:
        if (split := self._split(free)).shape[-1] == 1:
            return self._sign * _from_partials(jnp.tanh(split[..., 0, 0])).reshape(free.shape)
        return self._sign * jax.vmap(_to_lags)(jnp.sinh(split)).reshape(free.shape)

    def unconstrain(self, values: Values) -> Values:
        if (split := self._sign * self._split(values)).shape[-1] == 1:
            return jnp.arctanh(_to_partials(split[..., 0, 0])).reshape(values.shape)
        return jnp.arcsinh(jax.vmap(_from_lags)(split)).reshape(values.shape)

    def extremes(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A partial autocorrelation is tanh(free): within 1e-10 of one at 12, and 1e-3 at 3.8.
        return np.copysign(np.maximum(12, np.abs(free) + 1), free), np.abs(free) > 3.8

    def _split(self, values: Values) -> Float[Array, "process lag k k"]:
        k = 1 if self.each_row or values.ndim == 1 else values.shape[-1]
        return values.reshape(len(values) if self.each_row else 1, -1, k, k)


@dataclasses.dataclass(frozen=True)
class Invertible(Stationary):
    """Coefficients B of an invertible y[t] = e[t] + B[0] e[t-1] + ..., as in `Stationary`."""

    _sign = -1


@dataclasses.dataclass(frozen=True)
class Probabilities(JointConstraint):
    """Each row is positive and sums to less than one: all but the last of some probabilities.

    The map gives each entry a logistic share of what those before it have left.
    """

    shapes = "a vector or a matrix"
    meaning = "positive, with a sum below one in each row"

    def accepts(self, shape: tuple[int, ...]) -> bool:
        return len(shape) in (1, 2)

    def contains(self, values: Values) -> Bool[Array, ""]:
        return (values >= 0).all() & (values.sum(axis=-1) <= 1).all()

    def constrain(self, free: Values) -> Values:
        return jnp.exp(free + jnp.cumsum(jax.nn.log_sigmoid(-free), axis=-1))

    def unconstrain(self, values: Values) -> Values:
        return jnp.log(values) - jnp.log1p(-jnp.cumsum(values, axis=-1))

    def extremes(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.copysign(np.abs(free) + 40, free), np.abs(free) > 7

    def pinned(self, is_stuck: np.ndarray, values: np.ndarray) -> np.ndarray:
        return is_stuck | (values < 1e-8)


def _from_partials(partials: Scalars) -> Scalars:
    """Durbin and Levinson's recursion: what `_to_lags` is for one series, in far fewer steps."""
    lags = partials[:, :1]
    for lag in range(1, partials.shape[1]):
        last = partials[:, lag : lag + 1]
        lags = jnp.concatenate([lags - last * jnp.flip(lags, 1), last], axis=1)
    return lags


def _to_partials(lags: Scalars) -> Scalars:
    """The same recursion, backwards."""
    partials = [lags[:, -1:]]
    for _ in range(1, lags.shape[1]):
        last, rest = partials[0], lags[:, :-1]
        lags = (rest + last * jnp.flip(rest, 1)) / (1 - last**2)
        partials.insert(0, lags[:, -1:])
    return jnp.concatenate(partials, axis=1)


class _Order(NamedTuple):
    """The best forward and backward regressions on some lags, for a series of unit variance."""

    forward: Lags
    backward: Lags
    forward_root: Square  # of the error's variance
    backward_root: Square

    @classmethod
    def zero(cls, like: Lags) -> "_Order":
        unit = jnp.eye(like.shape[-1], dtype=like.dtype)
        return cls(like[:0], like[:0], unit, unit)

    def extend(self, unbounded: Square) -> "_Order":
        """Whittle's recursion, for the partial autocorrelation (I + A A')^-1/2 A."""
        unit = jnp.eye(len(unbounded), dtype=unbounded.dtype)
        shrink, _ = whiten(unit + unbounded @ unbounded.T)
        partial = shrink @ unbounded
        ahead = self.forward_root @ partial @ invert(self.backward_root)[0]
        behind = self.backward_root @ partial.T @ invert(self.forward_root)[0]
        return _Order(
            jnp.concatenate([self.forward - ahead @ self.backward[::-1], ahead[None]]),
            jnp.concatenate([self.backward - behind @ self.forward[::-1], behind[None]]),
            self.forward_root @ shrink,
            self.backward_root @ whiten(unit + unbounded.T @ unbounded)[0].T,
        )


def _to_lags(unbounded: Lags) -> Lags:
    order = _Order.zero(unbounded)
    for matrix in unbounded:
        order = order.extend(matrix)
    # Rescale from a series of unit variance to errors of unit variance, which any VAR may have.
    return invert(order.forward_root)[0] @ order.forward @ order.forward_root


def _from_lags(lags: Lags) -> Lags:
    count, k, _ = lags.shape
    transition, unit = companion(lags), jnp.eye(k, dtype=lags.dtype)
    cov = solve_lyapunov(transition, jnp.pad(unit, (0, (count - 1) * k))).value
    scale, _ = whiten(cov[:k, :k])
    correlations = scale @ (transition @ cov)[:k].reshape(k, count, k).swapaxes(0, 1) @ scale.T
    order, unbounded = _Order.zero(lags), []
    for lag in range(count):
        gap = correlations[lag] - jnp.sum(order.forward @ correlations[:lag][::-1], axis=0)
        partial = invert(order.forward_root)[0] @ gap @ invert(order.backward_root)[0].T
        unbounded.append(whiten(unit - partial @ partial.T)[0] @ partial)
        order = order.extend(unbounded[-1])
    return jnp.stack(unbounded)
