"""Chapter 3 of the VARMA thesis: how often each estimator fails, on twenty processes."""

import argparse
import functools
import itertools
import warnings

import jax
import numpy as np
import pandas as pd
from jax.tree_util import Partial

import tsjax as ts
from studies.varma_designs import MODELS, VARIANTS, true_params
from studies.varma_published import ESTIMATORS, published


def draw(process: str, periods: int, params: dict, key: jax.Array) -> jax.Array:
    """As in the thesis, the sample's mean is taken out before estimation."""
    y = ts.simulate(MODELS[process].state_space(params), periods, key=key)
    return y - y.mean(axis=0)


def rerun(
    process: str, periods: int, replications: int, with_likelihood: bool = True
) -> pd.DataFrame:
    """A row for each parameter set, in per cent of the replications."""
    model, simulate = MODELS[process], functools.partial(draw, process, periods)
    estimators = {
        name: Partial(functools.partial(model.estimate, estimator=estimator, presample="mean"))
        for name, estimator in ESTIMATORS.items()
    }
    # The thesis judges the subspace estimate itself, not the nearest VARMA of the model's form.
    states = sum(model.kronecker or [1] * model.n_series)
    estimators["CCA"] = Partial(functools.partial(_by_subspace, states))
    rows = {}
    for variant in VARIANTS:
        params = true_params(process, variant)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ts.TsjaxWarning)  # Failures are the subject here.
            study = ts.monte_carlo(
                Partial(simulate, params), estimators, replications=replications, progress=False
            )
            fits = ts.fit_many(model, study.draw_samples()) if with_likelihood else None
        status = study.status
        # The thesis doesn't count an estimate that is invertible but not stationary.
        failed = ~status.isin([ts.Status.OK, ts.Status.NONSTATIONARY])
        shares = {
            "non-invertible": (status == ts.Status.NOT_INVERTIBLE).mean(),
            "failed": failed.mean(),
        }
        if fits is not None:
            shares["ML"] = _likelihood_shares(fits)
        rows[periods, process, variant] = 100 * pd.concat(shares)
    return pd.DataFrame(rows).T.rename_axis(["periods", "process", "variant"])


def _by_subspace(states: int, y: jax.Array) -> ts.Estimate:
    form = ts.subspace(y, states)
    return ts.Estimate({"cov": form.cov}, form.status)


def _likelihood_shares(fits: ts.Fits) -> pd.Series:
    def share(words: str) -> float:
        return float(np.mean([any(words in text for text in each) for each in fits.problems]))

    return pd.Series(
        {
            "converged": fits.converged.mean(),
            "lesser maximum": share("lesser maximum"),
            "unit root": share("root on the unit circle"),
        }
    )


def markdown(results: pd.DataFrame) -> str:
    """Each rate beside the published one. IOLS alone can fail by not converging, so it has two."""
    columns = [("non-invertible", name) for name in ESTIMATORS] + [("failed", "IOLS")]
    own = list(results["ML"].columns) if "ML" in results else []
    head = ["T", "Process", *ESTIMATORS, "IOLS, all", *(f"ML {name}" for name in own)]
    lines = [head, ["---"] * 2 + ["---:"] * (len(head) - 2)]
    for (periods, process, variant), row in results.iterrows():
        theirs = published(periods, process, variant)
        rates = [f"{row[column]:.1f} ({theirs[column]:.1f})" for column in columns]
        lines.append(
            [str(periods), f"{process} {variant}", *rates, *(f"{row['ML', x]:.1f}" for x in own)]
        )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.varma_estimators", description=__doc__)
    parser.add_argument("--process", choices=list(MODELS), action="append", help="default: all")
    parser.add_argument("--periods", choices=[100, 200], type=int, action="append")
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--skip-ml", action="store_true", help="which takes most of the time")
    options = parser.parse_args()
    parts = []
    for periods, process in itertools.product(
        options.periods or [100, 200], options.process or MODELS
    ):
        parts.append(rerun(process, periods, options.replications, not options.skip_ml))
        print(markdown(parts[-1]), end="\n\n", flush=True)
    results = pd.concat(parts)
    print(
        "Other failures, at most:",
        (results["failed"] - results["non-invertible"]).max().round(1).to_dict(),
    )
    if not options.skip_ml:
        print(f"Maximum likelihood converged in at least {results['ML', 'converged'].min():.1f}%.")


if __name__ == "__main__":
    main()
