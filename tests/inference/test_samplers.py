"""Every sampler on one small model, whose posterior and data density have closed forms."""

import dataclasses
import functools
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import tsjax as ts
from tests.conjugate import PRIORS, Y, build, exact, model
from tsjax.inference import smc

pytestmark = pytest.mark.filterwarnings(
    "ignore:(R-hat|The effective|.*diverged):tsjax.errors.TsjaxWarning"
)

MODEL = model()
SIZES = {"smc": {"draws": 500}, "metropolis": {}, "tailored": {"draws": 400}}
sample = functools.partial(ts.sample, method="kalman", progress=False)


@functools.cache
def posterior(sampler):
    return sample(MODEL, Y, sampler=sampler, **SIZES[sampler])


@pytest.mark.parametrize("sampler", SIZES)
def test_the_posterior_and_the_data_density_match_closed_forms(sampler):
    found, (log_density, location, variance) = posterior(sampler), exact(Y)
    table, mean = found.summary(), found.draws["z"] * np.sqrt(found.draws["variance"])
    assert table["ess_bulk"].min() > 800
    assert stats.kstest(mean[:, ::4].ravel(), location.cdf).pvalue > 0.001
    assert stats.kstest(found.draws["variance"][:, ::4].ravel(), variance.cdf).pvalue > 0.001
    density = found.data_density()
    assert density.error < 0.05
    assert abs(density.value - log_density) < 3 * density.error
    assert (density.prior_mass, density.unscaled) == (1, density.value)
    last = {name: x[-1, -1] for name, x in found.draws.items()}
    lp = MODEL.loglik(last, Y, method="kalman") + MODEL.log_prior(last)
    assert_allclose(found.sample_stats["lp"][-1, -1], lp)


@pytest.fixture
def without_a_bridge(monkeypatch):
    def refuse(*_):
        raise ts.TsjaxError

    monkeypatch.setattr(smc, "density_from_draws", refuse)


@pytest.mark.usefixtures("without_a_bridge")
def test_smc_reports_a_bridge_where_it_has_one_and_else_its_own_data_density(monkeypatch):
    own = sample(MODEL, Y, sampler="smc", **SIZES["smc"]).data_density()
    assert own.method == "smc"
    assert abs(own.value - exact(Y)[0]) < 3 * own.error < 0.15
    monkeypatch.undo()
    reported = posterior("smc").data_density()
    assert reported.method == "bridge"
    assert reported.error < own.error
    assert abs(reported.value - exact(Y)[0]) < 3 * reported.error < 0.05


@pytest.mark.long
def test_the_data_density_of_smc_with_many_parameters():
    """In this regression, SMC's own estimate is often low by a half or more."""
    random = np.random.default_rng(0)
    x = random.normal(size=(60, 36))
    y = x @ random.normal(size=36) + 0.3 * random.normal(size=60)

    def regression(p):
        mean = (x @ p["b"])[:, None]
        return ts.StateSpace(
            transition=[[0]], shock_loading=[[0.3]], design=[[1]], obs_intercept=mean
        )

    wide = ts.Model(regression, {"b": np.zeros(36)}, priors={"b": ts.priors.Normal(0, 1)})
    expected = stats.multivariate_normal(cov=x @ x.T + 0.09 * np.eye(60)).logpdf(y)
    for seed in range(3):
        found = sample(wide, y, sampler="smc", seed=seed).data_density()
        assert abs(found.value - expected) < 3.5 * found.error < 0.25


def test_metropolis_tunes_its_scale_and_tailored_proposals_are_mostly_accepted():
    assert_allclose(posterior("metropolis").sample_stats["acceptance_rate"].mean(), 0.25, atol=0.05)
    assert posterior("tailored").sample_stats["acceptance_rate"].mean() > 0.8


