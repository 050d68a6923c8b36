"""Particle samplers at full size. With `-s`, these print the figures in docs/benchmarks.md."""

import time

import arviz
import jax
import numpy as np
import pytest

import tsjax as ts
from tests.conftest import REFERENCE

pytestmark = [
    pytest.mark.replication,
    pytest.mark.timeout(3600),
    pytest.mark.filterwarnings("ignore::tsjax.errors.TsjaxWarning"),  # They are printed.
]


def timed(model, data, sampler):
    began = time.perf_counter()
    posterior = ts.sample(model, data, sampler=sampler, progress=False)
    seconds = time.perf_counter() - began
    print(f"\n{sampler}: {seconds:.0f} s, {posterior.n_particles} particles")
    print(posterior, *posterior.problems, sep="\n")
    return posterior


def test_the_two_volatility_samplers_agree_on_returns(returns):
    mixture, particle = (
        timed(ts.StochasticVolatility(), returns["2007":"2009"], x) for x in ("gibbs", "metropolis")
    )
    for name, first in mixture.draws.items():
        second = particle.draws[name]
        gap = (first.mean() - second.mean()) / np.hypot(
            arviz.mcse(first), arviz.mcse(second)
        ).item()
        print(f"{name}: a gap of {gap:.1f} errors")
        assert abs(gap) < 3
        assert 0.85 < first.std() / second.std() < 1.18


def test_a_second_order_model_is_recovered():
    model = ts.DSGE.from_mod(REFERENCE / "models" / "risky_rbc.mod")
    y = np.asarray(ts.simulate(model.solve({}, order=2), 150, key=jax.random.key(0)))
    posterior = timed(model, y, "metropolis")
    assert posterior.summary()["r_hat"].max() < 1.05
    for name, draws in posterior.draws.items():
        lower, upper = np.quantile(draws, [0.025, 0.975])
        print(f"{name}: {model.params[name]} against {lower:.4f} to {upper:.4f}")
        assert lower < model.params[name] < upper
