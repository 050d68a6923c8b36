"""Residuals and states while the data barely tell diffuse states apart, against 300 digits."""

import decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts

DAYS = np.arange(800)
NOISE = np.random.default_rng(0).normal(size=(2, len(DAYS)))
Y = 10 + 0.1 * NOISE[0].cumsum() + 3 * np.sin(2 * np.pi * DAYS / 365.25) + NOISE[1]
PARAMS = {"irregular_variance": 1.0, "level_variance": 0.01}


def daily(**options):
    return ts.UnobservedComponents(seasonal=365.25, fixed_seasonal=True, **options)


def in_many_digits(ssm, y):
    """Errors of prediction and the filtered level, each with its deviation, from a vast prior."""
    exact = np.vectorize(lambda x: decimal.Decimal(float(x)), otypes=[object])
    transition, loading, (design,), ((noise,),) = map(
        exact, (ssm.transition, ssm.shock_loading, ssm.design, ssm.obs_cov)
    )
    found = []
    with decimal.localcontext(prec=300):
        mean, cov = 0 * design, exact(np.eye(len(design))) * decimal.Decimal("1e120")
        state_cov = loading @ loading.T
        for value in exact(y):
            cross = cov @ design
            variance, error = design @ cross + noise, value - design @ mean
            mean, cov = mean + cross * (error / variance), cov - np.outer(cross, cross) / variance
            found.append([error, variance.sqrt(), mean[0], cov[0, 0].sqrt()])
            mean, cov = transition @ mean, transition @ cov @ transition.T + state_cov
    return np.array(found, float).T


@pytest.mark.parametrize(
    ("options", "periods"), [({"trend": "fixed", "harmonics": 4}, 80), ({"harmonics": 10}, 180)]
)
def test_each_number_is_right_or_is_missing_with_the_reason(options, periods):
    found = ts.evaluate(daily(**options), PARAMS, Y)
    with pytest.warns(ts.TsjaxWarning, match="barely tell the diffuse states apart"):
        errors = found.residuals
    error, std, level, level_std = in_many_digits(found.state_space, Y[:periods])
    for values, expected, unit in [
        (errors, error, std),
        (found.standardized_residuals, error / std, 1),
        (found.filter().mean, level, level_std),
    ]:
        values = values.to_numpy()[:, 0]
        gaps = (values[:periods] - expected) / unit
        assert_allclose(gaps[~np.isnan(gaps)], 0, atol=1e-5)
        assert np.isfinite(values[periods - 10 :]).all()
    assert np.isfinite(found.smooth().mean).all(axis=None)


def test_a_series_that_owes_nothing_to_those_states_keeps_its_residuals():
    blurred = daily(harmonics=4).state_space(PARAMS)
    ssm = blurred.replace(
        design=np.vstack([blurred.design, 0 * blurred.design]),
        obs_cov=[1, 4.0],
        obs_intercept=np.zeros(2),
    )
    run = ts.filter(ssm, np.column_stack([Y, NOISE[0]]))
    assert np.isnan(run.standardized_residuals[20, 0])
    assert np.isnan(run.series_cov[20, 0, 0])
    assert_allclose(run.standardized_residuals[:, 1], NOISE[0] / 2)
    assert_allclose(run.series_cov[:, 1, 1], 4)
