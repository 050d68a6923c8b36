import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts
from tests.oracles import dense_loglik
from tsjax.models.columns import match_columns

Y = np.random.default_rng(0).normal(size=(10, 3))


def build(p):
    return ts.StateSpace(
        transition=[[p["phi"]]],
        shock_loading=[[jnp.sqrt(p["variance"])]],
        design=[[1], [2], [3]],
        obs_cov=jnp.diag(jnp.array([p["noise"], 1, p["noise"]])),
    )


MODEL = ts.Model(
    build,
    {"phi": 0.5, "variance": 1, "noise": 1},
    priors={"phi": ts.priors.Normal(0, 1), "noise": ts.priors.Gamma(2, 1)},
    constraints={"phi": ts.Interval(0, 0.9)},
    observables=["a", "b", "c"],
)


def test_omitted_parameters_keep_their_values_and_columns_go_by_name():
    table = pd.DataFrame(Y, columns=["a", "B ", "c"]).iloc[:, ::-1].assign(note="text")
    expected = dense_loglik(build(MODEL.params | {"phi": 0.2}), Y)
    assert_allclose(MODEL.loglik({"phi": 0.2}, table), expected)


def test_log_prior_is_cut_off_but_not_rescaled():
    expected = stats.norm.logpdf(0.5) + stats.gamma.logpdf(1, 4, scale=0.5)
    assert_allclose(MODEL.log_prior(MODEL.params), expected)
    assert MODEL.log_prior({"phi": 0.95}) == -np.inf


def test_nan_inside_the_users_function_gives_minus_infinity_and_zero_gradient():
    value, gradient = jax.value_and_grad(MODEL.loglik)({"variance": -1.0, "phi": 0.5}, Y)
    assert (value, gradient) == (-np.inf, {"variance": 0, "phi": 0})


def test_new_values_and_data_do_not_trace_again(monkeypatch, compilations):
    model = ts.Model(lambda p: build(p), MODEL.params)
    first = model.loglik({"phi": 0.1}, 0.1 * Y)
    compilations.clear()
    monkeypatch.setattr(ts.Model, "_call_build", None)
    monkeypatch.setattr(model._watch, "_call", None)
    assert float(model.loglik({"phi": 0.2}, 0.2 * Y)) != float(first)
    assert not compilations


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"phi": 1.0}, "no stationary distribution"),
        ({"noise": 0.0}, r"Stochastic singularity.*involved: a, c\."),
        ({"noise": np.nan}, "'noise' is not finite"),
        ({"Phi": 0.1}, "Did you mean 'phi'"),
        ({"phi": np.ones(2)}, "jax.vmap"),
        ([0.5, 1, 1], "Expected a dict"),
    ],
)
def test_check_names_the_cause(params, message):
    with pytest.raises(ts.ModelError, match=message):
        MODEL.check(params, Y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"phi": (0, 1)}}, "ts.priors.Normal"),
        ({"constraints": {"nois": ts.Positive()}}, "Did you mean 'noise'"),
        ({"start": {"phi": "high"}}, "must be a number"),
        ({"observables": ["a"]}, "names 1 observables"),
    ],
)
def test_ill_formed_models(options, message):
    with pytest.raises(ts.ModelError, match=message):
        ts.Model(build, MODEL.params, **options).state_space({})


def test_columns_that_differ_only_in_case_are_never_confused():
    assert match_columns(["r", "R", "fed_funds"], ["Fed Funds", "R", "r"]) == [2, 1, 0]
    with pytest.raises(ts.DataError, match="no column 'r'"):
        match_columns(["r", "R"], ["R"])
    with pytest.raises(ts.DataError, match="unclear"):
        match_columns(["gdp"], ["GDP", "Gdp"])
