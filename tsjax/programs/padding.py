"""The few sizes to which samples and horizons are padded, so that they share compiled code."""

LEAST_PERIODS, LEAST_HORIZON = 64, 16


def padded_length(count: int, least: int) -> int:
    """The smallest power of two times `least` that holds `count`."""
    return least << ((max(count, 1) - 1) // least).bit_length()
