"""Plain versions of the operations that XLA would hand to a library, which a kernel can't call."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive, primitives
from jax.interpreters import mlir
from jaxtyping import Array

# XLA splits a longer sum in stages, and then stores every term.
_LONGEST_SUM, _MOST_PIECES = 32, 4

STAND_INS: dict[Primitive, Primitive] = {}


def register_stand_in(primitive: Primitive, function: Callable) -> None:
    """`function` takes the primitive's operands and parameters, and uses no library."""
    stand_in = STAND_INS[primitive] = Primitive(f"plain_{primitive.name}")
    stand_in.multiple_results = primitive.multiple_results
    stand_in.def_effectful_abstract_eval(primitive.abstract_eval)
    mlir.register_lowering(stand_in, mlir.lower_fun(function, primitive.multiple_results))


def entry(array: Array, index: Array, axis: int = 0) -> Array:
    """`array[index]` along an axis, without the code for an index below zero."""
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


# XLA recognises a reduction for its library by the one operation that combines two entries.
def _sum(x: Array, *, axes: Sequence[int], **_: Any) -> Array:
    return lax.reduce(x, np.zeros((), x.dtype), lambda a, b: a - -b, axes)


def _extreme(sign: int, x: Array, *, axes: Sequence[int], **_: Any) -> Array:
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return (lax.reduce_max if sign > 0 else lax.reduce_min)(x, axes)
    opposite = lax.min if sign > 0 else lax.max
    return lax.reduce(x, np.array(-sign * np.inf, x.dtype), lambda a, b: -opposite(-a, -b), axes)


def _product(
    left: Array, right: Array, *, dimension_numbers: tuple, preferred_element_type: Any, **_: Any
) -> Array:
    """A sum of outer products, so that the vectorised axis is the result's last."""
    summed, batch = dimension_numbers
    first, shared = len(batch[0]), len(batch[0]) + len(summed[0])
    dtype = preferred_element_type or left.dtype
    left, right = (
        jnp.moveaxis(x.astype(dtype), (*own_batch, *own_summed), range(shared))
        for x, own_batch, own_summed in zip((left, right), batch, summed, strict=True)
    )

    def total(left: Array, right: Array) -> Array:
        shape = (*left.shape, *right.shape[shared:])
        places = (*range(shared), *range(left.ndim, len(shape)))
        terms = lax.broadcast_in_dim(left, shape, range(left.ndim))
        return _sum(terms * lax.broadcast_in_dim(right, shape, places), axes=range(first, shared))

    if dtype == jnp.bool_:
        left, right = left.astype(np.int32), right.astype(np.int32)
    pieces = -(-left.shape[first] // _LONGEST_SUM) if shared > first else 1
    if not 1 < pieces <= _MOST_PIECES:
        return total(left, right).astype(dtype)
    parts = map(total, *(jnp.array_split(x, pieces, first) for x in (left, right)))
    return functools.reduce(lax.add, parts).astype(dtype)


def _scatter(
    combine: Callable,
    operand: Array,
    indices: Array,
    updates: Array,
    *,
    dimension_numbers: lax.ScatterDimensionNumbers,
    mode: Any,
    **hints: Any,
) -> Array:
    """The gather that is its transpose finds where each update goes; they then go in turn."""
    if not operand.size or not updates.size:
        return operand
    numbers = lax.GatherDimensionNumbers(*map(tuple, dimension_numbers))
    windows, dropped = (
        numbers.offset_dims,
        numbers.collapsed_slice_dims + numbers.operand_batching_dims,
    )
    widths = (updates.shape[axis] for axis in windows)
    sizes = [1 if axis in dropped else next(widths) for axis in range(operand.ndim)]
    positions = jnp.arange(operand.size, dtype=np.int32).reshape(operand.shape)
    places = lax.gather(positions, indices, numbers, sizes, mode=mode, fill_value=-1)

    def update(flat: Array, now: tuple[Array, Array]) -> tuple[Array, None]:
        place, old = now[0], entry(flat, now[0])
        new = lax.select(place < 0, old, combine(old, now[1]))[None]
        return lax.dynamic_update_slice(flat, new, (place,), allow_negative_indices=False), None

    flat, _ = lax.scan(update, operand.ravel(), (places.ravel(), updates.ravel()))
    return flat.reshape(operand.shape)


register_stand_in(primitives.dot_general_p, _product)
register_stand_in(primitives.reduce_sum_p, _sum)
register_stand_in(primitives.reduce_max_p, functools.partial(_extreme, 1))
register_stand_in(primitives.reduce_min_p, functools.partial(_extreme, -1))
register_stand_in(primitives.scatter_p, functools.partial(_scatter, lambda _, new: new))
register_stand_in(primitives.scatter_add_p, functools.partial(_scatter, jnp.add))
