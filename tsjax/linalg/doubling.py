"""The structure-preserving doubling algorithm behind the Riccati and quadratic solvers."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from tsjax.linalg.factors import invert
from tsjax.linalg.matrices import balance

MAX_DOUBLINGS = 32

Unknown = Float[Array, "m n"]


def double_to_fixed_point(
    g: Unknown,
    f: Float[Array, "m m"],
    y: Float[Array, "n m"],
    e: Float[Array, "n n"],
    settled: Callable[[Unknown, Unknown, Float[Array, ""]], Bool[Array, ""]],
) -> tuple[Unknown, Bool[Array, ""]]:
    """The limit of X <- G + F (I - X Y)^-1 X E from X = 0, and whether the cap was reached.

    The map composed with itself has the same form, so step k jumps over 2^k iterations. The loop
    ends when `settled(X, increment, iterations jumped)` holds, or X is no longer finite. Not
    differentiable: callers supply an implicit rule.
    """
    m = len(f)

    def step(carry: tuple) -> tuple:
        span, g, f, y, e, _ = carry
        solved = invert(jnp.eye(m, dtype=g.dtype) - g @ y)[0] @ jnp.hstack([f, g @ e])
        top, bottom = f @ solved, (e @ y) @ solved
        increment = top[:, m:]
        g = g + increment
        f, e = balance(top[:, :m], e @ e + bottom[:, m:])
        done = settled(g, increment, span) | ~jnp.isfinite(g).all()
        return 2 * span, g, f, y + bottom[:, :m], e, done

    start = (jnp.ones((), g.dtype), g, f, y, e, False)
    _, g, *_, done = lax.while_loop(lambda c: ~c[-1] & (c[0] < 2.0**MAX_DOUBLINGS), step, start)
    return g, jnp.logical_not(done)
