"""Running Markov chains, each on its own thread, a block of iterations at a time.

XLA releases the interpreter, so chains use separate cores without any process-wide device setting,
and none waits for another's slower iterations.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from tsjax.inference.checkpoint import Checkpoint
from tsjax.inference.progress import Progress
from tsjax.inference.spread import join, on_threads, take

BLOCK = 20


class Draws(NamedTuple):
    """Parameter values and, under ArviZ's names, the sampler's statistics."""

    values: Float[np.ndarray, "chain draw estimated"]
    stats: dict[str, np.ndarray]


class Run(NamedTuple):
    """What every sampler is told."""

    chains: int
    draws: int
    warmup: int
    progress: Progress
    checkpoint: Checkpoint


def iterations(run: Run) -> Int[np.ndarray, "block iteration"]:
    """Whole blocks that cover the run; iterations past its end are thrown away."""
    return np.arange(-(-(run.warmup + run.draws) // BLOCK) * BLOCK).reshape(-1, BLOCK)


def host_random(key: PRNGKeyArray, step: int) -> np.random.Generator:
    """NumPy's generator for one step of a run, whatever came before it."""
    return np.random.default_rng([*np.asarray(jax.random.key_data(key)).tolist(), step])


def run_chains(
    advance: Callable[[Any, Any], tuple[Any, tuple]], starts: Sequence, plan: Sequence, run: Run
) -> Draws:
    """`advance(chain, block of the plan)` is pure, and returns the chain and its `Draws`."""
    length, checkpoint = run.warmup + run.draws, run.checkpoint
    done, cancelled = [0] * len(starts), threading.Event()

    def run_chain(index: int) -> Draws:
        part = f"chain {index}"
        stats = dict.fromkeys(checkpoint.names(f"{part}/draws.stats."), np.empty(0))
        kept = checkpoint.restore(
            part, {"state": starts[index], "draws": Draws(np.empty(0), stats)}
        )
        chain, blocks = (kept["state"], [kept["draws"]]) if kept else (starts[index], [])
        first = sum(len(block.values) for block in blocks) // BLOCK
        done[index] = min(first * BLOCK, length)
        for number in range(first, len(plan)):
            chain, output = advance(chain, plan[number])
            blocks.append(Draws(*jax.device_get(output)))
            done[index] = min(done[index] + BLOCK, length)
            is_last = cancelled.is_set() or number == len(plan) - 1
            if is_last or checkpoint.is_due(part):
                blocks = [join(blocks)]
                checkpoint.keep(part, {"state": chain, "draws": blocks[0]})
            run.progress("sampling", sum(done), len(starts) * length)
            if is_last:
                break
        return take(join(blocks), slice(run.warmup, length))

    results = on_threads(run_chain, range(len(starts)), on_leaving=cancelled.set)
    return jax.tree.map(lambda *x: np.stack(x), *results)
