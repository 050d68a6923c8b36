"""Which operations may be part of a kernel."""

import math
from typing import Any

import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from tsjax.kernels.stand_ins import STAND_INS

# Beyond these, libraries and threads beat plain loops: the entries of a result, and the
# multiplications in a product, in optimised code and in rough code.
_LARGEST_RESULT, _LARGEST_PRODUCT, _LARGEST_ROUGH_PRODUCT = 2**13, 2**13, 2**7

DIFFERENTIABLE = "tsjax_differentiable"
_HOLDERS = f"""
    closed_call cond custom_jvp_call custom_linear_solve jit remat2 scan while {DIFFERENTIABLE}
"""
ELEMENTWISE = """
    abs acos acosh add asin asinh atan atan2 atanh ceil cos cosh digamma div eq erf erfc exp expm1
    floor ge gt is_finite le lgamma log log1p logistic lt max min mul ne neg pow rem round rsqrt
    sign sin sinh sqrt square sub tan tanh
"""
_OTHERS = """
    add_any and argmax argmin bitcast_convert_type broadcast_in_dim clamp concatenate
    convert_element_type copy cummax dynamic_slice dynamic_update_slice empty empty2 gather
    integer_pow iota le_to lt_to not one_minus_square optimization_barrier or pad platform_index
    reduce_and reduce_or reshape rev select_n slice split squeeze stack stop_gradient tile transpose
    unstack unvmap_any xor
"""
# What XLA is known to compile without a library. Anything else keeps a loop as it is.
_PLAIN = frozenset(f"{_HOLDERS} {ELEMENTWISE} {_OTHERS}".split())


def suits(equation: JaxprEqn, is_rough: bool) -> bool:
    """Of the operation itself, and not of any programs that it holds."""
    name = equation.primitive.name
    if equation.effects or not (name in _PLAIN or equation.primitive in STAND_INS):
        return False
    if name == "scatter" and equation.params["update_jaxpr"] is not None:
        return False  # This is `x.at[i].apply(f)`, and the stand-in only sets.
    inputs: list[Any] = [x.aval for x in equation.invars]
    results: list[Any] = [x.aval for x in equation.outvars]
    if not all(_is_plain_type(x.dtype) for x in inputs + results):
        return False
    # These hand on a large array without visiting all of it.
    if name == "dynamic_update_slice" or name in _HOLDERS.split():
        return True
    size = max((x.size for x in results), default=0)
    limit = _LARGEST_ROUGH_PRODUCT if is_rough else _LARGEST_PRODUCT
    return size <= _LARGEST_RESULT and _multiplications(equation, inputs, size) <= limit


def _is_plain_type(dtype: Any) -> bool:
    return dtype in (jnp.float32, jnp.float64, bool) or jnp.issubdtype(dtype, jnp.integer)


def _multiplications(equation: JaxprEqn, inputs: list, size: int) -> int:
    if equation.primitive not in STAND_INS:
        return 0
    shape = inputs[0].shape
    if equation.primitive.name == "dot_general":
        (summed, _), _ = equation.params["dimension_numbers"]
        return size * math.prod(shape[axis] for axis in summed)
    is_factorisation = equation.primitive.name.startswith("tsjax")
    return math.prod(shape) * min(shape[-2:]) if is_factorisation else 0
