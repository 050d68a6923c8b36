"""Moment estimators in batches. With `-s`, these print the figures in docs/moments.md."""

import time

import jax.numpy as jnp
import pytest

import tsjax as ts

pytestmark = [
    pytest.mark.replication,
    pytest.mark.timeout(3600),
    pytest.mark.filterwarnings("ignore:Of [0-9,]+ replications"),  # The failures are printed.
]


def autocovariances(y):
    return jnp.array([jnp.mean(y[lag:] * y[: len(y) - lag]) for lag in range(4)])


def business_cycle_facts(y):
    growth, hours = (y - y.mean(axis=0)).T
    change = jnp.diff(hours)
    return {
        "std": jnp.log(jnp.array([growth.std(), change.std(), hours.std()])),
        "correlation": jnp.array(
            [jnp.corrcoef(growth[1:], x)[0, 1] for x in (change, growth[:-1], hours[:-1])]
        ),
    }


def moving_average():
    truth = {"ma": [0.5], "variance": 2.0}
    return ts.SARIMAX((0, 0, 1), intercept=False), autocovariances, truth, {}, 1000


def real_business_cycle():
    model = ts.DSGE.from_mod(ts.examples.RBC)
    truth = {name: model.params[name] for name in ("rho_z", "stderr_e_z", "stderr_e_g")}
    fixed = {name: model.params[name] for name in model.estimated if name not in truth}
    return model, business_cycle_facts, truth, fixed, 400


@pytest.mark.parametrize("design", [moving_average, real_business_cycle])
def test_intervals_cover_and_the_j_test_has_its_size(design):
    (model, statistics, truth, fixed, count), began = design(), time.perf_counter()
    system = model.state_space(truth)
    estimator = ts.SimulatedMoments(model, statistics, fixed=fixed, simulations=5, weight_draws=300)
    study = ts.monte_carlo(
        lambda key: ts.simulate(system, 500, key=key),
        {"smm": estimator},
        truth,
        replications=count,
        progress=False,
    )
    table, found = study.summary().dropna(), study.estimates["smm"][study.status["smm"] == 0]
    size = (found["j_p_value"] < 0.05).mean()
    print(f"\n{table[['truth', 'mean', 'std', 'coverage', 'failure_rate']]}")
    print(f"J-test rejections: {size:.3f}, in {time.perf_counter() - began:.0f} s")
    error = (0.05 * 0.95 / count) ** 0.5
    assert (table["failure_rate"] < 0.02).all()
    assert ((table["coverage"] - 0.95).abs() < 0.01 + 3 * error).all()
    assert abs(size - 0.05) < 0.01 + 3 * error
