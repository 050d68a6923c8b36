"""A VARMA's form: which coefficients are free, as a regression sees them.

Write the model as y[t] = C z[t] + u[t], where z[t] stacks y[t] - u[t], the lags of y, the lags of u
and the deterministic terms. Then C = [I - A0, A1, ..., M1, ..., c, B] is linear in the free ones.
"""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from tsjax.linalg.factors import Square
from tsjax.linalg.least_squares import solve_normal
from tsjax.models.autoregression import Series, with_lags
from tsjax.models.polynomials import Polynomials

Free = Float[Array, " free"]
Regressors = Float[Array, "time column"]


class Form(eqx.Module):
    """C = offset, plus `basis @ free` at the given rows and columns.

    A column of `basis` may be zero, so that forms with fewer coefficients share compiled code.
    """

    offset: Float[Array, "k column"]
    rows: Int[Array, " entry"]
    columns: Int[Array, " entry"]
    basis: Float[Array, "entry free"]
    order: tuple[int, int] = eqx.field(static=True)
    has_contemporaneous: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, offset: np.ndarray, slopes: Float[np.ndarray, "k column free"], order: tuple[int, int]
    ) -> "Form":
        rows, columns = np.nonzero(slopes.any(axis=2))
        k = len(offset)
        has_contemporaneous = bool(offset[:, :k].any() or (columns < k).any())
        return cls(offset, rows, columns, slopes[rows, columns], order, has_contemporaneous)  # type: ignore[arg-type]

    def coefficients(self, free: Free) -> Float[Array, "k column"]:
        entries = self.basis @ free
        return (
            jnp.asarray(self.offset).at[self.rows, self.columns].add(entries, unique_indices=True)
        )

    def copy(self) -> "Form":
        return jax.tree.map(np.copy, self)

    def split(self, matrix: Float[Array, "k column"]) -> tuple[Array, Array, Array, Array]:
        """I - A0, the lags' matrices of y and of u, and the deterministic terms' coefficients."""
        (p, q), k = self.order, len(matrix)
        current, ar, ma, effects = jnp.split(matrix, np.cumsum([k, k * p, k * q]), axis=1)
        return (
            current,
            ar.reshape(k, p, k).swapaxes(0, 1),
            ma.reshape(k, q, k).swapaxes(0, 1),
            effects,
        )

    def polynomials(self, free: Free) -> Polynomials:
        current, *rest = self.split(self.coefficients(free))
        contemporaneous = jnp.eye(len(current), dtype=free.dtype) - current
        return Polynomials.solved(contemporaneous if self.has_contemporaneous else None, *rest)

    def without_deterministic(self) -> "Form":
        is_lag = self.columns < len(self.offset) * (1 + sum(self.order))
        return dataclasses.replace(self, basis=self.basis * is_lag[:, None])

    def regressors(self, y: Series, u: Series, deterministic: Regressors) -> Regressors:
        p, q = self.order
        return jnp.hstack([y - u, with_lags(y, p), with_lags(u, q), deterministic])

    def fit(self, z: Regressors, y: Series, weight: Square) -> tuple[Free, Bool[Array, ""]]:
        """Least squares across the equations, whose errors have the inverse variance `weight`."""
        return self.solve(*self.normal_equations(z, y, weight))

    def normal_equations(self, z: Regressors, y: Series, weight: Square) -> tuple[Square, Free]:
        rows, columns = self.rows, self.columns
        gram = weight[rows][:, rows] * (z.T @ z)[columns][:, columns]
        moments = (weight @ (y - z @ self.offset.T).T @ z)[rows, columns]
        return self.basis.T @ gram @ self.basis, moments @ self.basis

    def solve(self, gram: Square, moments: Free) -> tuple[Free, Bool[Array, ""]]:
        unused = ~self.basis.any(axis=0)
        return solve_normal(gram + jnp.diag(unused.astype(gram.dtype)), moments)

    def touches(self, first_lag: int, count: int) -> Bool[Array, " free"]:
        """Which free coefficients enter so many blocks of C, counted from that of I - A0."""
        block = self.columns // len(self.offset)
        return (
            (self.basis != 0) & ((block >= first_lag) & (block < first_lag + count))[:, None]
        ).any(axis=0)


def echelon_pattern(indices: Sequence[int]) -> tuple[Bool[np.ndarray, "..."], ...]:
    """Which entries of A0, of A1 to Ap and of M1 to Mp are free, for given Kronecker indices."""
    degree = np.array(indices)
    lag = np.arange(degree.max() + 1)[:, None, None]
    own, other, below = degree[:, None], degree, np.tri(len(degree), k=-1, dtype=int)
    in_row = np.broadcast_to(lag <= own, (len(lag), len(degree), len(degree)))
    # Series i enters equation k at its last min(p_k + 1, p_i) lags if i < k, else min(p_k, p_i).
    ar = in_row & (lag > own - np.minimum(own + below, other))
    return ar[0], ar[1:], in_row[1:]
