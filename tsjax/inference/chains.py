"""Running Markov chains on threads, a block of iterations at a time.

XLA releases the interpreter, so threads use separate cores without any process-wide device setting.
Each takes the chain that is furthest behind, so a run that is stopped leaves chains of one length.
"""

import contextlib
import queue
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from tsjax.inference.checkpoint import Checkpoint
from tsjax.inference.progress import Progress
from tsjax.inference.spread import join, on_threads, take

BLOCK = 20
_FEWEST_DRAWS = 10


class Draws(NamedTuple):
    """Parameter values and, under ArviZ's names, the sampler's statistics."""

    values: Float[np.ndarray, "chain draw estimated"]
    stats: dict[str, np.ndarray]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C came when every chain had some draws, or SMC had its particles."""

    def __init__(self, draws: Draws) -> None:
        super().__init__()
        self.draws = draws


class Run(NamedTuple):
    """What every sampler is told."""

    chains: int
    draws: int
    warmup: int
    progress: Progress
    checkpoint: Checkpoint
    attempt: str = (
        ""  # It tells a later attempt from the first, in the checkpoint and the progress.
    )


def iterations(run: Run) -> Int[np.ndarray, "block iteration"]:
    """Whole blocks that cover the run; iterations past its end are thrown away."""
    return np.arange(-(-(run.warmup + run.draws) // BLOCK) * BLOCK).reshape(-1, BLOCK)


def host_random(key: PRNGKeyArray, step: int) -> np.random.Generator:
    """NumPy's generator for one step of a run, whatever came before it."""
    return np.random.default_rng([*np.asarray(jax.random.key_data(key)).tolist(), step])


def run_chains(
    advance: Callable[[Any, Any], tuple[Any, tuple]],
    starts: Sequence,
    plan: Sequence,
    run: Run,
    reviews: Mapping[int, Callable[[Draws], None]] | None = None,
) -> Draws:
    """`advance(chain, block of the plan)` is pure, and returns the chain and its `Draws`.

    The chains wait for each other after the numbers of draws in `reviews`, each of which may end
    the run by raising. A checkpoint that is further on has passed that review.
    """
    length, stopped = run.warmup + run.draws, threading.Event()
    chains = [
        _Chain(f"chain {index}{run.attempt}", start, run.checkpoint)
        for index, start in enumerate(starts)
    ]
    waiting = queue.PriorityQueue[tuple[int, int]]()

    def enqueue(index: int, blocks: int) -> None:
        if (done := chains[index].done) < blocks:
            waiting.put((done, index))

    def work(blocks: int) -> None:
        try:
            with contextlib.suppress(queue.Empty):
                while not stopped.is_set():
                    done, index = waiting.get_nowait()
                    chains[index].step(advance, plan[done])
                    total = sum(min(BLOCK * chain.done, length) for chain in chains)
                    run.progress(f"sampling{run.attempt}", total, len(chains) * length)
                    enqueue(index, blocks)
        except BaseException:
            stopped.set()
            raise

    def first(count: int) -> Draws:
        kept = [take(chain.draws(), slice(run.warmup, count)) for chain in chains]
        return jax.tree.map(lambda *x: np.stack(x), *kept)

    def advance_to(blocks: int) -> None:
        stopped.clear()
        for index in range(len(chains)):
            enqueue(index, blocks)
        on_threads(work, [blocks] * len(chains), on_leaving=stopped.set)

    try:
        for draws, review in (reviews or {}).items():
            blocks = -(-(run.warmup + draws) // BLOCK)
            if draws <= run.draws and max(chain.done for chain in chains) <= blocks:
                advance_to(blocks)
                review(first(run.warmup + draws))
        advance_to(len(plan))
    except KeyboardInterrupt:
        if (common := BLOCK * min(chain.done for chain in chains)) < run.warmup + _FEWEST_DRAWS:
            raise
        raise Interrupted(first(min(common, length))) from None
    finally:
        for chain in chains:
            chain.keep()
    return first(length)


class _Chain:
    """Ctrl-C may strike between any two lines, so a step counts only with its last assignment."""

    def __init__(self, part: str, start: Any, checkpoint: Checkpoint) -> None:
        self._part, self._checkpoint = part, checkpoint
        stats = dict.fromkeys(checkpoint.names(f"{self._part}/draws.stats."), np.empty(0))
        kept = checkpoint.restore(self._part, {"state": start, "draws": Draws(np.empty(0), stats)})
        self._blocks = [kept["draws"]] if kept else []
        self._state, self.done = (
            (kept["state"], len(kept["draws"].values) // BLOCK) if kept else (start, 0)
        )

    def step(self, advance: Callable[[Any, Any], tuple[Any, tuple]], block: Any) -> None:
        state, output = advance(self._state, block)
        self._blocks.append(Draws(*jax.device_get(output)))
        vars(self).update(_state=state, done=self.done + 1)
        if self._checkpoint.is_due(self._part):
            self.keep()

    def draws(self) -> Draws:
        self._blocks = [take(join(self._blocks), slice(BLOCK * self.done))]
        return self._blocks[0]

    def keep(self) -> None:
        if self.done:
            self._checkpoint.keep(self._part, {"state": self._state, "draws": self.draws()})
