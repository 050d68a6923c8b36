"""EM, the Gibbs samplers and a VAR's posterior serve a new length with the same programs."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts
from tsjax import native
from tsjax.inference import em, starting

pytestmark = pytest.mark.filterwarnings("ignore::tsjax.TsjaxWarning")
needs_kernels = pytest.mark.skipif(
    not native.is_active(), reason="The portable linear filters take no padding."
)

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 1))
Y = RNG.normal(size=(60, 2)) + 0.5 * RNG.normal(size=(60, 1)).cumsum(0)
GAPS = np.where(np.isin(np.arange(60), [7, 46])[:, None], np.nan, Y)  # One ends a sample.
CHAIN = {"chains": 1, "draws": 10, "warmup": 10, "progress": False}
TIGHT = ts.BVAR(2, 2, prior=ts.Minnesota(ts.priors.Gamma(5, 3)), regressors=["x"])
RIDGE = ts.BVAR(2, 2, prior=ts.Ridge(ts.priors.Gamma(2, 1)))


def noisy_var(params):
    return ts.StateSpace(
        transition=params["ar"] * np.array([[1, 0.2], [0, 1]]),
        shock_loading=np.eye(2),
        design=np.eye(2),
        obs_cov=params["noise"] * np.array([[1, 0.3], [0.3, 1]]),
        state_intercept=params["drift"] * np.ones(2),
    )


CORRELATED = ts.Model(
    noisy_var,
    {"ar": 0.5, "noise": 1.0, "drift": 0.1},
    constraints={"ar": ts.Interval(-1, 1), "noise": ts.Positive()},
)


def by_em(model, y, x=None):
    fit = ts.fit(model, y, x, optimizer="em", max_evaluations=5)
    return [*fit.loglik_path, *fit.estimates]


def draws(model, y, x=None, **options):
    found = ts.sample(model, y, x, **CHAIN, **options).draws
    return np.concatenate([np.ravel(values) for values in found.values()])


def mode(y, x):
    found = ts.posterior_mode(TIGHT, y, x)
    return [found.log_posterior, *found.estimates, *np.ravel(found.params["ar"])]


ESTIMATORS = {
    "bvar mode": lambda n: mode(Y[:n], X[:n]),
    "em": lambda n: by_em(CORRELATED, GAPS[:n]),
    "gibbs": lambda n: draws(ts.UnobservedComponents(), GAPS[:n, 0], sampler="gibbs"),
    "em with regressors": lambda n: by_em(ts.TimeVaryingRegression(["x"]), GAPS[:n, 0], X[:n]),
    "bvar nuts": lambda n: draws(TIGHT, Y[:n], X[:n]),
    "ridge gibbs": lambda n: draws(RIDGE, Y[:n], sampler="gibbs"),
}


@needs_kernels
@pytest.mark.long(after=2)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_another_length_compiles_nothing_and_gives_the_unpadded_numbers(
    name, compilations, monkeypatch
):
    ESTIMATORS[name](60)
    compilations.clear()
    found = ESTIMATORS[name](47)
    assert compilations == []
    for module in (starting, em):
        monkeypatch.setattr(module, "padded", lambda targets: targets)
    assert_allclose(found, ESTIMATORS[name](47), 1e-6, 1e-8)


@pytest.mark.parametrize("model", [ts.VAR(2, 2), ts.BVAR(2, 2)], ids=["var", "bvar"])
def test_exact_draws_on_another_length_compile_nothing(model, compilations):
    for periods in (60, 47):
        compilations.clear()
        str(ts.sample(model, Y[:periods], chains=1, draws=10, progress=False))
    assert compilations == []


@pytest.mark.parametrize("prior", [ts.Minnesota(), ts.Ridge(2.0)], ids=["minnesota", "ridge"])
def test_a_padded_data_density_is_that_of_traced_data_which_are_not(prior, compilations):
    model = ts.BVAR(2, 2, prior=prior, regressors=["x"])
    for periods in (60, 47):
        compilations.clear()
        found = model.log_data_density({}, y := Y[:periods], x := X[:periods])
    assert compilations == []
    assert_allclose(found, jax.jit(model.log_data_density)({}, y, x), 1e-12)


def test_a_gap_that_ends_a_bvars_sample_is_not_taken_for_padding():
    assert ts.BVAR(2).log_data_density({}, GAPS[8:47]) == -np.inf
    assert ts.BVAR(2).estimate(GAPS[8:47]).status == ts.Status.MISSING_DATA
    with pytest.raises(ts.DataError, match="has a gap"):
        ts.posterior_mode(RIDGE, GAPS[8:47])


@pytest.mark.long
def test_em_serves_a_system_that_overflows_in_the_padding_alone():
    def build(params):
        return ts.StateSpace(
            transition=[[30.0]],
            shock_loading=[[1.0]],
            design=[[1.0]],
            obs_cov=[params["noise"]],
            initial=ts.Initial.known([0.0], [[1.0]]),
        )

    model = ts.Model(build, {"noise": 1.0}, constraints={"noise": ts.Positive()})
    path = ts.fit(model, Y[:10, 0], optimizer="em", max_evaluations=5).loglik_path
    assert_allclose(path[0], model.loglik({}, Y[:10, 0]), 1e-9)
    assert (np.diff(path) > 0).all()


def test_a_threshold_fit_compiles_only_its_grid_and_its_hessian_again(compilations):
    for periods in (60, 47):
        compilations.clear()
        str(ts.fit(ts.ThresholdAR(), Y[:periods, 0]))
    assert len(compilations) <= 2
