"""One fit beside statsmodels: compiled, in a new process, and repeated on other lengths.

Each is at its defaults, which give standard errors. Both run the very same text in every setting.
"""

import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.datasets import co2, macrodata

from bench.processes import timed_script
from bench.scoreboard import Ratio


class Case(NamedTuple):
    ours: str
    module: str
    theirs: str
    order: tuple[str, ...]  # of the parameters in statsmodels
    has_target: bool = True


class Script(NamedTuple):
    setup: str
    fit: str
    forecast: str


REFITS, HORIZON = 20, 8
CASES = {
    "ARIMA": Case(
        "SARIMAX((1, 1, 1), intercept=True)",
        "sarimax",
        "SARIMAX(y, order=(1, 1, 1), trend='c')",
        ("intercept", "ar", "ma", "variance"),
    ),
    "Components": Case(
        "UnobservedComponents(trend=True)",
        "structural",
        "UnobservedComponents(y, 'lltrend')",
        ("irregular_variance", "level_variance", "trend_variance"),
    ),
    "Factor": Case(
        "DynamicFactor(list(y), 1, 2, intercept=False)",
        "dynamic_factor",
        "DynamicFactor(y, 1, 2)",
        ("loadings", "error_variance", "ar"),
    ),
    "Seasonal ARIMA": Case(
        "SARIMAX((0, 1, 1), (0, 1, 1, 12))",
        "sarimax",
        "SARIMAX(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))",
        ("ma", "seasonal_ma", "variance"),
        has_target=False,
    ),
}
READ = "import pandas as pd; y = pd.read_csv('y.csv')\n"


def run(rounds: int) -> list[Ratio]:
    print(
        "\n| One fit | Compiled, ms | statsmodels | Times faster | New process, s | statsmodels "
        f"| Times as long | {REFITS} refits, s | statsmodels | Times faster |\n| --- |"
        + " ---: |"
        * 9
    )
    ratios = []
    for (name, case), y in zip(CASES.items(), _data(), strict=True):
        ours = Script(
            f"import tsjax as ts\nmodel = ts.{case.ours}\n",
            "fit = ts.fit(model, y)\n",
            f"fit.forecast({HORIZON})\n",
        )
        theirs = Script(
            f"from statsmodels.tsa.statespace import {case.module} as sm\n",
            f"fit = sm.{case.theirs}.fit(disp=False)\n",
            f"fit.get_forecast({HORIZON}).conf_int()\n",
        )
        own, peer = _compiled(case, y, ours, theirs, rounds)
        cold, whole = _in_processes(y, ours, theirs, max(3, rounds // 3))
        again, looped = _refits(y, ours, theirs)
        print(
            f"| {name} | {1e3 * own:.1f} | {1e3 * peer:.0f} | {peer / own:.1f} | {cold:.1f} "
            f"| {whole:.1f} | {cold / whole:.1f} "
            f"| {again:.2f} | {looped:.2f} | {looped / again:.1f} |",
            flush=True,
        )
        if case.has_target:
            ratios.append(Ratio(f"{name} fit, compiled", "statsmodels", peer / own, 5))
            ratios.append(Ratio(f"{name}, new process", "statsmodels", whole / cold, 1 / 3))
        ratios.append(Ratio(f"{name}, {REFITS} refits", "statsmodels", looped / again, 3))
    with tempfile.TemporaryDirectory() as folder:
        floor = [timed_script("import jax, pandas", Path(folder))[0] for _ in range(6)]
    print(f"\nA process that only imports JAX and pandas takes {np.median(floor[1:]):.1f} s.")
    return ratios


def _data() -> list[pd.DataFrame]:
    logs = 100 * np.log(macrodata.load().data[["cpi", "realgdp", "realcons", "realinv", "realdpi"]])
    growth = logs.iloc[:, 1:].diff().dropna()
    carbon = co2.load().data.resample("MS").mean().loc["1965":]
    tables = logs[["realgdp"]], logs[["cpi"]], (growth - growth.mean()) / growth.std(), carbon
    return [table.reset_index(drop=True) for table in tables]


def _compiled(case: Case, y: pd.DataFrame, ours: Script, theirs: Script, rounds: int) -> np.ndarray:
    """Each round has other data, and so other parameters."""
    spaces, seconds = ({"y": y}, {"y": y}), np.empty((rounds + 1, 2))
    for turn in range(rounds + 1):
        for i, (space, (setup, call, _)) in enumerate(zip(spaces, (ours, theirs), strict=True)):
            space["y"] = y + np.random.default_rng(turn).normal(0, 0.01, y.shape)
            with warnings.catch_warnings(action="ignore"):
                exec("" if turn else setup, space)
                began = time.perf_counter()
                exec(call, space)
            seconds[turn, i] = time.perf_counter() - began
        own, peer = (space["fit"] for space in spaces)
        # Scored by statsmodels, whose diffuse start is approximate.
        gain = (
            peer.model.loglike(np.hstack([np.ravel(own.params[x]) for x in case.order])) - peer.llf
        )
        if not (own.converged and gain > -1e-2):
            raise SystemExit(f"The fit of {case.ours} is {-gain:g} below statsmodels'.")
    return np.median(seconds[1:], axis=0)


def _in_processes(y: pd.DataFrame, ours: Script, theirs: Script, rounds: int) -> np.ndarray:
    """A fit, its summary and a forecast, with no cache. The first round only writes bytecode."""
    scripts = [f"{READ}{x.setup}{x.fit}print(fit.summary())\n{x.forecast}" for x in (ours, theirs)]
    with tempfile.TemporaryDirectory() as name:
        y.to_csv(Path(name) / "y.csv", index=False)
        seconds = [[timed_script(x, Path(name))[0] for x in scripts] for _ in range(rounds + 1)]
    return np.median(seconds[1:], axis=0)


def _refits(y: pd.DataFrame, ours: Script, theirs: Script) -> np.ndarray:
    """After one fit and forecast, the total for more of them, each on one more period."""
    spaces, seconds = ({}, {}), np.zeros((REFITS + 1, 2))
    for turn in range(REFITS + 1):
        for i, (space, script) in enumerate(zip(spaces, (ours, theirs), strict=True)):
            space["y"] = y.iloc[: len(y) - 1 - REFITS + turn]
            with warnings.catch_warnings(action="ignore"):
                exec("" if turn else script.setup, space)
                began = time.perf_counter()
                exec(script.fit + script.forecast, space)
            seconds[turn, i] = time.perf_counter() - began
    return seconds[1:].sum(axis=0)
