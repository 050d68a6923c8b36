"""The mode and the sampler, on a model whose posterior is known in closed form."""

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tsjax as ts
from tsjax.inference.progress import silent
from tsjax.inference.starting import posterior_target
from tsjax.inference.whitening import Whitened, whiten

N = 20
DATA = pd.DataFrame(
    np.random.default_rng(0).normal([3e4, 0], [1e4, 1e-3], (N, 2)),
    pd.period_range("2000Q1", periods=N, freq="Q"),
    ["level", "noise"],
)
TRACES = []


def build(p):
    TRACES.append(p)
    return ts.StateSpace(
        transition=jnp.zeros((2, 2)),
        shock_loading=jnp.diag(jnp.array([1e4, jnp.sqrt(p["variance"])])),
        design=jnp.eye(2),
        obs_intercept=[p["mean"] + p["offset"], 0],
        n_lagged=0,
    )


PRIORS = {"mean": ts.priors.Normal(0, 2e4), "variance": ts.priors.InverseGamma2(2e-6, 1e-6)}


def make_model(priors=PRIORS, **options):
    params = {"mean": 0, "offset": 0, "variance": 1e-5}
    return ts.Model(build, params, priors=priors, observables=DATA.columns, **options)


MODEL = make_model()
PRECISION = N / 1e8 + 1 / 4e8
SHAPE = (PRIORS["variance"].nu + N) / 2
SCALE = (PRIORS["variance"].s + np.sum(DATA["noise"] ** 2)) / 2
EXACT = {
    "mean": stats.norm(DATA["level"].sum() / 1e8 / PRECISION, PRECISION**-0.5),
    "variance": stats.invgamma(SHAPE, scale=SCALE),
}


@pytest.fixture(scope="module")
def posterior():
    with jax.enable_x64(False):
        return ts.sample(MODEL, DATA, seed=1, progress=False)


@pytest.mark.filterwarnings("ignore:(R-hat|The effective):tsjax.errors.TsjaxWarning")
def test_starts_choose_among_modes_and_replace_a_start_that_fails():
    def two_modes(p):
        return ts.StateSpace(
            transition=[[0]], shock_loading=[[1]], design=[[1]], obs_intercept=[p["a"] ** 2]
        )

    prior, y = {"a": ts.priors.Normal(-0.5, 2)}, np.full(10, 4.0)
    model, options = ts.Model(two_modes, {"a": 1.0}, priors=prior), {"method": "kalman"}
    # The roots of the log posterior's slope, 20 a (4 - a^2) - (a + 0.5) / 4.
    higher, _, lower = np.sort(np.roots([-20, 0, 79.75, -0.125]))
    for given, peak in [({}, lower), ({"start": {"a": -1}}, higher), ({"starts": 10}, higher)]:
        assert_allclose(ts.posterior_mode(model, y, **given, **options).params["a"], peak, 1e-5)

    model = ts.Model(two_modes, {"a": 1.0}, priors=prior, constraints={"a": ts.Interval(upper=0)})
    with pytest.raises(ts.ModelError, match="'a' starts at 1"):
        ts.sample(model, y, progress=False, **options)
    found = ts.sample(model, y, start={"a": -1}, sampler="metropolis", progress=False, **options)
    grid = np.linspace(-4, 0, 4001)
    joint = stats.norm.pdf(grid, -0.5, 2) * stats.norm.pdf(4, grid**2) ** 10
    assert_allclose(found.data_density().unscaled, np.log(np.trapezoid(joint, grid)), atol=0.02)
    with pytest.raises(ts.TsjaxError, match="SMC starts from the prior"):
        ts.sample(model, y, start={"a": -1}, sampler="smc")


def test_a_start_leaves_a_parameter_without_a_prior_where_it_is():
    mode = ts.posterior_mode(MODEL, DATA, start={"mean": 1e4, "offset": 5e3})
    assert mode.params["offset"] == 0
    assert_allclose(mode.params["mean"], EXACT["mean"].mean(), 1e-6)
    with pytest.raises(ts.ModelError, match="Did you mean 'mean'"):
        ts.posterior_mode(MODEL, DATA, start={"means": 1e4})
    with pytest.raises(ts.ModelError, match="needs no start"):
        ts.sample(ts.VAR(DATA.columns), DATA, start={"intercept": [0, 0]})
    with pytest.raises(ts.TsjaxError, match="no use for EM"):
        ts.fit(ts.ThresholdAR(), DATA["level"], optimizer="em")


