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

    pool = ThreadPoolExecutor(1)
    compiled = pool.submit(run, jax.dtypes.canonicalize_dtype(float) == "float64")
    pool.shutdown(wait=False)  # So that a Ctrl-C needn't wait for the compilation.
    with meanwhile(None):
        work()
        return compiled.result()
