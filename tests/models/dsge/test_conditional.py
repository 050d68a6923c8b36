"""`conditional_likelihood`, beside the recursion that defines it."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

import tsjax as ts
from tests.conftest import REFERENCE

# An ARMA(1, 1) with a mean and a trend, which drives a random walk. The shocks are correlated.
MODEL = """var y z; varexo e u; parameters r m; r = 0.8; m = 0.4;
model(linear); y = 2*(1 - r) + r*y(-1) + e + m*e(-1); z = z(-1) + 0.5*(y - 2) + u; end;
shocks; var e; stderr 1; var u; stderr 2; corr e, u = 0.5; end;
varobs y z; observation_trends; y (0.1); end;
estimation(order=1, conditional_likelihood, first_obs=2, presample=3);"""
DATA = pd.DataFrame(np.random.default_rng(0).normal(2, 1, (200, 2)), columns=["y", "z"])


def recovered(m):
    y, z = DATA["y"][1:].to_numpy() - 2 - 0.1 * np.arange(2, 201), DATA["z"][1:].to_numpy()
    e = scipy.signal.lfilter([1, -0.8], [1, m], y)
    return np.c_[e, np.diff(z, prepend=0) - 0.5 * y]


def by_hand(m):
    return scipy.stats.multivariate_normal(cov=[[1, 1], [1, 4]]).logpdf(recovered(m)[3:]).sum()


def test_three_autoregressions():
    with warnings.catch_warnings(action="ignore"):
        model = ts.DSGE.from_mod(REFERENCE / "samples" / "conditional_likelihood.mod")
    at = ts.evaluate(model, model.start)
    y = at.data.to_numpy()
    shocks = y - [0.95, 0.3, 0] * np.vstack([[0, 0, 0], y[:-1]])
    assert_allclose(at.loglik, scipy.stats.norm.logpdf(shocks).sum())
    assert at.loglik == pytest.approx(-125.6759, abs=5e-5)


@pytest.mark.parametrize("m", [0.4, -1, 0, 1.02])
def test_the_shocks_are_recovered_from_the_steady_state(read_model, m):
    at = ts.evaluate(read_model(MODEL), {"m": m}, DATA)
    assert_allclose(at.loglik, by_hand(m), 1e-9)
    assert_allclose(at.smooth("shocks").mean * [1, 2], recovered(m), 1e-7, 1e-7)


@pytest.mark.long
@pytest.mark.parametrize("method", ["auto", "kalman", "square_root"])
def test_the_gradient(read_model, method):
    model, y = read_model(MODEL), DATA[1:]
    slope = jax.grad(lambda m: model.loglik({"m": m}, y, method=method))(0.4)
    assert_allclose(slope, (by_hand(0.4 + 1e-6) - by_hand(0.4 - 1e-6)) / 2e-6, 1e-6)


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("varobs y z", "varobs y", "as many shocks as observed series, and there are 2 for 1"),
        ("var u; stderr 2;", "var u; stderr 2; var z; stderr 1;", "measurement error, and 'z'"),
        ("estimation", "estimated_params; stderr y, 1; end; estimation", "error, and 'y'"),
        ("order=1", "order=2", "is for the first order"),
        ("m = 0.4", "m = 1.5", "not invertible"),
        ("var u; stderr 2; corr e, u = 0.5;", "", "singularity"),
    ],
)
def test_models_whose_shocks_can_not_be_recovered_are_refused(read_model, old, new, error):
    with pytest.raises(ts.ModelError, match=error):
        ts.evaluate(read_model(MODEL.replace(old, new).replace("(linear)", "")), {}, DATA)


def test_gaps_are_refused_and_another_start_is_noticed(read_model):
    with pytest.raises(ts.DataError, match="no gaps, and 'y' is missing in period 5"):
        ts.evaluate(read_model(MODEL), {}, DATA.drop(5).reindex(DATA.index))
    model = read_model(MODEL.replace("order=1", "order=1, lik_init=2"))
    with pytest.warns(ts.TsjaxWarning, match="not where lik_init would"):
        assert_allclose(ts.evaluate(model, {}, DATA).loglik, by_hand(0.4))
