"""The setting in which every labelled call runs."""

import functools
import time
from collections.abc import Callable
from pathlib import Path

import jax

from tsjax.precision import Arguments, Result
from tsjax.programs import forget_programs

_MAPS, _MAP_LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_SAFE_SHARE = 0.6


def labelled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` in float64, with room to compile."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        _make_room(int(time.monotonic()))
        # Not `in_float64`, whose own frame would be named in warnings in place of the caller.
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapper


@functools.lru_cache(maxsize=1)
def _make_room(second: int) -> None:
    """Drop compiled code before it crashes the process. The cache makes this once a second at most.

    JAX keeps all that it compiles, and each fit of a new model or sample length takes some 3,000 of
    the 65,530 memory maps that Linux allows by default. XLA doesn't survive running out.
    """
    try:
        used, limit = _MAPS.read_bytes().count(b"\n"), int(_MAP_LIMIT.read_text())
    except OSError:
        return
    if used > _SAFE_SHARE * limit:
        forget_programs()
