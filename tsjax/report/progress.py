"""Progress on standard error, if it is wanted."""

import contextlib
from collections.abc import Iterator

from tsjax.inference.progress import Progress, silent


@contextlib.contextmanager
def show_progress(enabled: bool) -> Iterator[Progress]:
    if not enabled:
        yield silent
        return
    # Here, so that a quiet call doesn't wait for Rich to load.
    from tsjax.report.console import Console, LiveBars, LogLines

    console = Console(stderr=True)
    if console.is_terminal:
        with LiveBars(console) as bars:
            yield bars
    else:
        yield LogLines(console)