def test_mode_is_in_the_models_own_parameters_whatever_their_units():
    with jax.enable_x64(False):
        mode = ts.posterior_mode(MODEL, DATA, progress=False)
    peak = {"mean": EXACT["mean"].mean(), "variance": SCALE / (SHAPE + 1)}
    stds = [EXACT["mean"].std(), peak["variance"] / np.sqrt(SHAPE + 1)]
    assert mode.converged
    assert mode.params == pytest.approx(peak | {"offset": 0}, rel=1e-6)
    assert_allclose(mode.summary()["std"], stds, 1e-5)
    loglik = stats.norm.logpdf(DATA, [peak["mean"], 0], [1e4, peak["variance"] ** 0.5]).sum()
    assert_allclose(mode.loglik, loglik)
    assert_allclose(
        mode.log_data_density - mode.log_posterior, np.log(2 * np.pi * np.prod(stds)), 1e-5
    )


def test_an_unfinished_search_is_not_called_converged():
    with pytest.warns(ts.TsjaxWarning, match="stopped short|does not curve down"):
        mode = ts.posterior_mode(MODEL, DATA, max_evaluations=1, progress=False)
    assert not mode.converged
    assert np.isnan([mode.log_data_density, *mode.standard_errors()]).all()


def test_a_mode_on_a_bound_gets_no_standard_error():
    model = make_model(constraints={"mean": ts.Interval(upper=1e4)})
    with pytest.warns(ts.TsjaxWarning, match="On a bound.*: mean"):
        mode = ts.posterior_mode(model, DATA, progress=False)
    assert mode.converged
    assert_allclose(mode.params["mean"], 1e4, 1e-6)
    assert mode.standard_errors().isna().tolist() == [True, False]
    assert np.isnan(mode.log_data_density)


def test_a_flat_direction_is_named():
    flat = ts.priors.Uniform(0, 1e5)
    with pytest.warns(ts.TsjaxWarning, match="along mean, offset"):
        mode = ts.posterior_mode(make_model(PRIORS | {"mean": flat, "offset": flat}), DATA)
    assert not mode.converged


def test_draws_follow_the_exact_posterior(posterior):
    summary = posterior.summary()
    for name, exact in EXACT.items():
        draws, size = posterior.draws[name], summary.loc[name, "ess_tail"]
        assert (draws.shape, draws.dtype) == ((4, 1000), np.float64)
        assert stats.kstest(draws.ravel(), exact.cdf).statistic < 1.95 / np.sqrt(size)
        assert abs(summary.loc[name, "mean"] - exact.mean()) < 4 * exact.std() / np.sqrt(size)
    assert posterior.problems == ()


@pytest.mark.filterwarnings("ignore:R-hat")
def test_a_seed_fixes_each_chain_and_new_data_do_not_compile_again(posterior):
    traces = len(TRACES)
    with pytest.warns(ts.TsjaxWarning, match="effective size is below 400"):
        again, other = (
            ts.sample(MODEL, data, seed=1, chains=1, draws=33, progress=False)
            for data in (DATA.to_numpy(), 2 * DATA)
        )
    assert_array_equal(again.draws["mean"], posterior.draws["mean"][:1, :33])
    assert other.draws["mean"].mean() > 1.5 * again.draws["mean"].mean()
    assert len(TRACES) == traces + 2  # Each call only looks whether the function has changed.


def test_a_very_vague_prior_does_not_distort_the_draws():
    model = make_model(PRIORS | {"mean": ts.priors.Normal(0, 1e17)})
    table = ts.sample(model, DATA, progress=False).summary()
    assert_allclose(table["std"], [1e4 / N**0.5, EXACT["variance"].std()], 0.1)


