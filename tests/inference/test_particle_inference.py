"""Estimators on a noisy likelihood, against the same on an exact one."""

import warnings

import arviz
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tsjax as ts
from tests import quadrature
from tsjax.inference.mixture_sampler import MIXTURE

pytestmark = pytest.mark.filterwarnings("ignore:(R-hat|The effective):tsjax.errors.TsjaxWarning")

OPTIONS = {
    "params": {"slope": 0.5, "noise": 1.0},
    "constraints": {"slope": ts.Interval(-1, 1), "noise": ts.Positive()},
    "priors": {"slope": ts.priors.Beta(0.5, 0.2), "noise": ts.priors.Gamma(1, 0.5)},
}


def by_functions(p):
    return ts.NonlinearStateSpace(
        transition=lambda x, e: p["slope"] * x + e,
        measurement=lambda x: x,
        n_shocks=1,
        obs_cov=p["noise"][None],
        initial=ts.Initial.known([0.0], [[1 / (1 - p["slope"] ** 2)]]),
    )


def by_matrices(p):
    return ts.StateSpace(
        transition=[[p["slope"]]], shock_loading=[[1.0]], design=[[1.0]], obs_cov=p["noise"][None]
    )


NOISY, EXACT = ts.Model(by_functions, **OPTIONS), ts.Model(by_matrices, **OPTIONS)


@pytest.fixture(scope="module")
def y():
    series = ts.simulate(EXACT.state_space({"slope": 0.7, "noise": 1.5}), 50, key=jax.random.key(3))
    return pd.DataFrame(np.asarray(series), pd.period_range("2000Q1", periods=50, freq="Q"), ["y"])


@pytest.fixture(scope="module")
def posterior_on_a_grid(y):
    """The log data density, and the parameters' means and standard deviations."""
    slopes, noises = np.meshgrid(np.arange(0.005, 1, 0.01), np.arange(0.025, 7, 0.05))
    points = {"slope": slopes.ravel(), "noise": noises.ravel()}
    heights = jax.vmap(lambda p: EXACT.loglik(p, y, method="kalman") + EXACT.log_prior(p))(points)
    weights, values = special.softmax(heights), np.array(list(points.values()))
    mean = values @ weights
    return (
        special.logsumexp(heights) + np.log(0.01 * 0.05),
        mean,
        np.sqrt(values**2 @ weights - mean**2),
    )


def assert_agrees(posterior, names, mean, std):
    for name, centre, spread in zip(names, mean, std, strict=True):
        draws = posterior.draws[name]
        assert abs(draws.mean() - centre) < 3.5 * arviz.mcse(draws) < 0.35 * spread, name
        assert_allclose(draws.std(), spread, 0.15)


@pytest.mark.long
@pytest.mark.parametrize(
    ("sampler", "options"),
    [("metropolis", {"chains": 2, "draws": 1500}), ("smc", {"chains": 4, "draws": 150})],
)
def test_samplers_are_exact_in_spite_of_the_noise(y, posterior_on_a_grid, sampler, options):
    posterior = ts.sample(NOISY, y, sampler=sampler, n_particles=30, progress=False, **options)
    assert_agrees(posterior, ["slope", "noise"], *posterior_on_a_grid[1:])
    density = posterior.data_density()
    assert abs(density.value - posterior_on_a_grid[0]) < 3.5 * density.error < 0.5
    if sampler == "metropolis":
        exact = ts.evaluate(EXACT, dict(zip(NOISY.params, posterior_on_a_grid[1], strict=True)), y)
        assert_allclose(posterior.forecast(2).mean, exact.forecast(2).mean, atol=0.3)
        assert_allclose(posterior.smooth().mean, exact.smooth().mean, atol=0.35)


