"""One small result of each kind. As a program, it writes the samples of the current format."""

import json
import os
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import tsjax as ts
from tsjax.report.saved.container import VERSION

FOLDER = Path(__file__).parent / "reference" / "saved"
DATA = ts.read_data(ts.examples.US_QUARTERLY)[["inflation", "fed_funds"]].iloc[:40]


def noise(scale=1.0, params=None, **options):
    """A model with code of its own."""

    def build(p):
        loading = [[scale * jnp.sqrt(p["variance"])]]
        return ts.StateSpace(
            transition=[[0]], shock_loading=loading, design=[[1]], obs_intercept=p["mean"]
        )

    return ts.Model(
        build,
        params or {"mean": [1.0], "variance": 1.0},
        constraints={"variance": ts.Positive()},
        observables=["inflation"],
        labels={"mean": ["a/b"]},
        **options,
    )


def results():
    var, dsge = ts.VAR(DATA.columns), ts.DSGE.from_mod(ts.examples.RBC.name)
    fit, small = ts.fit(var, DATA), {"chains": 2, "draws": 20, "progress": False}
    posterior = ts.sample(ts.BVAR(DATA.columns), DATA, seed=7, **small)
    bootstrap = ts.bootstrap(fit, replications=10)
    draw = jax.tree_util.Partial(lambda key: jax.random.normal(key, (5,)))
    return {
        "arima": ts.fit(ts.SARIMAX((1, 0, 0)), DATA["inflation"]),
        "own": ts.fit(noise(), DATA),
        "threshold": ts.fit(ts.ThresholdAR(grid=5), DATA["inflation"]),
        "posterior": posterior,
        "mode": ts.posterior_mode(ts.BVAR(DATA.columns, prior=ts.Ridge(10.0)), DATA),
        "bootstrap": bootstrap,
        "structural": ts.identify(bootstrap),
        "dynamics": ts.solve(dsge, order=2),
        "gmm": ts.gmm(lambda p, y: y.values - p["mean"], {"mean": 0.0}, DATA),
        "study": ts.monte_carlo(draw, {"mean": jnp.mean}, 0.0, replications=10, progress=False),
        "selection": ts.select_lags(DATA, 2),
        "predictive": posterior.predictive_check(draws=5),
        "identifiability": ts.identifiability(noise()),
        "spectrum": ts.spectrum(DATA, frequencies=[0.5, 1]),
        "forecast": fit.forecast(2),
        "summary": fit.summary("hac"),
    }


def numbers(result):
    """Those of its main table."""
    table = next(iter(result.tables().values()))
    return np.nan_to_num(table.select_dtypes("number").to_numpy(float)).ravel().tolist()


if __name__ == "__main__":
    (folder := FOLDER / f"version-{VERSION}").mkdir(parents=True)
    os.chdir(ts.examples.RBC.parent)  # A model keeps its file's name as it was given.
    with warnings.catch_warnings(action="ignore", category=ts.TsjaxWarning):
        made = results()
    for name, result in made.items():
        result.save(folder / f"{name}.nc")
    expected = {name: numbers(result) for name, result in made.items()}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
