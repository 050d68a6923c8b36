"""The comparisons of Tables 5 and 7 in the paper that introduced the augmented steady-state filter.

Table 5 is for the model of Chib and Ramamurthy (2010), and Table 7 for Smets and Wouters (2007).
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

import tsjax as ts
from bench.timing import from_jax, race, require_agreement

POINTS = 50
FILTERS = ("kalman", "chandrasekhar", "univariate", "augmented_steady_state")

# The data-generating parameters of the paper's Table 3.
PERSISTENCE = [0.8, 0.2, 0.75, 0.6, 0.1]
MEANS = [0.2, 1.4, 1.8, 0.1, 0.9, 1, 2, 0.1, 2.2, 1.5]
VARIANCES = [1, 0.3, 1, 0.2, 0.6, 0.5, 1, 1, 0.75, 0.6]
DESIGN = [
    [1, 0, 0, 0, 0],
    [0.5, 1, 0, 0, 0],
    [0.6, 0, 1, 0, 0],
    [0, 0.2, -0.1, 1, 0],
    [-0.2, 0, -0.7, 0, 1],
    [0, 0, -0.4, -0.5, 0],
    [0.3, 0.2, 0, 0, -0.3],
    [-0.5, 0, 0, 0.6, 0],
    [0, -0.5, 0.3, -0.1, 0],
    [0, 0, 0.2, 0, -0.4],
]


def run(rounds: int) -> None:
    rng = np.random.default_rng(0)
    print("\n| Model | Filter | µs a call | Share of Kalman's | Deviation from Kalman, l2 |")
    print("| --- | --- | ---: | ---: | ---: |")

    def generic(spread: float) -> ts.StateSpace:
        persistence, design, variances, means = (
            np.multiply(x, 1 + spread * rng.uniform(-1, 1, np.shape(x)))
            for x in (PERSISTENCE, DESIGN, VARIANCES, MEANS)
        )
        return ts.StateSpace(
            transition=np.diag(persistence),
            shock_loading=np.eye(5),
            design=design,
            obs_cov=variances,
            obs_intercept=means,
        )

    y, systems = (
        ts.simulate(generic(0), 200, key=jax.random.key(0)),
        [generic(0.1) for _ in range(POINTS)],
    )
    compare("10 series, 5 states", ts.loglik, (*FILTERS, "collapsed"), systems, y, rounds)
    compare("Collapsed to 5 series", collapse_then_filter, FILTERS, systems, y, rounds)

    model = ts.DSGE.from_mod(ts.examples.SMETS_WOUTERS)
    data = ts.read_data(ts.examples.US_QUARTERLY)[list(model.observables)]
    points = [
        {name: model.params[name] * rng.uniform(0.99, 1.01) for name in model.priors}
        for _ in range(POINTS)
    ]
    reduced = [model.state_space(point).replace(n_lagged=None) for point in points]
    full = [ts.evaluate(model, point, data).state_space for point in points]
    for systems in (reduced, full):
        name = f"Smets-Wouters, {systems[0].n_states} states"
        compare(name, ts.loglik, FILTERS, systems, data.to_numpy(), rounds)


def collapse_then_filter(ssm: ts.StateSpace, y: jax.Array, method: str) -> jax.Array:
    """Jungbacker and Koopman's transformation, as the paper applies it before each filter."""
    stds = jnp.sqrt(jnp.diagonal(ssm.obs_cov))
    white, (basis, design) = (
        (y - ssm.obs_intercept) / stds,
        jnp.linalg.qr(ssm.design / stds[:, None]),
    )
    kept = white @ basis
    constant = jnp.log(stds).sum() + (ssm.n_series - ssm.n_states) * np.log(2 * np.pi) / 2
    rest = -len(y) * constant - jnp.sum((white - kept @ basis.T) ** 2) / 2
    small = ssm.replace(design=design, obs_cov=jnp.ones(ssm.n_states), obs_intercept=None)
    return rest + ts.loglik(small, kept, method=method)


def compare(
    model: str,
    loglik: Callable,
    methods: Sequence[str],
    systems: Sequence,
    y: np.ndarray,
    rounds: int,
) -> None:
    contenders = [from_jax(m, functools.partial(loglik, method=m), systems, y) for m in methods]
    # The uncollapsed Kalman filter is the reference for every row.
    kalman = np.array([ts.loglik(ssm, y, method="kalman") for ssm in systems])
    seconds = race(contenders, rounds)
    for contender, time in zip(contenders, seconds, strict=True):
        require_agreement(contenders[0], contender, 1e-8)
        deviation = np.linalg.norm(contender.answers - kalman)
        cells = model, contender.name, f"{1e6 * time:,.0f}", f"{time / seconds[0]:.2f}"
        print(f"| {' | '.join(cells)} | {deviation:.0e} |", flush=True)