@pytest.mark.long
@pytest.mark.parametrize("method", ["smc", "bridge"])
def test_the_reported_error_of_smc_is_the_spread_over_seeds(method, request):
    if method == "smc":
        request.getfixturevalue("without_a_bridge")
    runs = [
        sample(MODEL, Y, sampler="smc", draws=32, seed=seed).data_density() for seed in range(20)
    ]
    scores = [(x.value - exact(Y)[0]) / x.error for x in runs]
    assert abs(np.mean(scores)) < 0.7
    assert 0.5 < np.std(scores) < 1.5


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["smc", "metropolis"])
def test_simulation_based_calibration(sampler):
    """Talts et al. (2018): a draw from the prior has a uniform rank in its own data's posterior."""
    random, ranks = np.random.default_rng(0), []
    sizes = {"draws": 60, "chains": 2} | ({"warmup": 20} if sampler == "metropolis" else {})
    for seed in range(60):
        truth = {name: prior.quantile(random.uniform()) for name, prior in PRIORS.items()}
        y = np.sqrt(truth["variance"]) * (truth["z"] + random.normal(size=len(Y)))
        draws = sample(MODEL, y, sampler=sampler, seed=seed, **sizes).draws
        ranks.append([np.mean(draws[name] < value) for name, value in truth.items()])
    for own in np.transpose(ranks):
        assert stats.kstest(own, "uniform").pvalue > 0.01
        assert (
            stats.chisquare(
                np.histogram(own, [0, 0.125, 0.5, 0.875, 1.01])[0], 7.5 * np.array([1, 3, 3, 1])
            ).pvalue
            > 0.01
        )


@pytest.mark.long
def test_smc_weighs_two_distant_modes():
    def squared(p):
        return build({"z": p["root"] ** 2, "variance": 1.0})

    prior, y = ts.priors.Normal(0.3, 1), Y - Y.mean() + 4
    found = sample(
        ts.Model(squared, {"root": 1.0}, priors={"root": prior}), y, sampler="smc", draws=500
    )
    grid = np.linspace(-4, 4, 8001)
    weights = stats.norm.pdf(grid, 0.3) * stats.norm.pdf(y[:, None], grid**2).prod(axis=0)
    assert_allclose(
        np.mean(found.draws["root"] > 0), np.average(grid > 0, weights=weights), atol=0.04
    )
    density = found.data_density()
    assert abs(density.value - np.log(np.trapezoid(weights, grid))) < 3.5 * density.error < 0.3


@pytest.mark.long
def test_prior_mass_without_a_unique_solution_is_measured_and_corrected_for(read_model):
    """x = a x(+1) + e is white noise whatever a is, if it is determinate."""
    cut = read_model(
        "var x; varexo e; parameters a; a = 0.5; model; x = a*x(+1) + e; end; varobs x;"
        "shocks; var e = 1; end; estimated_params; a, 0.5, 0, 10, uniform_pdf, , , -1, 4; end;"
    )
    found = sample(cut, Y, sampler="smc")
    assert found.draws["a"].max() < 1
    for density in (found.data_density(), found._from_draws):
        assert_allclose(density.prior_mass, 0.2, atol=0.015)
        assert_allclose(density.value, stats.norm.logpdf(Y).sum(), atol=4 * density.error + 1e-9)
        assert_allclose(density.unscaled - density.value, np.log(density.prior_mass))


def test_models_are_compared_on_the_same_data_only():
    tight = sample(model(z=ts.priors.Normal(0, 0.1)), Y, sampler="smc")
    table = ts.compare({"tight": tight, "wide": posterior("smc")}, prior={"tight": 3, "wide": 1})
    odds = np.exp(exact(Y, 0.1)[0] - exact(Y)[0]) * 3
    assert_allclose(table.loc["tight", "probability"], odds / (1 + odds), rtol=0.2)
    assert list(table.index) == ["wide", "tight"]
    with pytest.raises(ts.TsjaxError, match="don't explain the same data"):
        ts.compare({"a": tight, "b": sample(MODEL, Y + 1, sampler="smc", draws=20)})
    for methods in [("auto", "whittle"), ("whittle", ts.Whittle((6, 32)))]:
        with pytest.raises(ts.TsjaxError, match="on the same band"):
            ts.compare({str(x): dataclasses.replace(tight, method=x) for x in methods})


