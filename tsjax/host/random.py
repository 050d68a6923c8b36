"""JAX's default random numbers, bit for bit: Threefry-2x32 (Salmon et al., 2011), with 20 rounds.

A key is held as one 64-bit integer, its first word above its second. The rules that move entries
about then serve for keys too.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import UInt32, UInt64

Keys = UInt64[np.ndarray, "*batch"]
Words = UInt32[np.ndarray, "*batch 2"]

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = 0x1BD11BDA


def is_key(dtype: Any) -> bool:
    """Whether it is the type of the keys that these rules are for."""
    return str(dtype) == "key<fry>" and jax.config.jax_threefry_partitionable  # type: ignore[attr-defined]


def to_host(value: Any, dtype: Any) -> np.ndarray:
    """An operand as the rules take it."""
    if isinstance(dtype, np.dtype):
        return np.asarray(value, dtype)
    return _from_words(np.asarray(jax.random.key_data(value)))


def to_key(keys: Keys) -> jax.Array:
    return jax.random.wrap_key_data(_to_words(keys), impl="threefry2x32")


def _from_words(words: Words, **_: Any) -> Keys:
    return words[..., 0].astype(np.uint64) << 32 | words[..., 1]


def _to_words(keys: Keys) -> Any:
    return np.stack([keys >> 32, keys], -1).astype(np.uint32)


def _encrypt(keys: Keys, counts: UInt64[np.ndarray, "*batch"]) -> Keys:
    first, second = (keys >> 32).astype(np.uint32), keys.astype(np.uint32)
    schedule = first, second, first ^ second ^ _PARITY
    high, low = (counts >> 32).astype(np.uint32) + first, counts.astype(np.uint32) + second
    for stage in range(1, 6):
        for rotation in _ROTATIONS[1 - stage % 2]:
            high += low
            low = (low << rotation | low >> (32 - rotation)) ^ high
        high += schedule[stage % 3]
        low += schedule[(stage + 1) % 3] + stage
    return high.astype(np.uint64) << 32 | low


def _split(keys: Keys, *, shape: Sequence[int]) -> Keys:
    counts = np.arange(math.prod(shape), dtype=np.uint64).reshape(shape)
    return _encrypt(keys.reshape(keys.shape + (1,) * len(shape)), counts)


def _bits(keys: Keys, *, bit_width: int, shape: Sequence[int]) -> np.ndarray:
    bits = _split(keys, shape=shape)
    return bits if bit_width == 64 else (bits >> 32 ^ bits).astype(f"u{bit_width // 8}")


def _seed(seeds: np.ndarray, **_: Any) -> Keys:
    return seeds.astype(f"u{max(seeds.itemsize, 4)}").astype(np.uint64)


RULES: dict[str, Callable] = {
    "random_bits": _bits,
    "random_fold_in": lambda keys, data: _encrypt(keys, data.astype(np.uint64)),
    "random_seed": _seed,
    "random_split": _split,
    "random_unwrap": _to_words,
    "random_wrap": _from_words,
}
