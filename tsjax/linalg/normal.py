"""A small normal distribution, handled by elimination so that it vectorises over particles."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.linalg.factors import Square
from tsjax.precision import epsilon

Vector = Float[Array, " n"]

LOG_SQRT_2PI = math.log(2 * math.pi) / 2
_MOST_UNROLLED = 4


class Normal(NamedTuple):
    """Mean zero, and a covariance that may be singular. Entries that aren't `seen` are left out.

    `rows` takes from each entry its regression on those before it, which leaves `variances`.
    """

    cov: Square
    rows: Square
    variances: Vector
    seen: Bool[Array, " n"]

    @classmethod
    def of(cls, cov: Square, seen: Bool[Array, " n"] | None = None) -> "Normal":
        size = len(cov)
        seen = jnp.ones(size, bool) if seen is None else seen
        cov, unit = jnp.where(jnp.outer(seen, seen), cov, 0), jnp.eye(size, dtype=cov.dtype)
        if size == 1:
            return cls(cov, unit, jnp.where(cov[0] <= 0, 0, cov[0]), seen)
        rounding = 100 * size * epsilon(cov) * jnp.diagonal(lax.stop_gradient(cov))

        def eliminate(carry: tuple[Square, Square], i: Array) -> tuple[tuple, Array]:
            rest, pivot = carry[0], carry[0][i, i]
            is_zero = (pivot < rounding[i]) | (pivot <= 0)
            is_later = (jnp.arange(size) > i) & ~is_zero
            slopes = jnp.where(is_later, rest[i] / jnp.where(is_zero, 1, pivot), 0)
            return tuple(x - jnp.outer(slopes, x[i]) for x in carry), jnp.where(is_zero, 0, pivot)

        (_, rows), variances = lax.scan(
            eliminate, (cov, unit), jnp.arange(size), unroll=size <= _MOST_UNROLLED
        )
        return cls(cov, rows, variances, seen)

    @property
    def is_exact(self) -> Bool[Array, " n"]:
        """Which entries those before them determine."""
        return self.seen & (self.variances == 0)

    @property
    def whitener(self) -> Square:
        return lax.rsqrt(self._divisors)[:, None] * (self.variances != 0)[:, None] * self.rows

    @property
    def factor(self) -> Square:
        """Some F with F F' = cov."""
        return self.cov @ self.whitener.T

    def innovations(self, x: Vector) -> Vector:
        x = jnp.where(self.seen, x, 0)
        return x if len(x) == 1 else self.rows @ x

    def solve(self, x: Vector) -> Vector:
        return jnp.where(self.variances == 0, 0, self.innovations(x) / self._divisors) @ self.rows

    def log_density(self, x: Vector) -> Float[Array, ""]:
        """Of the entries that are not exact."""
        terms = self.innovations(x) ** 2 / self._divisors + jnp.log(self._divisors)
        return -jnp.sum(jnp.where(self.variances == 0, 0, terms / 2 + LOG_SQRT_2PI))

    @property
    def _divisors(self) -> Vector:
        return jnp.where(self.variances == 0, 1, self.variances)