def test_predictive_checks_follow_the_predictive_distributions():
    def mean(table):
        return table.iloc[:, 0].mean()

    prior = ts.prior_predictive(MODEL, Y, statistics=mean, draws=400)
    variance = PRIORS["variance"]
    expected = stats.t(variance.nu, 0, np.sqrt(variance.s / variance.nu * (1 + 1 / len(Y))))
    assert stats.kstest(prior.simulated["statistic"], expected.cdf).pvalue > 0.01
    assert_allclose(prior.summary()["p_value"], expected.sf(Y.mean()), atol=0.06)
    later = posterior("smc").predictive_check(draws=200)
    assert later.samples.shape == (200, len(Y), 1)
    assert_allclose(later.simulated["mean(0)"].mean(), exact(Y)[1].mean(), atol=0.1)
    assert len(later.plot().axes) == 3


def test_bands_are_those_of_the_draws():
    found = posterior("smc")
    stds = np.sqrt(found.draws["variance"]).ravel()[::8]
    bands = found.moments(1, level=0.8)
    assert_allclose([bands.lower["std"], bands.upper["std"]], np.quantile(stds, [[0.1], [0.9]]))
    assert_allclose(found.impulse_responses(1).mean.to_numpy(), [[stds.mean()], [0]])


def noisy(p):
    return build({"z": 0.0, "variance": 0.1}).replace(
        obs_intercept=[p["z"]], obs_cov=[p["variance"]]
    )


class Stop(Exception):
    pass


@pytest.mark.long(after=4)
@pytest.mark.parametrize("sampler", ["smc", "metropolis", "tailored", "nuts", "gibbs"])
def test_a_stopped_run_resumes_to_the_same_draws(sampler, tmp_path, monkeypatch):
    options = {"sampler": sampler, "chains": 2, "draws": 80, "checkpoint": tmp_path / "run"}
    options |= {} if sampler == "smc" else {"warmup": 30}
    own = MODEL
    if sampler == "gibbs":  # It needs noise of the series' own.
        own = ts.Model(noisy, MODEL.params, priors=PRIORS)

    def run(stop_after=None, **changes):
        steps = []

        def count(stage, done=0, total=None):
            steps.extend([done] * bool(total))
            if stop_after and len(steps) >= stop_after:
                raise Stop

        monkeypatch.setattr("tsjax.report.progress.silent", count)
        return sample(own, Y, **options | changes), len(steps)

    monkeypatch.setattr("tsjax.inference.checkpoint.SECONDS_BETWEEN_SAVES", 0)
    whole, all_steps = run(checkpoint=None)
    with pytest.raises(Stop):
        run(stop_after=2)
    again, steps_left = run()
    assert 0 < steps_left < all_steps
    for name, values in (whole.draws | whole.sample_stats).items():
        assert_array_equal((again.draws | again.sample_stats)[name], values)


def test_a_checkpoint_serves_its_own_run_only_and_is_never_overwritten(tmp_path):
    path = tmp_path / "run"
    run = functools.partial(sample, sampler="metropolis", draws=40, checkpoint=path)
    short = run(MODEL, Y)
    assert_array_equal(run(MODEL, Y, draws=100).draws["z"][:, :40], short.draws["z"])
    kept = path.read_bytes()
    others = {
        "other data": lambda: run(MODEL, Y + 1e-9),
        "another model": lambda: run(model(z=ts.priors.Normal(0, 1.01)), Y),
        "seed=0, not 1": lambda: run(MODEL, Y, seed=1),
        "sampler='metropolis', not 'smc'": lambda: run(MODEL, Y, sampler="smc"),
    }
    for message, other in others.items():
        with pytest.raises(ts.TsjaxError, match=message):
            other()
    assert path.read_bytes() == kept
    for content in (kept[:-100], b"notes"):
        path.write_bytes(content)
        with pytest.raises(ts.TsjaxError, match="not a checkpoint, or is damaged"):
            run(MODEL, Y)
        assert path.read_bytes() == content


