"""EM and the Gibbs sampler, against textbook updates and a posterior known in closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts
from tests.oracles import dense_posterior, dense_sample
from tsjax.api import maximum_likelihood

COVARIANCE = np.array([[1, 0.4], [0.4, 0.7]])


def noisy_var(p):
    return ts.StateSpace(
        transition=p["a"],
        shock_loading=jnp.linalg.cholesky(p["q"]),
        design=jnp.eye(2),
        obs_cov=p["h"],
        initial=ts.Initial.known([1, -1], np.eye(2)),
    )


PARAMS = {"a": np.array([[0.7, 0.2], [-0.1, 0.5]]), "q": COVARIANCE, "h": COVARIANCE[::-1, ::-1]}
MODEL = ts.Model(noisy_var, PARAMS, constraints={"q": ts.Covariance(), "h": ts.Covariance()})


def test_an_iteration_of_em_is_the_textbook_update():
    rng = np.random.default_rng(0)
    y = dense_sample(noisy_var(PARAMS), 40, rng)
    y[[3, 17, 18]] = np.nan
    with pytest.warns(ts.TsjaxWarning, match="stopped short"):
        fit = ts.fit(MODEL, y, optimizer="em", max_evaluations=1)
    posterior = dense_posterior(noisy_var(PARAMS), y)
    states, errors = (
        cov + np.multiply.outer(mean, mean)
        for mean, cov in map(posterior.get, ["states", "errors"])
    )
    now, cross, before = (
        np.einsum("titj->ij", x)
        for x in (states[1:, :, 1:], states[1:, :, :-1], states[:-1, :, :-1])
    )
    transition = cross @ np.linalg.inv(before)
    assert not fit.converged
    assert_allclose(fit.params["a"], transition, atol=1e-5)
    assert_allclose(fit.params["q"], (now - transition @ cross.T) / 39, atol=1e-5)
    assert_allclose(
        fit.params["h"], np.einsum("titj->tij", errors)[~np.isnan(y[:, 0])].mean(axis=0), atol=1e-5
    )


def test_a_likelihood_that_falls_is_not_convergence(monkeypatch):
    y = dense_sample(noisy_var(PARAMS), 40, np.random.default_rng(1))
    fixed = {"q": PARAMS["q"], "h": PARAMS["h"]}
    best = ts.fit(MODEL, y, fixed=fixed, method="kalman")
    monkeypatch.setattr(maximum_likelihood, "run_em", lambda _, free, *rest: (free, [-10.0, -11.0]))
    with pytest.warns(ts.TsjaxWarning, match="likelihood fell"):
        fit = ts.fit(MODEL, y, fixed=fixed, start=best.params, method="kalman", optimizer="em")
    assert (best.converged, fit.converged) == (True, False)


def test_a_singular_covariance_is_on_its_bound():
    y = dense_sample(noisy_var(PARAMS | {"h": 0 * COVARIANCE}), 40, np.random.default_rng(0))
    with pytest.warns(ts.TsjaxWarning, match=r"On a bound.*h\[0,0\], h\[1,0\], h\[1,1\]"):
        fit = ts.fit(MODEL, y, fixed={"q": COVARIANCE})
    assert fit.converged
    assert np.linalg.eigvalsh(fit.params["h"])[0] < 1e-7
    assert fit.standard_errors().notna().tolist() == [True] * 4 + [False] * 3


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_a_covariance_has_its_inverse_wishart_posterior(sampler):
    def build(p):
        root = jnp.linalg.cholesky(p["q"])
        return ts.StateSpace(transition=jnp.zeros((2, 2)), shock_loading=root, design=jnp.eye(2))

    prior = ts.priors.InverseWishart(6, 3 * COVARIANCE)
    model = ts.Model(
        build, {"q": np.eye(2)}, constraints={"q": ts.Covariance()}, priors={"q": prior}
    )
    y = np.random.default_rng(0).normal(size=(12, 2))
    posterior = ts.sample(model, y, sampler=sampler, method="kalman", progress=False)
    exact = stats.invwishart(18, prior.scale + y.T @ y).rvs(20_000, random_state=0)
    size = posterior.summary()["ess_tail"].min()
    for entry in ((0, 0), (0, 1), (1, 1)):
        gap = stats.ks_2samp(posterior.draws["q"][..., *entry].ravel(), exact[:, *entry]).statistic
        assert gap < 2 / np.sqrt(size)


@pytest.mark.long
def test_gibbs_allows_for_a_stationary_start_and_a_constraint():
    """In a short sample both matter. The posterior is also integrated on a grid."""
    y = np.array([2.5, 2.0, np.nan, 2.2, 1.1, 1.6])
    posterior = ts.sample(
        ts.SARIMAX(intercept=False), y, sampler="gibbs", draws=5000, progress=False
    )
    phi, variance = np.meshgrid(np.linspace(-1, 1, 801)[1:-1], np.geomspace(0.01, 100, 400))
    steps = [(y[0], variance / (1 - phi**2)), (y[3] - phi**2 * y[1], variance * (1 + phi**2))]
    steps += [(y[t] - phi * y[t - 1], variance) for t in (1, 4, 5)]
    density = sum(stats.norm.logpdf(error, scale=np.sqrt(v)) for error, v in steps) + np.log(
        variance
    )
    density += sum(
        p.log_density(x) for p, x in zip(posterior.priors.values(), (phi, variance), strict=True)
    )
    expected = [np.average(x, weights=np.exp(density)) for x in (phi, variance)]
    table = posterior.summary()
    assert np.all(np.abs(table["mean"] - expected) < 4 * table["std"] / table["ess_bulk"] ** 0.5)


def test_a_parameter_that_the_states_pin_down_is_refused():
    y = np.random.default_rng(0).normal(size=30)
    with pytest.raises(ts.ModelError, match="EM can't move ma:"):
        ts.fit(ts.SARIMAX((0, 0, 1), intercept=False), y, optimizer="em")
    with pytest.raises(ts.ModelError, match=r"beta prior of 'ar\[L1\]' is not conjugate"):
        ts.sample(ts.SARIMAX(priors={"ar": ts.priors.Beta(0.5, 0.2)}), y, sampler="gibbs")
