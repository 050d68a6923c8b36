"""One model object serves JAX's default float32 and the labelled calls' float64, in any order."""

import warnings

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts

CONSTANT = np.array([[0.1]])
PRIORS = {"a": ts.priors.Normal(0, 1)}


def own(p):
    return ts.StateSpace(transition=p["a"] * CONSTANT, shock_loading=CONSTANT, design=[[1]])


@pytest.mark.long(after=2)
@pytest.mark.filterwarnings("ignore:JAX is in 32-bit mode")
@pytest.mark.parametrize(
    "model",
    [
        ts.UnobservedComponents(seasonal=2),
        ts.SARIMAX((1, 1, 1)),
        ts.DynamicFactor(["a", "b"], error_lags=1),
        ts.VARMA(["a", "b"], kronecker=(1, 0), restrictions=lambda p: p["ma"][0, 0] @ [1, 2]),
        ts.BVAR(["a", "b"], prior=ts.Ridge()),
        ts.DSGE.from_mod(ts.examples.SMETS_WOUTERS),
        ts.Model(own, {"a": [0.5]}, priors=PRIORS, constraints={"a": ts.Interval(0, 1)}),
    ],
    ids=repr,
)
def test_both_precisions(model):
    y = np.random.default_rng(0).normal(size=(9, len(model.observables) or 1))

    def density(params):
        return model.loglik(params, y, method="kalman") + model.log_prior(params)

    values = []
    for is_double in (False, True, False):
        with jax.enable_x64(is_double):
            values.append(float(jax.jit(density)(model.params)))
    assert np.isfinite(values).all()
    assert_allclose(values, values[1], 1e-3)
    jax.clear_caches()
    assert_allclose(jax.jit(density)(model.params), values[1], 1e-13)


@pytest.mark.long
@pytest.mark.parametrize("name", ["RBC", "PERMANENT_INCOME", "searched"])
def test_a_dsge_model_serves_pure_and_labelled_calls_in_turn(name, read_model):
    searched = """var y; varexo e; parameters r; r = 0.5; model; y = y(-1)^r*2*exp(e); end;
        initval; y = 3; end; shocks; var e = 0.01; end; varobs y;"""
    model = (
        read_model(searched) if name == "searched" else ts.DSGE.from_mod(getattr(ts.examples, name))
    )
    y = np.random.default_rng(0).normal(size=(9, len(model.observables)))
    with jax.enable_x64(False), warnings.catch_warnings(action="ignore"):
        single = model.solve({}, order=2).hessian, model.loglik({}, y, method="kalman")
        double = ts.solve(model, order=2).solution.hessian, ts.evaluate(model, {}, y).loglik
    assert_allclose(single[0], double[0], 0.02, 1e-3)
    assert_allclose(single[1], double[1], 0.01)
    jax.clear_caches()
    assert_allclose(model.loglik({}, y, method="kalman"), double[1], 1e-12)
