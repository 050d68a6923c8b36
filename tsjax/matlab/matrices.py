"""MATLAB's values as they are kept here: a real matrix of bounded size, or why there is none."""

from typing import Any

import numpy as np
from jaxtyping import Float

Matrix = Float[np.ndarray, "row column"]

MAX_ENTRIES = 5_000_000


class Unknown(Exception):
    """A value that only MATLAB could give. The message says why."""


class NotReal(Unknown):
    """A complex result, which is a fault in data and not just a limit of what is followed."""


def require_room(entries: Any) -> None:
    if not entries <= MAX_ENTRIES:
        raise Unknown(f"a matrix is over the limit of {MAX_ENTRIES:,} entries")
