"""Bootstraps: rebuilt samples have the resampled innovations, and give the right errors."""

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import tsjax as ts
from tsjax.inference.bootstrap import resample

SERIES = ["y", "c"]
MODEL = ts.VAR(SERIES, 2, regressors=["rate"])


@pytest.fixture(scope="module")
def fit(growth):
    return ts.fit(MODEL, growth)


@pytest.mark.parametrize("scheme", ["innovations", "residual", "wild", "block"])
def test_a_vars_samples_are_its_recursion_on_resampled_residuals(fit, scheme):
    boot, p = ts.bootstrap(fit, scheme, replications=3), fit.params
    y, x, residuals = boot.samples[1], fit.regressors.to_numpy(), fit.residuals.to_numpy()
    errors = (
        y[2:]
        - p["intercept"]
        - x[2:] @ p["beta"].T
        - y[1:-1] @ p["ar"][0].T
        - y[:-2] @ p["ar"][1].T
    )
    sources = boot._sources[1, 2:]
    ratios = errors / residuals[sources] / (200 / 194) ** 0.5
    assert_allclose(y[:2], fit.data[:2])
    assert_allclose(ratios, np.sign(ratios[:, :1]) * [1, 1] if scheme == "wild" else 1, 1e-6)
    in_step = np.mean(np.diff(sources) == 1)
    assert_allclose(in_step, {"wild": 1, "block": 5 / 6}.get(scheme, 0), atol=0.04)
    assert_allclose(boot.fits.params["ar"][1], sm.tsa.VAR(y, x).fit(2).coefs, 1e-8)


def test_bands_are_reproducible_wide_and_near_the_asymptotic_ones(growth):
    fit = ts.fit(ts.VAR(SERIES, 2), growth)
    boot, again, other = (ts.bootstrap(fit, seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(boot.samples, again.samples)
    assert not np.array_equal(boot.samples, other.samples)
    assert_allclose(boot.standard_errors()[:10], fit.standard_errors()[:10], 0.12)
    bands = ts.identify(boot).impulse_responses(2)
    assert_allclose(bands.mean, fit.impulse_responses(2), atol=1e-10)
    assert (bands.upper > bands.lower)[1:].all(axis=None)
    expected = sm.tsa.VAR(growth[SERIES]).fit(2).irf(2).stderr(orth=True)
    assert_allclose(bands.std[1:], expected[1:].reshape(2, -1), 0.15)
    assert list(boot.summary(level=0.9)) == ["estimate", "bias", "std_error", "5%", "95%"]


def test_the_wild_bootstrap_gives_whites_errors_and_warns_of_its_bands():
    rng, y = np.random.default_rng(0), np.zeros(1000)
    x = rng.normal(size=1000)
    for t in range(1, 1000):
        y[t] = 0.5 * y[t - 1] + x[t] * (1 + x[t] * rng.normal())
    fit = ts.fit(ts.VAR(1, regressors=["x"]), y, x)
    wild, plain = (ts.bootstrap(fit, scheme) for scheme in ("wild", "residual"))
    robust, usual = (fit.standard_errors(kind)["beta[0,x]"] for kind in ("sandwich", "hessian"))
    assert robust > 1.7 * usual
    assert_allclose(
        [b.standard_errors()["beta[0,x]"] for b in (wild, plain)], [robust, usual], 0.08
    )
    with pytest.warns(ts.TsjaxWarning, match="bands near impact are too narrow"):
        ts.identify(wild)
    with pytest.raises(ts.TsjaxError, match="no valid bands for a set"):
        ts.identify(plain, ts.restrictions.ShockSign("a", 5, 1))


def test_the_filter_finds_the_resampled_innovations_in_a_rebuilt_sample():
    """With gaps, noise that varies over time, and an intercept."""
    rng = np.random.default_rng(0)
    noise = rng.uniform(0.5, 3, (40, 1, 1)) * np.array([[1, 0.5], [0.5, 1]])
    ssm = ts.StateSpace(
        transition=[[0.8]],
        shock_loading=[[1]],
        design=[[1], [2]],
        obs_cov=noise,
        obs_intercept=[3, 4],
    )
    y = np.where(
        rng.uniform(size=(40, 2)) < 0.2, np.nan, ts.simulate(ssm, 40, key=jax.random.key(0))
    )
    (sample,), (sources,) = resample(ssm, y, "innovations", 1, None, 1.0, 0)
    before, after = (np.asarray(ts.filter(ssm, x).standardized_residuals) for x in (y, sample))
    expected = before[sources] - before[np.isfinite(y).all(axis=1)].mean(axis=0)
    assert_allclose(after, expected + 0 * y, atol=1e-9)


@pytest.mark.long
def test_a_state_space_models_errors_are_near_the_hessians_and_keep_what_was_fixed():
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(size=300)) + rng.normal(size=300) + 1000
    x = rng.normal(size=300)
    fit = ts.fit(ts.UnobservedComponents(regressors=["x"]), y + 2 * x, x, fixed={"beta": [2.0]})
    boot = ts.bootstrap(fit, replications=300)
    assert (boot.fits.params["beta"] == 2).all()
    assert_allclose(boot.standard_errors(), fit.standard_errors("sandwich"), 0.15)
    assert (boot.summary()["bias"].abs() < 0.2 * fit.standard_errors()).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "blocks"}, "Did you mean 'block'"),
        ({"block_length": 4}, "for the 'block' scheme"),
        ({"scheme": "block", "block_length": 150}, "from 1 to 100"),
        ({"replications": 10**8}, "replications must be"),
    ],
)
def test_bad_input(fit, options, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.bootstrap(fit, **options)
