"""The No-U-Turn sampler (Hoffman and Gelman, 2014) from BlackJAX, with Stan's warm-up.

Warm-up and sampling share one compiled function that advances a chain by a block of iterations.
Each chain runs on its own thread: XLA releases the interpreter, so chains use separate cores
without any process-wide device setting, and none waits for another's longer trajectories.
"""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from blackjax.mcmc import hmc, nuts
from jax import lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray
from threadpoolctl import threadpool_limits

from tsjax.inference.progress import Progress
from tsjax.inference.whitening import Whitened
from tsjax.precision import in_float64
from tsjax.status import select

MAX_TREE_DEPTH = 10

_BLOCK = 20
_FIRST_STEP_SIZE = 0.3
# Chains start whitened and near the mode. So they need only a short run-in, and the metric so far
# counts as 50 draws against the noisy estimate from a short window.
_RUN_IN = 40
_metric_init, _metric_update, _metric_final = mass_matrix_adaptation(
    is_diagonal_matrix=True, imm_shrinkage_to_previous=50
)


class Draws(NamedTuple):
    """Parameter values and, under ArviZ's names, the sampler's statistics."""

    values: Float[np.ndarray, "chain draw estimated"]
    stats: dict[str, np.ndarray]


class _Chain(NamedTuple):
    state: hmc.HMCState
    step_size: Any
    metric: Any


class _Plan(NamedTuple):
    """What to do at each iteration."""

    iteration: Int[np.ndarray, " iteration"]
    warming_up: Bool[np.ndarray, " iteration"]
    in_window: Bool[np.ndarray, " iteration"]
    ends_window: Bool[np.ndarray, " iteration"]


def run_nuts(
    density: Whitened,
    key: PRNGKeyArray,
    *,
    chains: int,
    draws: int,
    warmup: int,
    target_acceptance: float,
    progress: Progress,
) -> Draws:
    """Run the chains. A chain's draws depend on the key and its number, not on the cores."""
    plan = _make_plan(warmup, draws)
    keys = [jax.random.split(jax.random.fold_in(key, chain)) for chain in range(chains)]
    starts = [_start(density, start_key, target_acceptance) for start_key, _ in keys]
    progress("compiling the sampler")
    advance = _advance.lower(density, target_acceptance, keys[0][1], starts[0], plan[0]).compile()
    done, cancelled = [0] * chains, threading.Event()

    @in_float64
    def run_chain(index: int) -> Draws:
        chain, blocks, chain_key = starts[index], [], keys[index][1]
        for block in plan:
            if cancelled.is_set():
                break
            chain, output = advance(density, target_acceptance, chain_key, chain, block)
            blocks.append(Draws(*jax.device_get(output)))
            done[index] = min(done[index] + _BLOCK, warmup + draws)
            progress("sampling", sum(done), chains * (warmup + draws))
        return jax.tree.map(lambda *x: np.concatenate(x)[warmup : warmup + draws], *blocks)

    # LAPACK's own threads gain nothing on small matrices, and make parallel chains queue.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(min(chains, _usable_cores())) as pool:
        try:
            results = list(pool.map(run_chain, range(chains)))
        finally:
            cancelled.set()
    return jax.tree.map(lambda *x: np.stack(x), *results)


def _start(density: Whitened, key: PRNGKeyArray, target_acceptance: float) -> _Chain:
    step_init, _, _ = dual_averaging_adaptation(target_acceptance)
    state = hmc.HMCState(*density.draw_start(key))
    chain = _Chain(state, step_init(_FIRST_STEP_SIZE), _metric_init(len(state.position)))
    # Fix the types of Python scalars now, so that later blocks present the same signature.
    return jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)), chain)


@jax.jit
def _advance(
    density: Whitened, target_acceptance: float, key: PRNGKeyArray, chain: _Chain, plan: _Plan
) -> tuple[_Chain, tuple]:
    kernel = nuts.build_kernel()
    step_init, step_update, step_final = dual_averaging_adaptation(target_acceptance)

    def iterate(chain: _Chain, now: _Plan) -> tuple[_Chain, tuple]:
        state, tuning, metric = chain
        step_size = jnp.where(now.warming_up, jnp.exp(tuning.log_step_size), step_final(tuning))
        state, info = kernel(
            jax.random.fold_in(key, now.iteration),
            state,
            density.log_density,
            step_size,
            metric.inverse_mass_matrix,
            MAX_TREE_DEPTH,
        )
        tuning = select(now.warming_up, step_update(tuning, info.acceptance_rate), tuning)
        metric = select(now.in_window, _metric_update(metric, state.position), metric)
        tuning = select(now.ends_window, step_init(step_final(tuning)), tuning)
        metric = select(now.ends_window, _metric_final(metric), metric)
        values, log_jacobian = density.target.constrain(density.free(state.position))
        stats = {
            "lp": state.logdensity - log_jacobian,
            "energy": info.energy,
            "diverging": info.is_divergent,
            "acceptance_rate": info.acceptance_rate,
            "step_size": step_size,
            "n_steps": info.num_integration_steps,
            "tree_depth": info.num_trajectory_expansions,
        }
        return _Chain(state, tuning, metric), (values, stats)

    return lax.scan(iterate, chain, plan)


def _make_plan(warmup: int, draws: int) -> list[_Plan]:
    """Whole blocks that cover the run; iterations past its end are thrown away."""
    iteration = np.arange(-(-(warmup + draws) // _BLOCK) * _BLOCK)
    windows = np.zeros((2, len(iteration)), bool)
    windows[:, :warmup] = np.asarray(build_schedule(warmup, initial_buffer_size=_RUN_IN)).T
    columns = (column.reshape(-1, _BLOCK) for column in (iteration, iteration < warmup, *windows))
    return [_Plan(*block) for block in zip(*columns, strict=True)]


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
