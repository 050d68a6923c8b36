"""Smets-Wouters at full size, as a user runs it: `make replicate`."""

import itertools
import time

import arviz
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tsjax as ts
from tsjax.cli.main import main

pytestmark = pytest.mark.replication


def test_mode_and_laplace_density_match_dynare(smets_wouters, us_data, dynare):
    mode, expected = ts.posterior_mode(smets_wouters, us_data), dynare["posterior_mode"]
    table = mode.summary().loc[dynare["parameters"]]
    assert mode.converged
    assert_allclose(mode.log_posterior, expected["log_posterior"], atol=2e-6, rtol=0)
    assert_allclose(mode.log_data_density, expected["laplace_log_data_density"], atol=0.02, rtol=0)
    # Dynare's search stops a little lower, and its mode is stored to four decimals.
    assert mode.log_posterior >= expected["log_posterior"]
    assert np.all(np.abs(table["mode"] - expected["mode"]) <= 5e-5 + 1e-3 * table["std"])
    assert_allclose(table["std"], expected["standard_deviation"], rtol=0.01)


def test_demo_matches_the_published_posterior(dynare, tmp_path):
    assert main(["demo", "--no-cache", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "posterior.csv", index_col=0).loc[dynare["parameters"]]
    published = dynare["posterior_mean_table_6_of_the_askf_paper"]
    assert np.max(np.abs(table["mean"] - published) / table["std"]) < 0.5
    assert table[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert table["r_hat"].max() < 1.01


@pytest.mark.timeout(3600)
@pytest.mark.filterwarnings("ignore::tsjax.errors.TsjaxWarning")  # They are printed.
def test_smc_nuts_and_metropolis_agree(smets_wouters, us_data):
    """With `-s`, this prints the figures in docs/benchmarks.md."""
    means, densities = {}, {}
    # With its default draws, NUTS may fall short of the effective size that it asks for.
    for sampler, draws in (("nuts", 2000), ("metropolis", None), ("smc", None)):
        began = time.perf_counter()
        posterior = ts.sample(smets_wouters, us_data, sampler=sampler, draws=draws, progress=False)
        densities[sampler], table = posterior.data_density(), posterior.summary()
        errors = [float(arviz.mcse(draws).item()) for draws in posterior.draws.values()]
        means[sampler] = table["mean"][list(posterior.draws)], np.array(errors)
        least = table[["ess_bulk", "ess_tail"]].min(axis=None)
        print(
            f"{sampler}: {time.perf_counter() - began:.0f} s, "
            f"effective size {least:.0f}, R-hat {table['r_hat'].max():.3f}"
        )
        print(densities[sampler], *posterior.problems, sep="\n")
    for pair in itertools.combinations(means, 2):
        (first, first_error), (second, second_error) = map(means.get, pair)
        scores = (first - second) / np.hypot(first_error, second_error)
        print(
            pair,
            f"largest gap {scores.abs().max():.1f} errors, "
            f"root mean square {np.sqrt(np.mean(scores**2)):.2f}",
        )
        # The largest of 108 standard normals exceeds 3.7 one time in forty.
        assert scores.abs().max() < 3.7
        assert abs(densities[pair[0]].value - densities[pair[1]].value) < 2
