"""A limit on how much compiled code a process keeps."""

import functools
import time
from pathlib import Path

from tsjax.programs.program import forget_programs

_MAPS, _MAP_LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_SAFE_SHARE = 0.6


def make_room() -> None:
    """Drop compiled code before it crashes the process.

    JAX keeps all that it compiles, and each fit of a new model or sample length takes up to 3,000
    of the 65,530 memory maps that Linux allows by default. XLA doesn't survive running out.
    """
    _make_room(int(time.monotonic()))


@functools.lru_cache(maxsize=1)
def _make_room(second: int) -> None:
    """The cache makes this once a second at most."""
    try:
        used, limit = _MAPS.read_bytes().count(b"\n"), int(_MAP_LIMIT.read_text())
    except OSError:
        return
    if used > _SAFE_SHARE * limit:
        forget_programs()
