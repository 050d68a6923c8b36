"""The few sizes to which samples and horizons are padded, so that they share compiled code."""

import numpy as np
from jaxtyping import Float

Table = Float[np.ndarray, "*sample time column"]

# Powers of two from the first; from the second also the lengths halfway, since some filters take
# as long over a missing period as over any other.
_SHORTEST, _FIRST_HALFWAY = 128, 1536
_SHORTEST_HORIZON = 16


def padded_length(count: int, least: int) -> int:
    """The smallest power of two times `least` that holds `count`."""
    return least << ((max(count, 1) - 1) // least).bit_length()


def padded_periods(periods: int) -> int:
    return min(padded_length(periods, least) for least in (_SHORTEST, _FIRST_HALFWAY))


def padded_horizon(horizon: int) -> int:
    return padded_length(horizon, _SHORTEST_HORIZON)


def extended(table: Table, fill: float, periods: int | None = None) -> Table:
    """With rows of `fill` at the end, up to so many periods or else to `padded_periods`."""
    *samples, length, columns = table.shape
    more = (padded_periods(length) if periods is None else periods) - length
    return np.concatenate([table, np.full((*samples, more, columns), fill, table.dtype)], axis=-2)
