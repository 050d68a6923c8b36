"""Chapter 2 of the VARMA thesis: long-run restrictions on data from a business-cycle model."""

import argparse
import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.tree_util import Partial

import tsjax as ts
from studies.technology_published import METHODS, PUBLISHED

PERIODS = 180
RBC = ts.DSGE.from_mod(Path(__file__).with_name("rbc.mod"))
_CKM = {"rho": 0.94, "stderr_tax_shock": 0.8, "stderr_technology": 0.568}
_KP = {"rho": 0.993, "stderr_tax_shock": 0.66, "stderr_technology": 1.1738}
CALIBRATIONS = {
    "KP": _KP,
    "KP, sigma 0": _KP | {"sigma": 0.0},
    "KP, sigma 6": _KP | {"sigma": 6.0},
    "CKM": _CKM,
    "CKM, sigma 0": _CKM | {"sigma": 0.0},
    "CKM, sigma 6": _CKM | {"sigma": 6.0},
    "CKM, tax / 2": _CKM | {"stderr_tax_shock": 0.8 / 2},
    "CKM, tax / 3": _CKM | {"stderr_tax_shock": 0.8 / 3},
}
SERIES = ("productivity", "hours")
_VAR, _VARMA = ts.VAR(2, 4), ts.VARMA(2, (2, 1), form="final_ma", intercept=False)


def technology_impact(form: ts.InnovationsForm) -> dict[str, jax.Array]:
    """As in the thesis, an estimate with an explosive root counts like any other."""
    impact = ts.structural_impact(form, ts.restrictions.Cholesky(long_run=True)).value
    return dict(zip(SERIES, impact[:, 0], strict=True))


def true_impact(calibration: str) -> dict[str, float]:
    responses = ts.impulse_responses(RBC.state_space(CALIBRATIONS[calibration]), 0)
    return dict(zip(SERIES, np.asarray(responses[0, :, 0]).tolist(), strict=True))


def _by_var(y: jax.Array) -> dict:
    return technology_impact(_VAR.innovations_form(_VAR.estimate(y).params))


def _by_subspace(y: jax.Array) -> dict:
    return technology_impact(ts.subspace(y - y.mean(axis=0), 2, window=8))


def _by_varma(estimator: str, y: jax.Array) -> dict:
    """By the rule of chapter 3, two-stage least squares stands in for an estimate that fails."""
    own, first = (
        _VARMA.estimate(y - y.mean(axis=0), estimator=x, presample="mean")
        for x in (estimator, "two_stage")
    )
    stands = (own.status == ts.Status.OK) | (own.status == ts.Status.NONSTATIONARY)
    params = jax.tree.map(functools.partial(jnp.where, stands), own.params, first.params)
    return technology_impact(_VARMA.innovations_form(params))


def _draw(params: dict, key: jax.Array) -> jax.Array:
    return ts.simulate(RBC.state_space(params), PERIODS, key=key)


_FUNCTIONS = [_by_var, _by_subspace] + [
    functools.partial(_by_varma, name) for name in ("two_stage", "iterative", "hannan_kavalieris")
]
_ESTIMATORS = dict(zip(METHODS, map(Partial, _FUNCTIONS), strict=True))


def rerun(calibration: str, replications: int = 1000) -> pd.DataFrame:
    """A row a method and series: our figures, the thesis's, and their gaps in standard errors."""
    simulate = Partial(_draw, RBC.params | CALIBRATIONS[calibration])
    study = ts.monte_carlo(
        simulate, _ESTIMATORS, true_impact(calibration), replications=replications, progress=False
    )
    table = study.summary()[["truth", "mean", "std", "rmse"]]
    table["mse"] = (table["rmse"] / table["rmse"]["VAR"]) ** 2
    kurtosis = pd.concat({name: x.kurt() + 3 for name, x in study.estimates.items()})
    # Both studies have Monte Carlo error, and the thesis rounds to two decimals.
    both = (1 / replications + 1 / 1000) * table["std"] ** 2
    variances = {"mean": both, "std": both * (kurtosis.to_numpy() - 1) / 4}
    for place, figure in enumerate(("mean", "std", "mse")):
        table[f"their {figure}"] = [
            PUBLISHED[calibration][SERIES.index(series)][METHODS.index(method)][place]
            for method, series in table.index
        ]
        if figure in variances:
            gap = table[figure] - table[f"their {figure}"]
            table[f"{figure} gap"] = gap / np.sqrt(variances[figure] + 0.01**2 / 12)
    return table


def markdown(results: pd.DataFrame) -> str:
    head = ["Calibration", "Series", "True", *METHODS]
    lines = [head, ["---"] * 2 + ["---:"] * (len(head) - 2)]
    for (calibration, series), rows in results.groupby(level=[0, 2], sort=False):
        cells = [
            "{mean:.2f} ± {std:.2f} ({their mean:.2f} ± {their std:.2f})".format(**row)
            for _, row in rows.iterrows()
        ]
        lines.append([calibration, series, f"{rows['truth'].iloc[0]:.2f}", *cells])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m studies.technology_shocks", description=__doc__
    )
    parser.add_argument("--replications", type=int, default=1000)
    replications = parser.parse_args().replications
    jax.config.update("jax_enable_x64", True)
    results = pd.concat({name: rerun(name, replications) for name in CALIBRATIONS})
    print(f"Mean ± standard deviation, with the thesis's in brackets\n\n{markdown(results)}\n")
    by_method = results.groupby(level=1, sort=False)
    print("Largest gaps to the thesis, in Monte Carlo standard errors")
    print(
        by_method[["mean gap", "std gap"]].agg(lambda gaps: gaps.abs().max()).round(1), end="\n\n"
    )
    print("Mean squared error relative to the VAR's, averaged over the rows")
    print(by_method[["mse", "their mse"]].mean().round(2))


if __name__ == "__main__":
    main()
