"""A new sample length or calibration compiles nothing, and padding changes no number."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts
from tsjax import native
from tsjax.inference.starting import likelihood_target
from tsjax.programs.padding import extended

pytestmark = pytest.mark.filterwarnings("ignore::tsjax.TsjaxWarning")

RNG = np.random.default_rng(0)
X, SAMPLES = RNG.normal(size=(120, 1)), RNG.standard_t(5, (2, 120, 2))
SAMPLES[:, 1:] += 0.5 * SAMPLES[:, :-1]
MODELS = {
    "garch": ts.GARCH(regressors=["x"]),
    "switching": ts.MarkovSwitching(2, 1, switching=["variance"], transition_regressors=["x"]),
    "arima": ts.SARIMAX((1, 1, 0), regressors=["x"]),
    "components": ts.UnobservedComponents(),
    "drifting": ts.TimeVaryingRegression(["x"]),
    "factor": ts.DynamicFactor(["a", "b"], 1, 1),
    "varma": ts.VARMA(2, intercept=False),
}


needs_kernels = pytest.mark.skipif(
    native.library_in_use() is None, reason="The portable linear filters take no padding."
)
NAMES = [*list(MODELS)[:2], *(pytest.param(x, marks=needs_kernels) for x in list(MODELS)[2:])]


def data(model, periods, sample=0):
    y = SAMPLES[sample][..., :periods, : getattr(model, "n_series", len(model.observables) or 1)]
    return y.copy(), X[:periods] if model.regressors else None


def test_lengths_are_few_and_waste_little():
    periods = np.arange(1, 20_000, 7)
    lengths = np.array([len(extended(np.zeros((n, 0)), 0)) for n in periods])
    assert len(set(lengths)) == 13
    assert (lengths >= periods).all()
    assert (lengths < 1.5 * periods)[periods > 1024].all()


@pytest.mark.parametrize("name", NAMES)
def test_a_fit_on_another_length_compiles_nothing_and_has_the_unpadded_likelihood(
    name, compilations
):
    model = MODELS[name]
    for periods in (120, 101):
        compilations.clear()
        fit = ts.fit(model, *data(model, periods))
        fit.standard_errors("hac")
    assert compilations == []
    assert (len(fit._target.y), len(fit._scores)) == (128, 101)
    assert_allclose(fit.loglik, model.loglik(fit.params, *data(model, 101)), 1e-12)


def test_forty_garch_fits_of_different_lengths_share_their_programs(returns, compilations):
    """Each program that is kept takes megabytes."""
    for i, periods in enumerate(range(600, 1000, 10)):
        ts.fit(ts.GARCH(), returns[:periods])
        if i == 0:
            compilations.clear()
    assert compilations == []


@pytest.mark.long(after=1)
@pytest.mark.parametrize("name", NAMES)
def test_nor_do_batches_modes_and_chains(name, compilations):
    model = MODELS[name]
    for periods in (120, 101):
        compilations.clear()
        y, x = data(model, periods, slice(None))
        ts.fit_many(model, y, x).standard_errors("hac")
        ts.posterior_mode(model, y[0], x)
        ts.sample(model, y[0], x, chains=1, draws=10, warmup=10, progress=False)
    assert compilations == []


@pytest.mark.parametrize("model", [ts.VAR(2, 2), ts.VARMA(2, regressors=["x"])], ids=repr)
def test_the_padded_regressions_give_the_unpadded_estimate(model):
    y, x = data(model, 101)
    start = likelihood_target(model, y, x, "auto", None, None).start
    if isinstance(model, ts.VAR):
        expected = model.estimate(y, x).params
    else:
        expected = model._from_matrix(*model._regress("admissible", y, x, None, "given")[:2])
    for name, value in expected.items():
        assert_allclose(start[name], value, 1e-8)


def test_what_padding_would_change_is_not_padded():
    def noise(**options):
        return ts.StateSpace(transition=[[0]], shock_loading=[[1]], design=[[1]], **options)

    centred = ts.Model(
        lambda p, x: noise(obs_intercept=p["b"] * (x - x.mean())), {"b": 1.0}, regressors=["x"]
    )
    fixed_length = ts.Model(lambda p: noise(obs_intercept=p["b"] * X), {"b": 1.0})
    cases = [(centred, "auto"), (fixed_length, "auto"), (ts.SARIMAX(), "whittle")]
    cases += [
        (ts.SARIMAX(), "particle"),
        (ts.ARFIMA(), "auto"),
        (ts.StochasticVolatility(), "auto"),
    ]
    for model, method in cases:
        assert len(likelihood_target(model, *data(model, 120), method, None, None).y) == 120


@needs_kernels
@pytest.mark.parametrize("method", ["auto", "augmented_steady_state"])
def test_a_ragged_edge_compiles_nothing(method, compilations):
    model = MODELS["factor"]
    for periods, head, tail in (120, 0, 0), (110, 2, 3):
        compilations.clear()
        y, _ = data(model, periods)
        y[:head, 0] = y[periods - tail :, 1] = np.nan
        fit = ts.fit(model, y, method=method)
    assert compilations == []
    assert_allclose(fit.loglik, model.loglik(fit.params, y, method="square_root"), 1e-10)


@needs_kernels
def test_a_first_fit_compiles_only_its_gradient_and_its_hessian(compilations):
    ts.fit(ts.SARIMAX((2, 1, 1), observables=["first"]), SAMPLES[0, :, 0]).summary()
    assert compilations == ["jit(_gradients)", "jit(hessian_rows)"]


def test_a_var_compiles_nothing(compilations):
    ts.fit(ts.VAR(2, 3), SAMPLES[0]).summary("sandwich")
    assert compilations == []


MODEL_FILE = """
var y z; varexo e; parameters rho mu; rho = 0.5; mu = {mu};
model; log(y) = (1 - rho) * log(mu) + rho * log(y(-1)) + e; z = y - 1; end;
initval; y = 1; end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, {spread}; stderr e, gamma_pdf, 1, 0.5; end;
varobs z;
"""


def test_another_calibration_and_prior_compile_nothing_and_are_followed(read_model, compilations):
    for mu, spread, periods in (1.2, 0.2, 120), (1.5, 0.1, 101 if native.is_active() else 120):
        compilations.clear()
        y = SAMPLES[0, :periods, 0]
        model = read_model(MODEL_FILE.format(mu=mu, spread=spread))
        fit, mode = ts.fit(model, y), ts.posterior_mode(model, y)
        ts.fit_many(model, y[None, :, None])
        ts.sample(model, y, sampler="metropolis", chains=1, draws=10, warmup=10, progress=False)
    assert compilations == []
    assert_allclose(fit.loglik, model.loglik(fit.params, y), 1e-10)
    expected = model.loglik(mode.params, y) + model.log_prior(mode.params)
    assert_allclose(mode.log_posterior, expected, 1e-10)


def test_a_gap_at_the_end_of_a_sample_is_not_taken_for_padding():
    model, y = ts.MarkovSwitching(2, 1), np.r_[SAMPLES[0, :20, 0], np.nan]
    assert np.isfinite(model.loglik({}, y[:-1]))
    assert model.checked_loglik({}, y) == (-np.inf, ts.Status.GAP_IN_LAGS)
    with pytest.raises(ts.TsjaxError, match="can't take gaps"):
        model.check({}, y)
