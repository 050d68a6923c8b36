"""The normal-inverse-Wishart distribution of a VAR's parameters, as given by rows of data.

    cov ~ IW(S, df),    vec(coefficients) | cov ~ N(their least-squares fit, cov (x) (X'X)^-1),

where S is the residuals' sum of squares. A prior is some dummy rows, and the posterior is those
rows on top of the data's.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from tsjax.linalg.factors import Square, triangularize
from tsjax.linalg.least_squares import least_squares, orthonormalize
from tsjax.linalg.wishart import inverse_wishart_root


class Rows(NamedTuple):
    y: Float[Array, "row k"]
    x: Float[Array, "row column"]
    df: Float[Array, ""] | float

    def plus(self, y: Float[Array, "time k"], x: Float[Array, "time column"]) -> "Rows":
        return self.joined(Rows(y, x, len(y)))

    def joined(self, other: "Rows") -> "Rows":
        y, x = jnp.vstack([self.y, other.y]), jnp.vstack([self.x, other.x])
        return Rows(y, x, self.df + other.df)

    def compressed(self) -> "Rows":
        """No more rows than columns, with the same sums of squares. They have no derivative."""
        if len(both := jnp.hstack([self.x, self.y])) <= both.shape[1]:
            return self
        x, y = jnp.split(triangularize(both.T).T, [self.x.shape[1]], axis=1)
        return Rows(y, x, self.df)


class Conjugate(NamedTuple):
    mean: Float[Array, "column k"]
    root: Square  # of the inverse of X'X
    inverse_scale_root: Square  # of the inverse of S
    df: Float[Array, ""] | float
    log_constant: Float[Array, ""]  # the integral of the rows' likelihood, but for powers of pi
    is_proper: Bool[Array, ""]

    @classmethod
    def of(cls, rows: Rows) -> "Conjugate":
        mean, residuals, regressors = least_squares(rows.x, rows.y)
        scale, k = orthonormalize(residuals), rows.y.shape[1]
        log_gamma = gammaln((rows.df - jnp.arange(k)) / 2).sum()
        log_constant = log_gamma - k * regressors.log_root - rows.df * scale.log_root
        is_proper = regressors.is_full_rank & scale.is_full_rank & (rows.df > k - 1)
        return cls(mean, regressors.root, scale.root, rows.df, log_constant, is_proper)

    def log_data_density(self, prior: "Conjugate") -> Float[Array, ""]:
        """Of the rows that this posterior has beyond its prior."""
        cells = (self.df - prior.df) * self.mean.shape[1]
        return self.log_constant - prior.log_constant - cells * math.log(math.pi) / 2

    def draw(self, key: PRNGKeyArray) -> tuple[Float[Array, "column k"], Square]:
        """The coefficients and the covariance."""
        cov_key, key = jax.random.split(key)
        factor = inverse_wishart_root(cov_key, self.df, self.inverse_scale_root)
        noise = jax.random.normal(key, self.mean.shape)
        return self.mean + self.root @ noise @ factor, factor.T @ factor
