"""Columns of data whose level dwarfs their variation."""

import numpy as np
from jaxtyping import Float

# A level is distant at so many times the column's range. Beyond the last, the range is rounding.
_DISTANT, _ALL_ROUNDING = 10, 1e14


@np.errstate(all="ignore")
def distant_levels(
    table: Float[np.ndarray, "*sample time column"], ratio: float = _DISTANT
) -> Float[np.ndarray, "*sample column"]:
    """A value within each column's range if it is over `ratio` times that range, and else zero."""
    low, high = np.fmin.reduce(table, axis=-2), np.fmax.reduce(table, axis=-2)
    # Not the middle: a search takes an intercept's scale from its start, which mustn't be zero.
    level = low + (high - low) / 3
    distance = np.abs(level) / (high - low)
    return np.where((distance > ratio) & (distance < _ALL_ROUNDING), level, 0.0)
