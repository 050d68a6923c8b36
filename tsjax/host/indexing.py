"""NumPy's versions of the primitives that only move entries about. None writes to an operand."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

Shape = Sequence[int]
_CLIP, _FILL = lax.GatherScatterMode.CLIP, lax.GatherScatterMode.FILL_OR_DROP


def _broadcast(x: np.ndarray, *, shape: Shape, broadcast_dimensions: Shape, **_: Any) -> np.ndarray:
    sizes = [1] * len(shape)
    for axis, size in zip(broadcast_dimensions, x.shape, strict=True):
        sizes[axis] = size
    if (order := sorted(range(x.ndim), key=broadcast_dimensions.__getitem__)) != sorted(order):
        x = x.transpose(order)
    x = x.reshape(sizes)
    if x.shape == shape:
        return x
    filled = np.empty(shape, x.dtype)  # Quicker than a view, to make and to multiply.
    filled[...] = x
    return filled


def _iota(*, dtype: Any, shape: Shape, dimension: int, **_: Any) -> np.ndarray:
    counts = np.arange(shape[dimension]).astype(dtype)
    return _broadcast(counts, shape=shape, broadcast_dimensions=(dimension,))


def _reshape(x: np.ndarray, *, new_sizes: Shape, dimensions: Shape | None, **_: Any) -> np.ndarray:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _slice(
    x: np.ndarray, *, start_indices: Shape, limit_indices: Shape, strides: Shape | None
) -> np.ndarray:
    return x[tuple(map(slice, start_indices, limit_indices, strides or (1,) * x.ndim))]


def _window(shape: Shape, starts: Sequence[np.ndarray], sizes: Shape) -> tuple[slice, ...]:
    """A window that would stick out is moved inside."""
    window = []
    for length, start, size in zip(shape, starts, sizes, strict=True):
        first = min(max(int(start), 0), length - size)
        window.append(slice(first, first + size))
    return tuple(window)


def _dynamic_slice(x: np.ndarray, *starts: np.ndarray, slice_sizes: Shape) -> np.ndarray:
    return x[_window(x.shape, starts, slice_sizes)]


def _dynamic_update(x: np.ndarray, update: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    updated = np.array(x)
    updated[_window(x.shape, starts, update.shape)] = update
    return updated


def _pad(x: np.ndarray, value: np.ndarray, *, padding_config: Sequence[Shape]) -> np.ndarray:
    """Each axis has a width before, after and between its entries. A negative one cuts."""
    shape, places, kept = [], [], []
    for size, (before, after, between) in zip(x.shape, padding_config, strict=True):
        first, span = max(before, 0), size + max(size - 1, 0) * between
        shape.append(first + span + max(after, 0))
        places.append(slice(first, first + span, between + 1))
        kept.append(slice(first - before, first + span + after))
    padded = np.full(shape, value, x.dtype)
    padded[tuple(places)] = x
    return padded[tuple(kept)]


def _positions(
    shape: Shape, indices: np.ndarray, numbers: lax.GatherDimensionNumbers, sizes: Shape
) -> tuple[np.ndarray, np.ndarray]:
    """Where each entry of a gather lies in the flat operand, once its window is moved inside.

    Also whether that window was inside already, in a shape that broadcasts.
    """
    windows, collapsed, indexed, operand_batch, index_batch = numbers
    strides = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))]
    room = np.array([shape[axis] - sizes[axis] for axis in indexed], np.int64)
    starts = np.minimum(np.maximum(indices.astype(np.int64), 0), room)
    is_inside = (starts == indices).all(-1)
    flat = starts @ np.array([strides[axis] for axis in indexed], np.int64)
    for axis, along in zip(operand_batch, index_batch, strict=True):
        flat = flat + _along(np.arange(shape[axis]) * strides[axis], along, flat.ndim)
    flat, is_inside = (
        np.expand_dims(flat, tuple(windows)),
        np.expand_dims(is_inside, tuple(windows)),
    )
    kept = [axis for axis in range(len(shape)) if axis not in (*collapsed, *operand_batch)]
    for axis, along in zip(kept, windows, strict=True):
        flat = flat + _along(np.arange(sizes[axis]) * strides[axis], along, flat.ndim)
    return flat, is_inside


def _along(values: np.ndarray, axis: int, rank: int) -> np.ndarray:
    return values.reshape([len(values) if i == axis else 1 for i in range(rank)])


def _gather(
    x: np.ndarray,
    indices: np.ndarray,
    *,
    dimension_numbers: lax.GatherDimensionNumbers,
    slice_sizes: Shape,
    mode: lax.GatherScatterMode,
    fill_value: Any,
    **_: Any,
) -> np.ndarray:
    flat, is_inside = _positions(x.shape, indices, dimension_numbers, slice_sizes)
    found = x.take(flat)
    if mode != _FILL or is_inside.all():
        return found
    return np.where(is_inside, found, np.array(fill_value, x.dtype))


def _scatter(
    combine: Callable,
    x: np.ndarray,
    indices: np.ndarray,
    updates: np.ndarray,
    *,
    dimension_numbers: lax.ScatterDimensionNumbers,
    mode: lax.GatherScatterMode,
    **_: Any,
) -> np.ndarray:
    """The gather that is its transpose finds where each update goes."""
    if not x.size or not updates.size:
        return x
    numbers = lax.GatherDimensionNumbers(*map(tuple, dimension_numbers))
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    widths = (updates.shape[axis] for axis in numbers.offset_dims)
    sizes = [1 if axis in dropped else next(widths) for axis in range(x.ndim)]
    flat, is_inside = _positions(x.shape, indices, numbers, sizes)
    if mode != _CLIP and not is_inside.all():
        is_inside = np.broadcast_to(is_inside, flat.shape)
        flat, updates = flat[is_inside], updates[is_inside]
    updated = x.flatten()
    combine(updated, flat.ravel(), updates.ravel())
    return updated.reshape(x.shape)


def branch_for_cpu(*, platforms: Sequence[Sequence[str] | None]) -> np.int32:
    """Which branch of `lax.platform_dependent` to take. None marks the default."""
    return np.int32(next(i for i, own in enumerate(platforms) if own is None or "cpu" in own))


RULES: dict[str, Callable] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "device_put": lambda *operands, **_: operands,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "empty": lambda *, shape, dtype, **_: np.zeros(shape, dtype),
    "gather": _gather,
    "iota": _iota,
    "optimization_barrier": lambda *operands: operands,
    "pad": _pad,
    "platform_index": branch_for_cpu,
    "reshape": _reshape,
    "rev": lambda x, *, dimensions: np.flip(x, dimensions),
    "scatter": functools.partial(_scatter, np.put),
    "scatter-add": functools.partial(_scatter, np.add.at),
    "scatter-max": functools.partial(_scatter, np.maximum.at),
    "scatter-min": functools.partial(_scatter, np.minimum.at),
    "scatter-mul": functools.partial(_scatter, np.multiply.at),
    "scatter-sub": functools.partial(_scatter, np.subtract.at),
    "slice": _slice,
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes[:-1], dtype=int), axis),
    "squeeze": lambda x, *, dimensions: x.squeeze(tuple(dimensions)),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "tile": lambda x, *, reps: np.tile(x, reps),
    "transpose": lambda x, *, permutation: x.transpose(permutation),
    "unstack": lambda x, *, axis: list(np.moveaxis(x, axis, 0)),
}