@pytest.mark.long
def test_a_chain_resumes_with_the_particles_that_it_chose(y, tmp_path):
    options = {"sampler": "metropolis", "chains": 1, "warmup": 20, "progress": False}
    ts.sample(NOISY, y, draws=20, checkpoint=tmp_path / "run", **options)
    resumed = ts.sample(NOISY, y, draws=60, checkpoint=tmp_path / "run", **options)
    unbroken = ts.sample(NOISY, y, draws=60, **options)
    assert (resumed.draws["slope"] == unbroken.draws["slope"]).all()
    assert resumed.n_particles == unbroken.n_particles == 50
    with pytest.raises(ts.TsjaxError, match="n_particles=None, not 1000"):
        ts.sample(NOISY, y, checkpoint=tmp_path / "run", n_particles=1000, **options)


@pytest.mark.long
def test_a_fit_is_within_a_fraction_of_an_error_of_the_exact_one(y):
    found, exact = ts.fit(NOISY, y, n_particles=1000), ts.fit(EXACT, y)
    assert found.converged
    assert (np.abs(found.estimates - exact.estimates) < 0.3 * exact.standard_errors()).all()
    assert_allclose(found.standard_errors(), exact.standard_errors(), 0.15)
    assert_allclose(found.loglik, exact.loglik, atol=0.2)
    assert_allclose(found.forecast(2).upper, exact.forecast(2).upper, atol=0.25)
    assert "Particles" in str(found)
    with pytest.raises(ts.TsjaxError, match="too noisy"):
        found.standard_errors("sandwich")
    assert_allclose(ts.fit(NOISY, y, method="unscented").estimates, exact.estimates, 1e-4)


@pytest.mark.long
def test_a_search_that_is_cut_short_or_flat_says_so(y):
    with pytest.warns(ts.TsjaxWarning, match="stopped short"):
        assert not ts.fit(NOISY, y, n_particles=1000, max_evaluations=1).converged
    idle = ts.Model(by_functions, OPTIONS["params"] | {"idle": 1.0}, fixed=["slope", "noise"])
    with pytest.warns(ts.TsjaxWarning, match="does not curve down along idle"):
        assert ts.fit(idle, y, n_particles=200).standard_errors().isna().all()


@pytest.mark.long
def test_the_chosen_particles_give_the_noise_that_was_asked_for(y):
    chosen = ts.choose_particles(NOISY, {}, y, std=0.2)
    keys = jax.random.split(jax.random.key(7), 200)
    values = jax.vmap(lambda key: NOISY.loglik({}, y, key=key, n_particles=chosen.n_particles))(
        keys
    )
    assert_allclose(values.std(), 0.2, 0.35)
    assert abs(chosen.loglik - EXACT.loglik({}, y, method="kalman")) < 3.5 * chosen.loglik_error


def test_a_collapse_is_reported_with_its_period(y):
    spoilt = y.copy()
    spoilt.loc["2004Q2"] = 60
    with pytest.warns(ts.TsjaxWarning, match="weights collapse in period 2004Q2"):
        assert np.isfinite(ts.evaluate(NOISY, {}, spoilt).loglik)
    spoilt.loc["2004Q2"] = 1e200
    with pytest.raises(ts.ModelError, match="In period 18 of 50: Every particle"):
        ts.evaluate(NOISY, {}, spoilt)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: ts.sample(NOISY, y), "sampler='nuts' follows.*Use sampler='metropolis'"),
        (lambda y: ts.sample(EXACT, y, method="particle"), "noisy particle estimate"),
        (lambda y: ts.sample(ts.StochasticVolatility(), y), "'gibbs', which is the fastest"),
        (lambda y: ts.sample(NOISY, y, sampler="gibbs"), "needs a linear model"),
        (lambda y: ts.fit(EXACT, y, n_particles=100), "for method='particle'"),
        (lambda y: ts.fit(NOISY, y, starts=5), "has one search"),
        (lambda y: ts.fit_many(NOISY, np.stack([y, y])), "needs an exact likelihood"),
        (lambda y: ts.identifiability(NOISY), "linear systems only"),
        (lambda y: ts.choose_particles(NOISY, {}, y, std=0), "std must be"),
        (lambda y: ts.choose_particles(ts.GARCH(), {}, y), "exact filter of its own"),
    ],
)
def test_bad_input(call, message, y):
    with pytest.raises(ts.TsjaxError, match=message):
        call(y)


