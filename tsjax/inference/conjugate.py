"""Conjugate conditional distributions, read off the derivatives of their log density.

A normal, inverse gamma or inverse Wishart density is fixed by its first two derivatives at any
point. So no model has to spell out its conditionals.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, multigammaln
from jaxtyping import Array, Float, PRNGKeyArray

from tsjax.linalg.factors import Square, whiten
from tsjax.linalg.wishart import inverse_wishart_root

Entries = Float[Array, " entry"]
Scalar = Float[Array, ""]
LogDensity = Callable[[Entries], Scalar]


class Conditional(Protocol):
    def draw(self, key: PRNGKeyArray) -> Entries: ...

    def log_density(self, x: Entries) -> Scalar:
        """Up to a constant that depends on no argument or field."""


class Normal(NamedTuple):
    mean: Entries
    precision: Square

    @classmethod
    def matching(cls, density: LogDensity, x: Entries) -> "Normal":
        slope, linear = jax.linearize(jax.grad(density), x)
        precision = -jax.lax.map(linear, jnp.eye(len(x)))
        whitener, _ = whiten(precision)
        return cls(x + whitener.T @ (whitener @ slope), precision)

    def draw(self, key: PRNGKeyArray) -> Entries:
        return self.mean + jax.random.normal(key, self.mean.shape) @ whiten(self.precision)[0]

    def log_density(self, x: Entries) -> Scalar:
        gap = x - self.mean
        return jnp.log(whiten(self.precision)[1]).sum() - gap @ self.precision @ gap / 2


class InverseGammas(NamedTuple):
    """Independent entries x, for which rate / x^power has a standard gamma distribution."""

    shape: Entries
    rate: Entries
    power: Entries

    @classmethod
    def matching(cls, density: LogDensity, x: Entries, power: Entries) -> "InverseGammas":
        # The density of u = power * log(x) is exp(-shape u - rate exp(-u)).
        def in_logs(u: Entries) -> Scalar:
            return density(jnp.exp(u / power)) + jnp.sum(u / power)

        slope, bend = jax.jvp(jax.grad(in_logs), (power * jnp.log(x),), (jnp.ones_like(x),))
        return cls(-bend - slope, -bend * x**power, power)

    def draw(self, key: PRNGKeyArray) -> Entries:
        is_proper = self.shape > 0
        gammas = jax.random.gamma(key, jnp.where(is_proper, self.shape, 1))
        return jnp.where(is_proper, self.rate / gammas, jnp.nan) ** (1 / self.power)

    def log_density(self, x: Entries) -> Scalar:
        gammas = self.rate / x**self.power
        return jnp.sum(self.shape * jnp.log(gammas) - gammas - gammaln(self.shape) - jnp.log(x))


class InverseWishart(NamedTuple):
    """For the lower triangle of a matrix, row by row."""

    df: Scalar
    scale: Square

    @classmethod
    def matching(cls, density: LogDensity, x: Entries) -> "InverseWishart":
        # The density is |S|^(-a/2) exp(-tr(scale S^-1) / 2). Stretching S shows a.
        gradient, change = jax.jvp(jax.grad(density), (x,), (x,))
        cov, slopes = _symmetric(x), _symmetric(gradient)
        k, slopes = len(cov), (slopes + jnp.diag(jnp.diagonal(slopes))) / 2
        a = -2 * (2 * gradient + change) @ x / k
        return cls(a - k - 1, 2 * cov @ slopes @ cov + a * cov)

    def draw(self, key: PRNGKeyArray) -> Entries:
        k = len(self.scale)
        is_proper = self.df > k - 1
        root = inverse_wishart_root(key, jnp.where(is_proper, self.df, k), whiten(self.scale)[0].T)
        return jnp.where(is_proper, root.T @ root, jnp.nan)[np.tril_indices(k)]

    def log_density(self, x: Entries) -> Scalar:
        k, (whitener, stds) = len(self.scale), whiten(_symmetric(x))
        constant = self.df * jnp.log(whiten(self.scale / 2)[1]).sum() - multigammaln(self.df / 2, k)
        trace = jnp.sum(whitener @ self.scale * whitener)
        return constant - (self.df + k + 1) * jnp.log(stds).sum() - trace / 2


def _symmetric(triangle: Entries) -> Square:
    k = int(np.sqrt(2 * len(triangle)))
    rows, columns = np.indices((k, k))
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    return triangle[high * (high + 1) // 2 + low]
