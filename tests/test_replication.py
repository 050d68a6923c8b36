"""Smets-Wouters at full size, as a user runs it: `make replicate`."""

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
    assert main(["demo", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "posterior.csv", index_col=0).loc[dynare["parameters"]]
    published = dynare["posterior_mean_table_6_of_the_askf_paper"]
    assert np.max(np.abs(table["mean"] - published) / table["std"]) < 0.5
    assert table[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert table["r_hat"].max() < 1.01
