"""Maximum likelihood and the posterior of VARMA models."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VARMAX

import tsjax as ts
from tests.peers import fit_quietly
from tests.varma import conditional_residuals, simulate, solved
from tsjax.inference.optimize.objective import Objective
from tsjax.inference.optimize.search import finish
from tsjax.inference.starting import likelihood_target
from tsjax.models.varma.roots import across_the_edge, inverse_roots

pytestmark = pytest.mark.filterwarnings("ignore:Estimation of VARMA")

MODEL = ts.VARMA(2, (1, 1), intercept=False)
TRUTH = {
    "ar": np.array([[[0.5, 0.1], [-0.2, 0.4]]]),
    "ma": np.array([[[0.4, -0.1], [0.2, 0.3]]]),
    "cov": np.array([[1, 0.3], [0.3, 1.1]]),
}
SAMPLES = np.array([simulate(MODEL, TRUTH, 120, seed) for seed in range(6)])


def test_a_fit_is_varmaxs_with_its_standard_errors():
    fit, peer = ts.fit(MODEL, SAMPLES[0]), VARMAX(SAMPLES[0], order=(1, 1), trend="n")
    peer.ssm.tolerance = 0
    theirs = fit_quietly(peer, cov_type="approx", pgtol=1e-9, factr=10)
    assert fit.converged
    assert_allclose(fit.loglik, theirs.llf, atol=1e-5)
    assert_allclose(fit.estimates[:8], theirs.params[:8], atol=1e-3)
    assert_allclose(fit.standard_errors()[:8], theirs.bse[:8], 5e-3)
    assert_allclose(fit.forecast(3).mean, theirs.forecast(3), atol=1e-3)


def test_a_batch_agrees_with_single_fits_in_any_units_and_counts_bad_samples():
    units, bad = np.array([1e-6, 1e5]), [0 * SAMPLES[0], np.inf + SAMPLES[0], SAMPLES[0][:, [0, 0]]]
    with pytest.warns(ts.TsjaxWarning, match="3 of 10 fits didn't converge"):
        fits = ts.fit_many(MODEL, np.array([*SAMPLES, units * SAMPLES[0], *bad]))
    for i, y in enumerate(SAMPLES[:3]):
        fit = ts.fit(MODEL, y)
        assert_allclose(fits.loglik[i], fit.loglik, atol=1e-6)
        assert_allclose(fits.standard_errors().iloc[i], fit.standard_errors(), 1e-3)
    assert_allclose(fits.params["ma"][6] / units[:, None] * units, fits.params["ma"][0], atol=1e-4)
    assert fits.estimates.iloc[7:].isna().all(axis=None)
    for (problem,), cause in zip(
        fits.problems[7:], ["is constant", "infinite", "is collinear"], strict=True
    ):
        assert cause in problem


@pytest.mark.long
def test_a_start_that_is_not_invertible_ends_at_the_invertible_image():
    fit = ts.fit(MODEL, SAMPLES[0], start={"ma": [[[2.5, 0], [0, 0.3]]]})
    assert_allclose(fit.estimates, ts.fit(MODEL, SAMPLES[0]).estimates, atol=1e-4)


def test_over_differenced_samples_converge_on_or_inside_the_unit_circle():
    fits = ts.fit_many(
        MODEL, np.diff([simulate(MODEL, TRUTH, 121, seed) for seed in range(10)], axis=1)
    )
    largest = np.abs(inverse_roots(fits.params["ma"])).max(axis=1)
    assert fits.converged.all()
    assert largest.max() <= 1 + 1e-9
    assert np.abs(inverse_roots(-fits.params["ar"])).max() < 1
    warned = [any("unit circle" in text for text in each) for each in fits.problems]
    assert np.array_equal(warned, largest > 0.9999)
    assert sum(warned) >= 5


@pytest.mark.long
def test_a_search_that_runs_off_to_infinity_resumes_beyond_the_edge():
    """The truth has large coefficients, and the start is its neighbour on the edge's other side."""
    design, transition = np.array([[1, 0], [0.5, 0.1]]), np.array([[0.5, 0.3], [-0.2, 0.4]])
    ar = design @ transition @ np.linalg.inv(design)
    truth = {"ar": ar[None], "ma": (design @ [[0.6, 0.1], [0.2, 0.7]] - ar)[None], "cov": np.eye(2)}
    y = simulate(MODEL, truth, 2000, seed=0)
    far = dict(zip(("ar", "ma"), across_the_edge(*truth.values(), 0.5), strict=True))
    target = likelihood_target(MODEL, y, None, "auto", None, truth | far)
    targets = [dataclasses.replace(target, may_restart=flag) for flag in (False, True)]
    ends = [finish(Objective.of(each), np.zeros(11), 10_000) for each in targets]
    assert [end.verdict.converged for end in ends] == [False, True]
    assert ends[1].log_density > ends[0].log_density
    assert_allclose(target.params(ends[1].values)["ar"][0, 0, 1], ar[0, 1], 0.5)


def test_an_unrestricted_model_warns_when_it_is_close_to_unidentified():
    """One series is white noise, so the true Kronecker indices are (1, 0)."""
    truth = {"ar": [[[0.7, 0], [0, 0]]], "ma": [[[0.5, 0], [0, 0]]], "cov": np.eye(2)}
    samples = np.array([simulate(MODEL, truth, 120, seed) for seed in range(10)])
    with pytest.warns(ts.TsjaxWarning) as caught:
        ts.fit(MODEL, samples[0])
    assert any("close to unidentified" in str(each.message) for each in caught)
    problems = ts.fit_many(MODEL, samples).problems
    assert sum(any("unidentified" in text for text in each) for each in problems) >= 8


