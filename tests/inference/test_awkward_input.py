"""Bad values are refused by name, and awkward samples leak no warning of NumPy's."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from arch.data import frenchdata

import tsjax as ts
from tsjax import precision
from tsjax.inference.optimize.local import local_maxima
from tsjax.inference.optimize.objective import Objective
from tsjax.inference.starting import likelihood_target

AR, Y = ts.SARIMAX((2, 0, 0)), np.random.default_rng(0).normal(size=40)


@pytest.mark.parametrize("argument", ["fixed", "start"])
@pytest.mark.parametrize(
    ("given", "label"),
    [
        ({"intercept": np.nan}, "intercept"),
        ({"ar": [0.1, np.nan]}, r"ar\[L2\]"),
        ({"ar[L1]": np.inf}, r"ar\[L1\]"),
        ({"variance": np.inf}, "variance"),
    ],
)
def test_a_value_that_is_not_finite_is_refused_at_once(argument, given, label):
    for call in (ts.fit, ts.posterior_mode, ts.sample, ts.fit_many):
        with pytest.raises(ts.ModelError, match=f"^{argument}= gives '{label}' the value"):
            call(AR, Y[None, :, None] if call is ts.fit_many else Y, **{argument: given})


def test_so_is_one_for_a_model_that_has_no_search():
    with pytest.raises(ts.ModelError, match="gives 'threshold' the value nan"):
        ts.fit(ts.ThresholdAR(), Y, fixed={"threshold": np.nan})
    with pytest.raises(ts.ModelError, match="gives 'tightness' the value nan"):
        ts.sample(ts.BVAR(1), Y, fixed={"tightness": np.nan})


def test_only_the_users_float64_arrays_are_warned_of_in_float32(monkeypatch):
    warned, y = [], [1.0, 0.5, -0.3, 0.2]
    monkeypatch.setattr(precision, "_warn_of_demotion", lambda: warned.append(True))
    model = ts.SARIMAX((1, 1, 0), regressors=["x"])
    with jax.enable_x64(False):
        ssm = ts.StateSpace(transition=[[0.9]], shock_loading=[[1]], design=[[1.0]])
        jax.eval_shape(lambda: (ts.loglik(ssm, y), model.loglik({"ar": [0.3]}, y, y)))
        assert not warned
        for params, data in ({"ar": np.array([0.3])}, y), ({}, np.array(y)):
            jax.eval_shape(lambda: model.loglik(params, data, y))  # noqa: B023
            assert warned.pop()
            warned.clear()


def awkward_samples(series):
    time, ones = np.arange(40.0)[:, None], np.ones(series)
    noise = np.random.default_rng(0).normal(size=(40, series))
    return np.array(
        [
            *(scale * noise for scale in (1, 1e160, 1e-170, 1e80, 1e-80, np.nan)),
            *(x * ones for x in (0 * time, time, time == 7, (-1) ** time)),
            np.where(time == 3, np.inf, noise),
            np.where(time == 9, 1e12, noise),
            np.where(time < 2, noise, np.nan),
            2**time + noise,
        ]
    )


@pytest.mark.long(after=2)
@pytest.mark.parametrize(
    "model",
    [
        ts.SARIMAX((1, 0, 1)),
        ts.VAR(2, 1),
        ts.GARCH(),
        ts.MarkovSwitching(2, switching=["intercept", "variance"]),
        ts.UnobservedComponents(),
        ts.VARMA(2, (1, 1)),
        ts.ARFIMA(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_awkward_samples_give_no_warnings_but_our_own(model):
    samples = awkward_samples(getattr(model, "n_series", 1))
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", ts.TsjaxWarning)
        fits = ts.fit_many(model, samples, max_evaluations=200)
        assert np.isfinite(fits.loglik[0])
        assert all("Change its units" in problems[0] for problems in fits.problems[1:3])
        fits.standard_errors()
        str(fits)
        for y in samples[np.isfinite(fits.loglik)]:
            ts.fit(model, y, max_evaluations=200).standard_errors()


def test_a_search_takes_no_bounded_coordinate_far_beyond_rounding():
    model = ts.MarkovSwitching(3, switching=["intercept", "variance"])
    for first in (96, 579):
        y = frenchdata.load()["Mkt-RF"].to_numpy()[first : first + 240, None]
        target = likelihood_target(model, y, None, "auto", None, None)
        ends = local_maxima(Objective.of(target), target.firsts[None], 10_000)
        furthest = np.abs(np.vstack([ends.free, ends.runners_up[0]]))[:, target.layout.is_bounded]
        assert furthest.max() < 200


@pytest.mark.filterwarnings("ignore::tsjax.TsjaxWarning")
def test_fit_and_fit_many_agree_at_a_kink_which_differences_take_for_curvature():
    def build(p):
        std = 2 + jnp.abs(p["a"] - 0.3)
        return ts.StateSpace(transition=[[0]], shock_loading=[[std]], design=[[1]])

    model = ts.Model(build, {"a": 1.0})
    fit, fits = ts.fit(model, Y), ts.fit_many(model, Y[None, :, None])
    assert (fit.converged, fit.estimates["a"]) == (fits.converged[0], fits.params["a"][0])
    assert not fit.converged
