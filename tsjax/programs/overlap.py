"""Other work for the interpreter while XLA compiles, which takes only one core."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import jax

_WAITING = contextvars.ContextVar[Callable[[], object] | None]("waiting", default=None)


@contextlib.contextmanager
def meanwhile(work: Callable[[], object] | None) -> Iterator[None]:
    """If a `Program` is compiled inside, `work` is done on this thread in the meantime."""
    token = _WAITING.set(work)
    try:
        yield
    finally:
        _WAITING.reset(token)


def compile_lowered(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    if (work := _WAITING.get()) is None:
        return lowered.compile()

    def run(is_64_bit: bool) -> jax.stages.Compiled:
        with jax.enable_x64(is_64_bit):  # Each thread has its own.
            return lowered.compile()

    with ThreadPoolExecutor(1) as pool, meanwhile(None):
        compiled = pool.submit(run, jax.dtypes.canonicalize_dtype(float) == "float64")
        work()
        return compiled.result()
