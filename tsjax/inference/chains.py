"""Running Markov chains, each on its own thread, a block of iterations at a time.

XLA releases the interpreter, so chains use separate cores without any process-wide device setting,
and none waits for another's slower iterations.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from tsjax.inference.progress import Progress
from tsjax.inference.spread import on_threads

BLOCK = 20


class Draws(NamedTuple):
    """Parameter values and, under ArviZ's names, the sampler's statistics."""

    values: Float[np.ndarray, "chain draw estimated"]
    stats: dict[str, np.ndarray]


def iterations(warmup: int, draws: int) -> Int[np.ndarray, "block iteration"]:
    """Whole blocks that cover the run; iterations past its end are thrown away."""
    return np.arange(-(-(warmup + draws) // BLOCK) * BLOCK).reshape(-1, BLOCK)


def run_chains(
    advance: Callable[[Any, Any], tuple[Any, tuple]],
    starts: Sequence,
    plan: Sequence,
    warmup: int,
    draws: int,
    progress: Progress,
) -> Draws:
    """`advance(chain, block of the plan)` is compiled, and returns the chain and its `Draws`."""
    done, cancelled = [0] * len(starts), threading.Event()

    def run_chain(index: int) -> Draws:
        chain, blocks = starts[index], []
        for block in plan:
            if cancelled.is_set():
                break
            chain, output = advance(chain, block)
            blocks.append(Draws(*jax.device_get(output)))
            done[index] = min(done[index] + BLOCK, warmup + draws)
            progress("sampling", sum(done), len(starts) * (warmup + draws))
        return jax.tree.map(lambda *x: np.concatenate(x)[warmup : warmup + draws], *blocks)

    results = on_threads(run_chain, range(len(starts)), on_leaving=cancelled.set)
    return jax.tree.map(lambda *x: np.stack(x), *results)