@pytest.mark.long
def test_restrictions_give_the_fit_of_the_form_that_they_describe():
    final = ts.fit(ts.VARMA(2, form="final_equations"), SAMPLES[1] + 5)

    def scalar(p):
        return [p["ar"][0, 0, 0] - p["ar"][0, 1, 1], p["ar"][0, 0, 1], p["ar"][0, 1, 0]]

    model = ts.VARMA(2, restrictions=scalar)
    fit = ts.fit(model, SAMPLES[1] + 5)
    assert len(fit.estimates) == len(final.estimates) == 10
    assert_allclose(fit.loglik, final.loglik, atol=1e-6)
    assert_allclose(fit.params["ar"][0], final.params["ar"] * np.eye(2), atol=1e-4)
    assert_allclose(fit.standard_errors(), final.standard_errors(), 1e-3)
    with pytest.raises(ts.ModelError, match="follows from the restrictions"):
        ts.fit(model, SAMPLES[1], fixed={"ar[L1,1,1]": 0})


@pytest.mark.long
def test_the_conditional_fit_of_an_echelon_form_minimises_the_residuals_determinant():
    model = ts.VARMA(2, kronecker=(1, 0), intercept=False, conditional=True)
    truth = {
        "contemporaneous": [[1, 0], [-0.8, 1]],
        "ar": [[[0.6, 0], [0, 0]]],
        "ma": [[[0.4, 0.3], [0, 0]]],
    }
    y = simulate(model, truth | {"cov": TRUTH["cov"]}, 150, seed=0)
    fit, names = ts.fit(model, y), model._coefficients

    def log_det(free):
        params = model._parameters.assign(model.params, dict(zip(names, free, strict=True)))
        errors = conditional_residuals(model, params, y)
        return np.linalg.slogdet(errors.T @ errors)[1]

    expected = scipy.optimize.minimize(log_det, np.full(4, 0.1), method="Nelder-Mead", tol=1e-7).x
    assert_allclose(fit.estimates[names], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (SAMPLES[0][:4], "too few observations"),
        (SAMPLES[0] * [1, 0] + 3, "Series 2 of 2 is constant"),
        (SAMPLES[0][:, [0, 0]] * [1, -3], "Series 2 of 2 is collinear"),
        (np.c_[SAMPLES[0][1:, 0], SAMPLES[0][:-1, 0]], "collinear with lags"),
        (SAMPLES[0][:, :1], "for 2 series, but the data have 1"),
    ],
)
def test_data_that_cant_be_fitted(data, message):
    with pytest.raises(ts.DataError, match=message):
        ts.fit(MODEL, data)


@pytest.mark.long
def test_many_starts_find_the_higher_maximum_of_us_levels(macro):
    """VARMAX gives this likelihood at the same parameters."""
    fit = ts.fit(ts.VARMA(2), macro[["realgdp", "realcons"]], starts=8)
    assert_allclose(fit.loglik, -401.842, atol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    "model", [ts.VARMA(2, (1, 0), regressors=["x"]), ts.SARIMAX(regressors=["x"])], ids=repr
)
def test_a_regressors_level_does_not_move_the_posterior_through_the_intercepts_prior(model):
    x = np.random.default_rng(0).normal(size=(120, 1))
    k = getattr(model, "n_series", 1)
    y = SAMPLES[0][:, :k] + x
    low, high = (
        ts.posterior_mode(model, y + shift * np.arange(k), x + shift, progress=False)
        for shift in (0, 1000)
    )
    for name in ("ar", "beta"):
        assert_allclose(high.params[name], low.params[name], atol=0.01)


@pytest.mark.long
def test_nuts_matches_quadrature_over_the_stationary_invertible_region():
    model = ts.VARMA(1, (1, 1), intercept=False)
    y = simulate(model, {"ar": [[[0.6]]], "ma": [[[0.6]]], "cov": [[1]]}, 30, seed=0)
    post = ts.sample(model, y, fixed={"cov": [[1.0]]}, chains=2, draws=1500, progress=False)
    ar, ma = np.meshgrid(*[np.linspace(-0.99, 0.99, 100)] * 2)
    lags = np.abs(np.subtract.outer(range(30), range(30)))

    def log_density(a, m):
        first = (a + m) * (1 + a * m) / (1 - a**2)
        cov = np.where(lags, first * a ** np.maximum(lags - 1, 0), 1 + (a + m) ** 2 / (1 - a**2))
        return stats.multivariate_normal.logpdf(y[:, 0], cov=cov) - (a**2 + m**2) / 2

    weights = np.exp(np.vectorize(log_density)(ar, ma))
    for name, grid in ("ar", ar), ("ma", ma):
        mean = np.average(grid, weights=weights)
        assert_allclose(post.draws[name].mean(), mean, atol=0.02)
        assert_allclose(
            post.draws[name].std(), np.average((grid - mean) ** 2, weights=weights) ** 0.5, 0.1
        )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::tsjax.TsjaxWarning")
def test_draws_under_ties_keep_them_and_stay_in_the_region():
    model = ts.VARMA(2, intercept=False, restrictions=lambda p: p["ma"][0] - p["ma"][0].T)
    post = ts.sample(model, SAMPLES[0], chains=1, draws=150, warmup=100, progress=False)
    assert np.array_equal(post.draws["ma"], post.draws["ma"].mT)
    assert np.abs(inverse_roots(post.draws["ma"][0])).max() < 1
    mean = {name: values.mean(axis=(0, 1)) for name, values in post.draws.items()}
    assert_allclose(sum(solved(model, mean)[:2]), TRUTH["ar"] + TRUTH["ma"], atol=0.25)
