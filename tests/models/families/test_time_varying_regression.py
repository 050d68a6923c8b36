import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.statespace.mlemodel import MLEModel

import tsjax as ts
from tests.peers import assert_matches, fit_quietly

MODEL = ts.TimeVaryingRegression(["infl"], observables=["tbilrate"])


class Peer(MLEModel):
    start_params = (0.5, 0.1, 0.01)

    def __init__(self, data):
        super().__init__(data["tbilrate"], k_states=2, initialization="diffuse")
        self["design"] = add_constant(data["infl"]).to_numpy().T[None]
        self["transition"] = self["selection"] = np.eye(2)

    def transform_params(self, free):
        return np.square(free)

    def untransform_params(self, params):
        return np.sqrt(params)

    def update(self, params, **options):
        params = super().update(params, **options)
        self["obs_cov"], self["state_cov"] = params[:1, None], np.diag(params[1:])


@pytest.mark.long
def test_a_drifting_fisher_equation(macro):
    with pytest.warns(ts.TsjaxWarning, match="On a bound.*: variance"):
        fit = ts.fit(MODEL, macro)
    assert_matches(fit, Peer(macro), fit.estimates.to_numpy())
    assert fit.loglik >= fit_quietly(Peer(macro)).llf - 1e-7
    last = fit.smooth().mean.iloc[-1]
    assert_allclose(
        fit.forecast(2, [2, 3]).mean.squeeze(), last["intercept"] + last["infl"] * np.r_[2, 3]
    )

    with pytest.warns(ts.TsjaxWarning, match="effective size|R-hat"):
        posterior = ts.sample(MODEL, macro, chains=1, draws=200, progress=False)
    gaps = (posterior.smooth().mean - fit.smooth().mean) / posterior.smooth().std
    assert gaps.abs().mean(axis=None) < 0.5


def test_without_drift_it_is_least_squares_in_any_units(macro):
    x = macro[["pop", "infl"]] * [1e9, 1e-6]
    fit = ts.fit(ts.TimeVaryingRegression(x, constant=["intercept", *x]), macro["unemp"], x)
    scale = np.array([1, 1e9, 1e-6])
    ols = OLS(macro["unemp"], add_constant(macro[["pop", "infl"]])).fit()
    assert_allclose(fit.params["variance"], ols.scale, 1e-6)
    assert_allclose(fit.filter().mean.iloc[-1] * scale, ols.params, 1e-8)
    assert_allclose(fit.smooth().std.iloc[0] * scale, ols.bse, 1e-6)
    assert_allclose(np.nansum(fit.standardized_residuals**2), 200, 1e-6)


def test_a_regressor_that_repeats_the_intercept_is_named_as_the_cause(macro):
    with pytest.raises(ts.ModelError, match="regressor is zero or repeats others"):
        ts.fit(MODEL, macro.assign(infl=3.0))


@pytest.mark.long
def test_what_collinear_first_rows_rule_out_is_said_and_the_rest_works(macro):
    powers = np.vander(1990 + np.arange(62) / 12, 4, increasing=True)[:, 1:]
    model = ts.TimeVaryingRegression(["t", "t2", "t3"], constant=["intercept", "t", "t2", "t3"])
    fit = ts.fit(model, macro["unemp"][:60], powers[:60])
    expected = np.polyval(np.polyfit(np.arange(60), macro["unemp"][:60], 3), [60, 61])
    assert_allclose(fit.forecast(2, powers[60:]).mean.squeeze(), expected, 1e-5)
    assert "no residuals to check" in str(fit)
    with pytest.raises(ts.TsjaxError, match="Centre and scale"):
        fit.filter()
    centred = ts.fit(model, macro["unemp"][:60], np.vander(np.arange(-30, 30.0), 4, True)[:, 1:])
    assert_allclose(fit.standard_errors("sandwich"), centred.standard_errors("sandwich"), 1e-5)
