"""The operations that expressions are made of, computed elementwise by NumPy or by JAX."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy

_SPECIAL = ("erf", "ndtr", "ndtri")
COMPARISONS = ("equal", "greater", "greater_equal", "less", "less_equal", "not_equal")
_UNARY = ("abs", "cbrt", "exp", "log", "negative", "sign", "sqrt", *_SPECIAL)
_ANGULAR = [f"{arc}{x}{h}" for arc in ("", "arc") for x in ("cos", "sin", "tan") for h in ("", "h")]
_BINARY = ("add", "divide", "maximum", "minimum", "multiply", "power", "subtract", *COMPARISONS)
ARITIES = dict.fromkeys([*_UNARY, *_ANGULAR], 1) | dict.fromkeys(_BINARY, 2)


def compute(function: str, numpy: ModuleType, *operands: Any) -> Any:
    """`function` is a name in `numpy`, which is `np` or `jnp`, or in SciPy's special functions."""
    if function in _SPECIAL:
        return getattr(scipy.special if numpy is np else jax.scipy.special, function)(*operands)
    if function in COMPARISONS:
        return getattr(numpy, function)(*operands).astype(numpy.result_type(*operands))
    if numpy is jnp and function in _AT_KINKS:
        return _AT_KINKS[function](*operands)
    return getattr(numpy, function)(*operands)


@jax.custom_jvp
def _power(base: Any, exponent: Any) -> Any:
    return base**exponent


@_power.defjvp
def _(primals: tuple, tangents: tuple) -> tuple:
    """With zero for a slope that doesn't exist, where the base is zero or negative.

    Parameters that are fixed have tangents of zero, which would turn an infinite slope into NaN.
    """
    base, exponent = primals
    value, lowered = (
        _power(base, exponent),
        jnp.where((base == 0) & (exponent < 1), 1, exponent - 1),
    )
    by_base = exponent * _power(base, lowered)
    by_exponent = value * jnp.log(jnp.where(base > 0, base, 1))
    return value, by_base * tangents[0] + by_exponent * tangents[1]


# Dynare's conventions: a tie goes to the first argument, and abs is flat at zero.
_AT_KINKS: dict[str, Callable[..., Any]] = {
    "abs": lambda x: jnp.sign(x) * x,
    "maximum": lambda a, b: jnp.where((b > a) | jnp.isnan(b), b, a),
    "minimum": lambda a, b: jnp.where((b < a) | jnp.isnan(b), b, a),
    "power": _power,
    "sqrt": lambda x: jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x))),
}
