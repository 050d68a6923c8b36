"""Priors with much of their mass beyond what floats can hold, against quadrature."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import tsjax as ts

pytestmark = pytest.mark.filterwarnings(
    "ignore:(R-hat|The effective|.*diverged):tsjax.errors.TsjaxWarning"
)

Y = 1.2 * np.random.default_rng(0).normal(size=25)
VAGUE = ts.priors.Gamma(1, 1000**0.5)


def in_logs(prior):
    """The density of the log of a gamma variable, and the variable."""
    a, scale = prior.shape, prior.scale
    return lambda z: (a * (z - math.log(scale)) - np.exp(z) / scale - math.lgamma(a), np.exp(z))


def in_logits(a, b):
    def density(z):
        kernel = a * special.log_expit(z) + b * special.log_expit(-z)
        return kernel - special.betaln(a, b), special.expit(z)

    return density


def inverse_gamma(nu, s):
    return lambda z: (stats.invgamma.logpdf(np.exp(z), nu / 2, scale=s / 2) + z, np.exp(z))


def beta(a, b):
    return ts.priors.Beta(a / (a + b), math.sqrt(a * b / (a + b + 1)) / (a + b))


WIDE = ts.priors.InverseGamma2(1, math.inf)
# The prior, the variance of the data at x, and the prior in coordinates that cover the line.
CASES = {
    "precision": (VAGUE, lambda x: 1 / x, in_logs(VAGUE)),
    "variance": (VAGUE, lambda x: x, in_logs(VAGUE)),
    "added variance": (VAGUE, lambda x: 0.8 + x, in_logs(VAGUE)),
    "share": (beta(0.01, 0.02), lambda x: 0.7 + x, in_logits(0.01, 0.02)),
    "odds": (beta(0.02, 0.01), lambda x: x / (1 - x), in_logits(0.02, 0.01)),
    "inverse gamma": (WIDE, lambda x: x, inverse_gamma(WIDE.nu, WIDE.s)),
    "inverse Wishart": (
        ts.priors.InverseWishart(0.002, 0.002),
        lambda x: x,
        inverse_gamma(0.002, 0.002),
    ),
}


def by_quadrature(variance, prior):
    z = np.sinh(np.linspace(-12, 12, 200_001))
    with np.errstate(all="ignore"):
        log_prior, x = prior(z)
        joint = log_prior + stats.norm.logpdf(Y[:, None], 0, np.sqrt(variance(x))).sum(axis=0)
    return math.log(integrate.trapezoid(np.nan_to_num(np.exp(joint)), z))


def noise(prior, variance):
    def build(p):
        std = jnp.sqrt(variance(p["x"])).reshape(1, 1)
        return ts.StateSpace(transition=[[0]], shock_loading=std, design=[[1]])

    if isinstance(prior, ts.priors.InverseWishart):
        constraints = {"x": ts.Covariance()}
        return ts.Model(build, {"x": [[0.5]]}, priors={"x": prior}, constraints=constraints)
    return ts.Model(build, {"x": 0.5}, priors={"x": prior})


@pytest.mark.long(after=3)
@pytest.mark.parametrize("case", CASES)
def test_smc_and_a_bridge_give_the_data_density_of_quadrature(case, monkeypatch):
    def refuse(*_):
        raise ts.TsjaxError

    monkeypatch.setattr("tsjax.inference.smc.density_from_draws", refuse)
    prior, variance, density = CASES[case]
    posterior = ts.sample(noise(prior, variance), Y, sampler="smc", draws=250, progress=False)
    for found in (posterior.data_density(), posterior._from_draws):
        assert found.prior_mass == 1
        assert abs(found.value - by_quadrature(variance, density)) < 3.5 * found.error < 0.5


@pytest.mark.long(after=1)
@pytest.mark.parametrize("case", ["precision", "added variance", "share"])
def test_so_do_the_draws_of_nuts(case):
    prior, variance, density = CASES[case]
    found = ts.sample(noise(prior, variance), Y, progress=False).data_density()
    assert found.prior_mass == 1
    assert abs(found.value - by_quadrature(variance, density)) < 3.5 * found.error < 0.3


def test_a_real_failure_next_to_a_pole_still_counts():
    """The variance is negative below 0.25."""
    model = noise(beta(0.1, 0.1), lambda x: 4 * (x - 0.25))
    found = ts.sample(model, Y, sampler="smc", progress=False).data_density()
    assert_allclose(found.prior_mass, stats.beta.sf(0.25, 0.1, 0.1), atol=0.04)


@pytest.mark.long
def test_a_sparse_dirichlet_has_all_its_mass_and_a_posterior_at_its_corner_is_warned_of():
    def build(p):
        std = jnp.sqrt(p["x"][0] + 2 * p["x"][1] + 0.5)
        return ts.StateSpace(transition=[[0]], shock_loading=[[std]], design=[[1]])

    priors, constraints = {"x": ts.priors.Dirichlet([0.01] * 3)}, {"x": ts.Probabilities()}
    model = ts.Model(build, {"x": [0.3, 0.3]}, priors=priors, constraints=constraints)
    with pytest.warns(ts.TsjaxWarning, match="closer to zero than rounding"):
        posterior = ts.sample(model, Y, sampler="smc", progress=False)
    assert posterior.data_density().prior_mass == 1
