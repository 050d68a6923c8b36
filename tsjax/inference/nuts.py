"""The No-U-Turn sampler (Hoffman and Gelman, 2014) from BlackJAX, with a warm-up after Stan's.

Warm-up and sampling share one compiled function that advances a chain by a block of iterations.
"""

import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.adaptation.window_adaptation import build_schedule
from blackjax.mcmc import hmc, nuts
from jax import lax
from jaxtyping import Bool, Int, PRNGKeyArray

from tsjax.inference.chains import BLOCK, Draws, Run, host_random, iterations, run_chains
from tsjax.inference.retuning import FAILED, MAX_TREE_DEPTH, REVIEWS, Trouble, Tuning, review
from tsjax.inference.target import Target
from tsjax.inference.whitening import Start, Whitened
from tsjax.programs import Program, meanwhile, run_once
from tsjax.status import select

# Whitened chains begin with about the right step size, and their metric changes little. So unlike
# Stan's, the tuning is damped, is drawn to that size, and never starts afresh. Stan's leaves step
# sizes that differ twofold by chance, of which the large diverge and the small are slow.
_FIRST_STEP_SIZE, _DAMPING = 0.3, 0.15
# Chains start whitened and near the mode. So they need only a short run-in, and the metric so far
# counts as 50 draws against the noisy estimate from a short window.
_RUN_IN = 40
_metric_init, _metric_update, _metric_final = mass_matrix_adaptation(
    is_diagonal_matrix=True, imm_shrinkage_to_previous=50
)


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
    target: Target,
    whitened: Callable[[], Whitened],
    key: PRNGKeyArray,
    run: Run,
    *,
    target_acceptance: float,
    given: Collection[str],
    record: Callable[[Tuning], None],
) -> Draws:
    """Run the chains. A chain's draws depend on the key and its number, not on the cores.

    Args:
        whitened: Searches for the target's mode, which is done while the sampler compiles.
        given: Which of "warmup" and "target_acceptance" the user set, and so must stand.
        record: It is told of each new tuning, when the first draws show trouble.
    """

    @functools.cache
    def prepare() -> tuple[Whitened, list]:
        density = whitened()
        starts = _chains_from(density.draw_starts(key, run.chains))
        run.progress("compiling the sampler")
        return density, starts

    plan, zero = _make_plan(run), np.zeros(len(target.names))
    like = Whitened(target.uncalibrated(), zero, np.diag(zero))  # type: ignore[arg-type]
    like_chain = run_once(_start, Start(zero, zero.sum(), zero, key), step_size=_FIRST_STEP_SIZE)
    run.progress("compiling the sampler")
    with meanwhile(prepare):
        compiled = _advance.compile(like, target_acceptance, like_chain, plan[0])
    density, starts = prepare()
    tuning, kept = Tuning(target_acceptance, run.warmup), run.checkpoint.names("chain ")
    # The first release's runs lack a statistic, and go on as they would have there.
    is_old = bool(kept) and not any(name.endswith(FAILED) for name in kept)

    def advance(chain: tuple, block: _Plan) -> tuple[tuple, tuple]:
        chain, (values, stats) = compiled(density, tuning.target_acceptance, chain, block)
        return chain, (values, {x: stats[x] for x in stats if not (is_old and x == FAILED)})

    while True:
        check = functools.partial(review, tuning, "target_acceptance" not in given)
        reviews = {} if is_old or "warmup" in given else dict.fromkeys(REVIEWS, check)
        try:
            return run_chains(advance, starts, plan, run, reviews)
        except Trouble as trouble:
            values, acceptance = trouble.draws.values, trouble.target_acceptance
        tuning = Tuning(
            acceptance, tuning.warmup + values.shape[1] + run.warmup, tuning.retunings + 1
        )
        record(tuning)
        run = run._replace(
            attempt=f", retuned to accept {acceptance:g} after {tuning.warmup - run.warmup}"
        )
        key = run_once(jax.random.fold_in, key, run.chains)  # No chain has that number.
        free = target.unconstrain_draws(np.concatenate(values), host_random(key, 0))
        density, firsts = density.refitted(free.reshape(values.shape), key)
        starts = _chains_from(firsts)


def _chains_from(starts: list[Start]) -> list[tuple[_Chain, PRNGKeyArray]]:
    return [run_once(_start, start, step_size=_FIRST_STEP_SIZE) for start in starts]


def _start(start: Start, *, step_size: float) -> tuple[_Chain, PRNGKeyArray]:
    # The target acceptance rate has no part in the first state.
    tuning = dual_averaging_adaptation(0.5)[0](step_size)
    tuning = tuning._replace(mu=tuning.log_step_size)
    state = hmc.HMCState(start.position, start.log_density, start.gradient)
    return _Chain(state, tuning, _metric_init(len(state.position))), start.key


@Program
def _advance(
    density: Whitened, target_acceptance: float, keyed: tuple[_Chain, PRNGKeyArray], plan: _Plan
) -> tuple[tuple, tuple]:
    (chain, key), kernel = keyed, nuts.build_kernel()
    _, step_update, step_final = dual_averaging_adaptation(target_acceptance, gamma=_DAMPING)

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
        metric = select(now.ends_window, _metric_final(metric), metric)
        values, log_jacobian = density.target.constrain(density.free(state.position))
        ends = info.trajectory_leftmost_state, info.trajectory_rightmost_state
        stats = {
            "lp": state.logdensity - log_jacobian,
            "energy": info.energy,
            "diverging": info.is_divergent,
            FAILED: ~jnp.isfinite(sum(end.logdensity for end in ends)),
            "acceptance_rate": info.acceptance_rate,
            "step_size": step_size,
            "n_steps": info.num_integration_steps,
            "tree_depth": info.num_trajectory_expansions,
        }
        return _Chain(state, tuning, metric), (values, stats)

    chain, output = lax.scan(iterate, chain, plan)
    return (chain, key), output


def _make_plan(run: Run) -> list[_Plan]:
    iteration, warmup = iterations(run).ravel(), run.warmup
    windows = np.zeros((2, len(iteration)), bool)
    windows[:, :warmup] = run_once(build_schedule, num_steps=warmup, initial_buffer_size=_RUN_IN).T
    columns = (column.reshape(-1, BLOCK) for column in (iteration, iteration < warmup, *windows))
    return [_Plan(*block) for block in zip(*columns, strict=True)]