def test_no_chain_starts_far_out_in_the_tails():
    target, _ = posterior_target(MODEL, DATA.to_numpy(), None, "auto", None)
    density = Whitened(target, *whiten(target, silent))
    too_wide = Whitened(density.target, density.centre, 30 * density.factor)
    heights = [start.log_density for start in too_wide.draw_starts(jax.random.key(0), 10)]
    assert max(heights) - min(heights) < 12


def test_a_fixed_parameter_leaves_the_posterior():
    mode = ts.posterior_mode(MODEL, DATA, fixed={"mean": 7}, progress=False)
    assert (list(mode.estimates.index), mode.params["mean"]) == (["variance"], 7)


def test_to_arviz(posterior):
    exported = posterior.to_arviz()
    assert_array_equal(exported.posterior["mean"], posterior.draws["mean"])
    assert int(exported.sample_stats["diverging"].sum()) == posterior.divergences
    assert_allclose(arviz.ess(exported)["mean"], posterior.summary().loc["mean", "ess_bulk"])


def test_the_report_states_the_sample(posterior):
    assert "Sample: 20 periods, 2000Q1 to 2004Q4." in str(posterior)


def test_a_named_series_is_matched_like_a_column():
    with pytest.raises(ts.DataError, match="no column 'level'"):
        ts.evaluate(ts.SARIMAX((1, 0, 0), observables=["level"]), {}, DATA["noise"])


@pytest.mark.parametrize("call", [ts.fit, ts.sample, ts.posterior_mode])
def test_a_var_refuses_a_likelihood_that_it_would_ignore(call):
    model = (ts.VAR if call is ts.fit else ts.BVAR)(DATA.columns)
    with pytest.raises(ts.ModelError, match="exact likelihood"):
        call(model, DATA, method=ts.Whittle((2, 12)))


def test_an_export_never_replaces_a_workbook(posterior, tmp_path):
    (path := tmp_path / "us.XLSX").write_text("data")
    with pytest.raises(ts.TsjaxError, match="End the name in"):
        posterior.to_csv(path)
    assert path.read_text() == "data"


def test_plots_show_the_draws(posterior):
    panels = posterior.plot_prior_posterior().axes
    assert [axes.get_title() for axes in panels] == ["mean", "variance"]
    median = posterior.plot_impulse_responses(2, variables=["noise"]).axes[1].lines[0].get_ydata()
    assert_allclose(median, [EXACT["variance"].median() ** 0.5, 0, 0], 0.03)
    with pytest.raises(ts.TsjaxError, match="Did you mean 'noise'"):
        posterior.plot_impulse_responses(2, variables=["nois"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.rename(columns={"level": "levl"}), "no column 'level'.*Did you mean 'levl'"),
        (DATA.to_numpy().T, r"2 series level, noise, but have shape \(2, 20\)"),
        (DATA.assign(noise=np.nan), "'noise' has no observations"),
        (DATA.assign(noise=np.inf), "'noise' holds 'inf' in row 2000Q1"),
        (DATA.assign(noise="high"), "'noise' holds 'high'"),
        (DATA.drop(DATA.index[2]), "2000Q4 follows 2000Q2"),
        (DATA.to_timestamp().iloc[[1, 0, *range(2, 20)]], "oldest first"),
        (DATA.to_timestamp().drop(pd.Timestamp("2001")), "2001-04-01 .* follows 2000-10-01"),
        (DATA.set_axis(range(2020, 2000, -1)), "2019 follows 2020"),
        ("data.csv", "ts.read_data"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(ts.DataError, match=message):
        ts.sample(MODEL, data)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (make_model({}), {}, "No parameter has a prior"),
        (make_model(start={"offset": 1}), {}, "No prior for the estimated offset"),
        (make_model(start={"variance": 0}), {}, "'variance' starts at 0"),
        (make_model(constraints={"variance": ts.Interval(-2, -1)}), {}, "leave nothing"),
        ("model.mod", {}, "Expected a model"),
        (MODEL, {"sampler": "nust"}, "Did you mean 'nuts'"),
        (MODEL, {"draws": 0}, "draws must be a whole number"),
        (MODEL, {"target_acceptance": 1}, "between 0 and 1"),
    ],
)
def test_bad_settings(model, options, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.sample(model, DATA, **options)
