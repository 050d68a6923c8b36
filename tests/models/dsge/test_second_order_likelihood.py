"""Estimation at the second order, where the likelihood takes particles."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts
from tests.conftest import REFERENCE
from tests.quadrature import on_grid
from tsjax.cli.main import main

KEY = jax.random.key(0)
RBC = REFERENCE / "models" / "risky_rbc.mod"
# Its pruned solution is exact: x is an autoregression, and y a quadratic in it.
QUADRATIC = """
var x y; varexo e; parameters rho; rho = 0.6;
model; x = rho*x(-1) + e; y = 1 + x + 0.2*x^2; end;
steady_state_model; y = 1; end;
shocks; var e; stderr 0.5; var y; stderr 0.4; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
varobs y; estimation(order=2);
"""
Y = np.array([np.nan, 1.4, 2.3, 0.6, np.nan, 0.2, 1.1])


@pytest.mark.long
def test_the_likelihood_is_that_of_quadrature(read_model):
    model, x = read_model(QUADRATIC), np.linspace(-5, 5, 400)
    densities = stats.norm.pdf(Y[:, None], 1 + x + 0.2 * x**2, 0.4)
    exact = on_grid(
        x, stats.norm.pdf(x, 0, 0.625), stats.norm.pdf(x, 0.6 * x[:, None], 0.5), densities
    )
    found = ts.evaluate(model, {}, Y, n_particles=5000)
    assert abs(found.loglik - exact.loglik) < 3.5 * found.loglik_error < 0.02
    assert_allclose(found.smooth().mean["x"], exact.smoothed @ x, atol=0.05)
    options = {"key": KEY, "n_particles": 50_000}
    assert_allclose(ts.loglik(model.solve({}, order=2), Y, **options), exact.loglik, atol=0.03)
    with pytest.raises(ts.ModelError, match="linear systems only"):
        found.moments()


def test_with_small_shocks_it_is_the_first_order_likelihood():
    second, first = (ts.DSGE.from_mod(RBC, estimation={"order": order}) for order in (2, 1))
    small = {name: value / 1000 for name, value in second.params.items() if "stderr" in name}
    y = ts.simulate(first.state_space(small), 30, key=KEY)
    exact, system = first.loglik(small, y, method="kalman"), second.state_space(small)
    assert_allclose(ts.loglik(system, y, key=KEY, n_particles=20_000), exact, atol=0.1)
    assert_allclose(ts.loglik(system, y, method="unscented"), exact, atol=0.03)


@pytest.mark.long
def test_the_command_line_estimates_it_by_particle_marginal_metropolis(tmp_path, capsys):
    (tmp_path / "m.mod").write_text(QUADRATIC)
    pd.DataFrame({"y": Y}).to_csv(tmp_path / "y.csv", na_rep="NA", index=False)
    files = [str(tmp_path / "m.mod"), str(tmp_path / "y.csv"), "--particles", "50"]
    assert (
        main(["estimate", "--no-cache", *files, "--method", "nuts", "--out", str(tmp_path / "no")])
        == 1
    )
    assert "noisy particle estimate" in capsys.readouterr().err
    assert (
        main(["estimate", "--no-cache", *files, "--draws", "200", "--out", str(tmp_path / "out")])
        == 0
    )
    assert "Log data density (importance)" in capsys.readouterr().out
    assert 0.3 < pd.read_csv(tmp_path / "out" / "draws.csv")["rho"].mean() < 0.6


def test_what_the_second_order_cannot_observe_is_refused(read_model):
    model = read_model(
        QUADRATIC.replace("varobs y;", "varobs y; observation_trends; y (rho); end;")
    )
    with pytest.raises(ts.ModelError, match="for the first order only"):
        ts.evaluate(model, {}, Y)
