"""The covariance of shocks or measurement errors, from their deviations and correlations."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from tsjax.linalg.factors import Square
from tsjax.linalg.matrices import max_abs
from tsjax.models.dsge.scalars import Scalars
from tsjax.models.dsge.specification import Pair, stderr_name
from tsjax.precision import epsilon
from tsjax.status import Checked, Status, require


def covariance_factor(names: Sequence[str], pairs: Sequence[Pair], params: Scalars) -> Checked:
    """The lower Cholesky factor in the order of `names`, by which Dynare orthogonalises shocks."""
    stds = jnp.abs(params.take(list(map(stderr_name, names))))
    if not (pairs := [pair for pair in pairs if pair.first in names]):
        return Checked(jnp.diag(stds), jnp.int32(Status.OK))

    rows, columns = np.array([[names.index(name) for name in pair[1:]] for pair in pairs]).T
    given, scales = params.take([pair.name for pair in pairs]), stds[rows] * stds[columns]
    is_cov = np.array([pair.kind == "cov" for pair in pairs])
    # A shock that is switched off takes no part, so that it doesn't move those that follow it.
    values = jnp.where(scales > 0, given / jnp.where(is_cov & (scales > 0), scales, 1), 0)
    half = jnp.zeros((len(names),) * 2, stds.dtype).at[rows, columns].set(values)
    correlation = half + half.T + np.eye(len(names), dtype=bool)
    factor = _cholesky_in_order(correlation)
    is_valid = max_abs(factor @ factor.T - correlation) <= epsilon(factor) ** 0.4
    is_valid &= ~(is_cov & (scales == 0) & (given != 0)).any()
    return Checked(stds[:, None] * factor, require(is_valid, Status.INVALID_COVARIANCE))


def _cholesky_in_order(correlation: Square) -> Square:
    """A shock that the earlier ones determine gets a column of zeros."""

    def eliminate(rest: Square, i: Array) -> tuple[Square, Array]:
        is_new = rest[i, i] > 8 * len(rest) * epsilon(rest)
        column = jnp.where(is_new, rest[i] / jnp.sqrt(jnp.where(is_new, rest[i, i], 1)), 0)
        return rest - jnp.outer(column, column), column

    return jnp.tril(lax.scan(eliminate, correlation, jnp.arange(len(correlation)))[1].T)
