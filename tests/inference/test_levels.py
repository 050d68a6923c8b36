"""A constant added to the data changes the intercepts, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from statsmodels.tsa.arima.model import ARIMA

import tsjax as ts

LEVEL = 1e8


def table():
    """On a grid, so that adding the level rounds nothing."""
    e, u, x, z = np.random.default_rng(0).normal(size=(4, 200))
    regime = np.arange(200) // 25 % 2
    y = signal.lfilter([1], [1, -0.6], e) + x
    columns = {
        "plain": y - x,
        "y": y,
        "w": 0.7 * y + u,
        "v": 0.5 * y + z,
        "walk": np.cumsum(u) + e + x,
        "jumps": y + 5 * regime,
        "bursts": e * (1 + 2 * regime) + x,
        "x": x,
        "z": z,
    }
    return pd.DataFrame(columns).mul(2**16).round() / 2**16


DATA, AR = table(), ts.SARIMAX((1, 0, 0))
Y = DATA["plain"].to_numpy()


def mean(params):
    return params["intercept"] / (1 - params["ar"][0])


@pytest.mark.parametrize("level", [1e3, LEVEL, -1e10])
def test_an_autoregression_at_any_level_has_the_same_slope_and_errors(level):
    peer = ARIMA(Y, order=(1, 0, 0)).fit(method="innovations_mle")
    near, far = ts.fit(AR, Y), ts.fit(AR, Y + level)
    assert (far.converged, far.problems) == (True, ())
    assert_allclose([far.params["ar"][0], far.loglik], [peer.params[1], peer.llf], 1e-4)
    assert_allclose(mean(far.params) - level, peer.params[0], atol=1e-3)
    for kind in ("hessian", "opg", "sandwich", "hac"):
        errors = far.standard_errors(kind)
        assert_allclose(errors.iloc[1:], near.standard_errors(kind).iloc[1:], 1e-4)
        assert_allclose(errors["intercept"], abs(level) * errors["ar[L1]"], 1e-2)
        assert_allclose(far.delta(mean, kind).iloc[0, 1], near.delta(mean, kind).iloc[0, 1], 1e-4)
    tests = [
        fit.wald_test({"intercept": 0.5 * shift, "ar": [0.5]}).statistic
        for fit, shift in ((near, 0), (far, level))
    ]
    assert_allclose(*tests, 1e-3)
    assert_allclose(far.forecast(3).mean - level, near.forecast(3).mean, atol=1e-4)


def test_a_batch_centres_each_sample_alone_and_survives_saving(tmp_path):
    samples = np.array([Y + LEVEL, Y, Y - 1e5])[..., None]
    fits, batch = [ts.fit(AR, y) for y in samples], ts.fit_many(AR, samples)
    assert_array_equal(batch.estimates, [fit.estimates for fit in fits])
    assert batch.problems == ((),) * 3
    batch.save(tmp_path / "batch.nc")
    fits[0].save(tmp_path / "fit.nc")
    for kind in ("hessian", "sandwich"):
        expected = [fit.standard_errors(kind) for fit in fits]
        assert_allclose(ts.load(tmp_path / "batch.nc").standard_errors(kind), expected, 1e-5)
        assert_allclose(ts.load(tmp_path / "fit.nc").standard_errors(kind), expected[0])


def test_starts_are_in_the_users_terms():
    fit = ts.fit(AR, Y + LEVEL, starts=2)
    for start in (fit.params, {"ar": [0.1]}, {"intercept": LEVEL / 2, "ar": [0.5]}):
        assert_allclose(ts.fit(AR, Y + LEVEL, start=start).estimates, fit.estimates, 1e-6)
    assert ts.fit(AR, Y + LEVEL, start=fit.params, max_evaluations=1).converged
    held = ts.fit(AR, Y + LEVEL, fixed={"ar": fit.params["ar"]})
    assert_allclose(held.estimates, fit.estimates[["intercept", "variance"]], 1e-6)


X = {"regressors": ["x"]}
FAMILIES = {
    "regression": lambda: ts.SARIMAX((1, 0, 0), (1, 0, 0, 4), observables=["y"], **X),
    "differences": lambda: ts.SARIMAX((0, 1, 1), observables=["walk"], **X),
    "VARMA": lambda: ts.VARMA(["y", "w"], (1, 0), **X),
    "echelon": lambda: ts.VARMA(["y", "w"], kronecker=(1, 0)),
    "VAR": lambda: ts.VAR(["y", "w"], 1, **X),
    "GARCH": lambda: ts.GARCH(observables=["bursts"], **X),
    "ARFIMA": lambda: ts.ARFIMA(observables=["y"], **X),
    "factor": lambda: ts.DynamicFactor(["y", "w", "v"]),
    "components": lambda: ts.UnobservedComponents(observables=["walk"], **X),
    "drifting": lambda: ts.TimeVaryingRegression(["x"], constant=["x"], observables=["walk"]),
    "switching mean": lambda: ts.MarkovSwitching(
        2, 1, switching=["intercept", "beta"], observables=["jumps"], **X
    ),
    "switching intercept": lambda: ts.MarkovSwitching(
        2, 1, form="intercept", transition_regressors=["z"], observables=["jumps"], **X
    ),
    "switching variance": lambda: ts.MarkovSwitching(
        2, switching=["variance"], observables=["bursts"], **X
    ),
    "threshold": lambda: ts.ThresholdAR(observables=["jumps"]),
}


@pytest.mark.long(after=3)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_takes_distant_series_and_regressors(family):
    model, distant = FAMILIES[family](), DATA + LEVEL * np.linspace(1, 3, DATA.shape[1]).round(1)
    near, far = ts.fit(model, DATA), ts.fit(model, distant)
    assert (far.converged, far.problems) == (True, ())
    slopes = [x for x in near.estimates.index if "intercept" not in x]
    assert_allclose(far.loglik, near.loglik, atol=1e-5)
    assert_allclose(far.estimates[slopes], near.estimates[slopes], atol=1e-4)
    assert_allclose(far.standard_errors()[slopes], near.standard_errors()[slopes], 1e-3)
    # The intercepts are right if the likelihood of the data as they came is that maximum.
    found, expected = (ts.evaluate(model, x.params, x.data, x.regressors) for x in (far, near))
    assert_allclose(found.loglik, expected.loglik, atol=1e-4)


def test_where_no_intercept_is_free_to_absorb_a_level_the_data_stay_as_they_are():
    fit = ts.fit(AR, Y + 1e3, fixed={"intercept": 400.0})
    assert_allclose(fit.loglik, AR.loglik(fit.params, Y + 1e3), 1e-10)
    assert_allclose(fit.params["ar"], 0.6, atol=1e-3)


def test_a_search_that_fails_on_distant_data_names_the_cause():
    def build(p):
        return ts.StateSpace(
            transition=[[p["ar"]]], shock_loading=[[1]], design=[[1]], state_intercept=[p["c"]]
        )

    model = ts.Model(build, {"c": LEVEL / 2, "ar": 0.5}, observables=["y"])
    with pytest.warns(ts.TsjaxWarning):
        fit = ts.fit(model, Y + LEVEL, max_evaluations=200)
    assert not fit.converged
    assert "level of series 'y', 1e+08, dwarfs" in fit.problems[-1]
    with pytest.warns(ts.TsjaxWarning):
        fit = ts.fit(ts.SARIMAX((1, 1, 0), intercept=True), np.cumsum(Y + LEVEL))
    assert "drift of a series, 1e+08, dwarfs" in fit.problems[-1]