def test_the_mixture_is_close_to_the_log_of_a_chi_squared():
    (weights, means, variances), x = np.array(MIXTURE).T, np.linspace(-20, 4, 500)
    mixture = stats.norm.pdf(x[:, None], means, np.sqrt(variances)) @ weights
    assert_allclose(mixture, stats.chi2.pdf(np.exp(x), 1) * np.exp(x), atol=5e-4)
    assert_allclose(weights.sum(), 1)


@pytest.mark.long
def test_stochastic_volatility_has_the_likelihood_of_quadrature(returns):
    table = pd.DataFrame({"y": returns[:150], "x": np.sin(np.arange(150))})
    params = {"intercept": 0.1, "beta": [0.2], "level": 0.3, "persistence": 0.9, "variance": 0.1}
    found = ts.evaluate(ts.StochasticVolatility(regressors=["x"]), params, table, n_particles=5000)
    grid, exact = quadrature.volatility(table["y"] - 0.1 - 0.2 * table["x"], 0.3, 0.9, 0.1)
    assert abs(found.loglik - exact.loglik) < 3.5 * found.loglik_error < 0.1
    assert_allclose(found.smooth().mean["log_variance"], exact.smoothed @ grid, atol=0.06)
    upper = [np.interp(0.975, np.cumsum(row) - row / 2, grid) for row in exact.filtered]
    assert_allclose(found.filter().upper["log_variance"], upper, atol=0.2)


@pytest.mark.long
def test_the_mixture_sampler_moves_when_a_regressor_explains_nearly_all(returns):
    x, model = np.sin(np.arange(60)), ts.StochasticVolatility(regressors=["x"])
    options = {"sampler": "gibbs", "chains": 1, "draws": 40, "n_particles": 77, "progress": False}
    posterior = ts.sample(model, returns[:60].to_numpy() + 1e4 * x, x, **options)
    assert posterior.sample_stats["acceptance_rate"].mean() > 0.9
    assert posterior.n_particles == 77


@pytest.mark.long
def test_states_that_depend_on_the_seed_are_warned_of():
    def constants(p):
        """The particles of a state that never moves are only ever thinned out."""
        start = ts.Initial.known(np.zeros(6), np.eye(6))
        parts = {
            "transition": lambda x, e: x,
            "measurement": lambda x: x,
            "obs_cov": np.full(6, 2.0),
        }
        return ts.NonlinearStateSpace(**parts, n_shocks=1, initial=start)

    with warnings.catch_warnings(action="ignore"):
        found = ts.evaluate(ts.Model(constants, {"a": 1.0}), {}, np.ones((300, 6)), n_particles=50)
    with pytest.warns(ts.TsjaxWarning, match="depend on the seed"):
        found.forecast(2)


def test_the_mixture_sampler_is_exact_with_a_gap_a_zero_and_an_outlier(returns):
    y = returns[:60].to_numpy().copy()
    y[[5, 20, 40]] = np.nan, 0, 9
    priors = {"variance": ts.priors.Gamma(0.3, 0.15), "intercept": ts.priors.Beta(0, 0.3, lower=-1)}
    model, fixed = ts.StochasticVolatility(priors=priors), {"level": 0.2, "persistence": 0.8}
    posterior = ts.sample(model, y, sampler="gibbs", fixed=fixed, chains=2, progress=False)
    points = np.reshape(
        np.meshgrid(np.linspace(-0.7, 0.9, 17), np.linspace(0.03, 1.5, 25)), (2, -1)
    )
    heights = np.array(
        [quadrature.volatility(y - m, 0.2, 0.8, v, 80)[1].loglik for m, v in points.T]
    )
    heights += priors["intercept"].log_density(points[0]) + priors["variance"].log_density(
        points[1]
    )
    mean = points @ special.softmax(heights)
    std = np.sqrt(points**2 @ special.softmax(heights) - mean**2)
    assert_agrees(posterior, ["intercept", "variance"], mean, std)
