"""Exact maximum likelihood for many samples of a bivariate VARMA(1, 1), beside VARMAX."""

import time
import warnings

import numpy as np
from statsmodels.tsa.statespace.varmax import VARMAX

import tsjax as ts
from bench.processes import afresh
from bench.scoreboard import Ratio

PERIODS, COUNT, TURNS = 200, 1000, 5
AR, MA = np.array([[0.5, 0.1], [-0.2, 0.4]]), np.array([[0.4, -0.1], [0.2, 0.3]])
COV = np.array([[1, 0.3], [0.3, 1.1]])
TRUTH = {"ar": AR[None], "ma": MA[None], "cov": COV}


def run(rounds: int) -> list[Ratio]:
    return [Ratio(f"{COUNT:,} VARMA(1,1) fits", "statsmodels", afresh(race), 120)]


def race() -> float:
    """The two take turns: all of tsjax's fits, and then a fifth of statsmodels'."""
    data, model = samples(), ts.VARMA(2, (1, 1), intercept=False)
    ours, theirs, peers = [], [], []
    for part in np.array_split(data, TURNS):
        began = time.perf_counter()
        fits = ts.fit_many(model, data)
        ours.append(time.perf_counter() - began)
        began = time.perf_counter()
        peers += map(_varmax, part)
        theirs.append(time.perf_counter() - began)

    # VARMAX's own figure comes from a filter that stops updating, so both are scored exactly.
    gains = fits.loglik - np.array(list(map(_exact_loglik, data, peers)))
    if not fits.converged.all() or gains.min() < -1e-6:
        raise RuntimeError(f"{fits.converged.sum()} converged; the worst gain is {gains.min():g}.")
    print(f"\n| {COUNT:,} fits | Seconds | ms a fit | Times faster |\n| --- | ---: | ---: | ---: |")
    rows = {"statsmodels": sum(theirs), "tsjax": np.median(ours[1:]), "tsjax, compiling": ours[0]}
    for name, seconds in rows.items():
        cells = f"{seconds:.1f} | {1e3 * seconds / COUNT:.1f} | {sum(theirs) / seconds:.1f}"
        print(f"| {name} | {cells} |")
    print(
        f"\ntsjax's maxima less statsmodels': from {gains.min():.1e} to {gains.max():.1e}",
        flush=True,
    )
    return sum(theirs) / rows["tsjax"]


def samples() -> np.ndarray:
    """Drawn in NumPy, so that no compilation happens before the clock starts."""
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], COV, (COUNT, PERIODS + 100))
    y = shocks.copy()
    for t in range(1, y.shape[1]):
        y[:, t] += y[:, t - 1] @ AR.T + shocks[:, t - 1] @ MA.T
    return y[:, -PERIODS:]


def _varmax(y: np.ndarray) -> np.ndarray:
    """Its defaults, but with no standard errors and no smoothing, which tsjax doesn't do either."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return VARMAX(y, order=(1, 1), trend="n").fit(disp=False, return_params=True)


def _exact_loglik(y: np.ndarray, params: np.ndarray) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return VARMAX(y, order=(1, 1), trend="n", tolerance=0).loglike(params)
