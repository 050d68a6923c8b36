"""The linear recursion that filters, smoothers and simulations all run."""

from jax import lax
from jaxtyping import Array, Float


def recur(
    matrix: Float[Array, "*time n n"],
    start: Float[Array, " n *column"],
    drive: Float[Array, "time n *column"],
    reverse: bool = False,
) -> tuple[Float[Array, " n *column"], Float[Array, "time n *column"]]:
    """Run x <- matrix[t] @ x + drive[t]; return the last x, and x as each period found it.

    On CPU this scan of matrix-vector products beats the log-depth forms, and compiles faster.
    """
    if matrix.ndim == 2 and start.ndim == 1:
        rows = matrix.T  # A kernel vectorises a sum of rows, but not a row's own sum.
        return lax.scan(lambda x, push: (x @ rows + push, x), start, drive, reverse=reverse)
    if matrix.ndim == 2:
        return lax.scan(lambda x, push: (matrix @ x + push, x), start, drive, reverse=reverse)
    return lax.scan(
        lambda x, now: (now[0] @ x + now[1], x), start, (matrix, drive), reverse=reverse
    )