@pytest.mark.long
def test_a_process_on_two_devices_is_killed_and_resumed(tmp_path):
    path, command = tmp_path / "run", [sys.executable, "-m", "tests.conjugate"]
    with subprocess.Popen([*command, str(path), "pause"], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"paused on 2 devices\n"
        process.kill()
    assert np.load(path)["cloud/stage"] == 1
    subprocess.run([*command, str(path)], check=True)
    whole = sample(MODEL, Y, sampler="smc", draws=20, checkpoint=tmp_path / "whole")
    assert_allclose(np.load(path)["cloud/free"], np.load(tmp_path / "whole")["cloud/free"], 1e-8)
    assert whole.sampler == "smc"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "smc", "warmup": 100}, "warmup is not for the sampler 'smc'"),
        ({"thin": 5}, "only for: metropolis"),
        ({"sampler": "metropolis", "thin": 0}, "thin must be a whole number"),
    ],
)
def test_options_of_another_sampler_are_refused(options, message):
    with pytest.raises(ts.TsjaxError, match=message):
        sample(MODEL, Y, **options)


@pytest.mark.long
def test_a_joint_constraint_has_its_prior_mass_measured(growth):
    """An AR(2) is stationary in a triangle, and the data density is a sum over a grid of it."""
    y = growth["y"].to_numpy()[:40]
    ar = ts.SARIMAX((2, 0, 0), intercept=False, priors={"ar": ts.priors.Uniform(lower=-2, upper=2)})
    found = sample(ar, y, sampler="smc", fixed={"variance": 1.0})
    grid = np.stack(np.meshgrid(*[np.linspace(-1.99, 1.99, 200)] * 2), axis=-1).reshape(-1, 2)
    grid = grid[(np.abs(grid[:, 0]) < 1 - grid[:, 1] - 1e-9) & (grid[:, 1] > -1)]
    logliks = jax.vmap(lambda x: ar.loglik({"ar": x, "variance": 1.0}, y, method="kalman"))(grid)
    expected = special.logsumexp(logliks) + np.log(0.02**2 / 16)
    for density in (found.data_density(), found._from_draws):
        assert_allclose(density.prior_mass, 1 / 4, atol=0.03)
        assert_allclose(density.unscaled, expected, atol=0.3)


# One draw of this loose prior has a root of 15, at which rounding may defeat the smoother.
@pytest.mark.long
@pytest.mark.filterwarnings("ignore:1 of 50 draws give no finite sample")
def test_a_bvar_has_a_data_density_and_a_prior_predictive(growth):
    data = growth[["y", "c"]].iloc[:20]
    prior = ts.priors.Gamma(5, 2)
    bvar = ts.BVAR(["y", "c"], prior=ts.Minnesota(prior, own_lag=0))
    grid = np.linspace(0.05, 20, 400)
    densities = jax.vmap(lambda x: bvar.log_data_density({"tightness": x}, data))(grid)
    expected = special.logsumexp(densities + prior.log_density(grid)) + np.log(0.05)
    found = sample(bvar, data, sampler="smc").data_density()
    assert_allclose(found.value, expected, atol=4 * found.error)
    given = sample(bvar, data, fixed={"tightness": grid[99]}, draws=20).data_density()
    assert (given.value, given.method) == (pytest.approx(densities[99]), "exact")
    check = ts.prior_predictive(bvar, data, fixed={"tightness": 5.0}, draws=50)
    assert 0.05 < check.summary().loc["std(y)", "p_value"] < 0.95
