"""The likelihood with a tenth of the values missing at random, beside statsmodels' best filter."""

import jax
import numpy as np

import tsjax as ts
from bench.peers import Matrices, statsmodels_filters
from bench.processes import BASELINE, worker
from bench.scoreboard import Ratio
from bench.timing import from_jax, race, require_agreement

STATES, SERIES, PERIODS, POINTS = (3, 6, 10, 15, 20, 30, 50, 100), (1, 3, 10), 200, 5


def run(rounds: int) -> list[Ratio]:
    """Up to 30 states the peer is statsmodels; beyond, the baseline release too."""
    print(
        "\n| States | " + " | ".join(f"{count} series: µs, times faster" for count in SERIES) + " |"
    )
    print("| ---: |" + " ---: |" * len(SERIES))
    worst, gains = {}, []
    for states in STATES:
        row = [measure(states, series, rounds) for series in SERIES]
        print(
            f"| {states} | {' | '.join(f'{1e6 * x:,.0f}; {y:.1f}' for x, y in row)} |", flush=True
        )
        worst[states] = min(ratio for _, ratio in row)
        if states > 30:
            with worker(baseline=True) as pool:
                before = [pool.apply(measure, (states, series, rounds)) for series in SERIES]
            # Each is a ratio to statsmodels in its own minute, so the machine's drift cancels.
            gains += [now[1] / then[1] for now, then in zip(row, before, strict=True)]
    small = min(ratio for states, ratio in worst.items() if states <= 20)
    return [
        Ratio("Gaps, worst cell up to 20 states", "statsmodels", small, 3),
        Ratio("Gaps, worst cell at 30 states", "statsmodels", worst[30], 2),
        Ratio("Gaps, worst larger cell", BASELINE, min(gains), 1),
    ]


def random_system(states: int, series: int, random: np.random.Generator) -> Matrices:
    """Dense and stable, with measurement error."""
    transition = random.normal(size=(states, states))
    return Matrices(
        transition=0.9 * transition / np.abs(np.linalg.eigvals(transition)).max(),
        shock_loading=random.normal(size=(states, min(states, series))) / states**0.5,
        design=random.normal(size=(series, states)),
        obs_intercept=np.zeros(series),
        obs_cov=random.uniform(0.3, 0.7, series),
    )


def sample(periods: int, series: int, missing: float, random: np.random.Generator) -> np.ndarray:
    y = random.normal(size=(periods, series))
    return np.where(random.random(y.shape) < missing, np.nan, y)


def measure(states: int, series: int, rounds: int) -> tuple[float, float]:
    random = np.random.default_rng(0)
    systems = [random_system(states, series, random) for _ in range(POINTS)]
    y = sample(PERIODS, series, 0.1, random)

    def loglik(system: Matrices, y: jax.Array) -> jax.Array:
        # What the portable code finds for itself when the data aren't traced.
        return ts.loglik(ts.StateSpace(**system._asdict()), y, ragged=(PERIODS, 0))

    ours = from_jax("tsjax", loglik, systems, y)
    peers = statsmodels_filters(systems, y, ("conventional", "univariate"))
    for peer in peers:
        require_agreement(ours, peer, 1e-8)
    own, *others = race([ours, *peers], rounds)
    return own, min(others) / own
