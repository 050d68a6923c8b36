import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate

import tsjax as ts
from tsjax.models.constraints import Box
from tsjax.models.priors import Beta, Gamma, InverseGamma1, InverseGamma2, Normal, Uniform, Weibull


@pytest.mark.parametrize(
    "prior",
    [
        Normal(1, 2),
        Uniform(1, 2),
        Uniform(lower=-1, upper=3),
        Beta(0.7, 0.1),
        Beta(0.2, 0.3, lower=-1, upper=2),
        Gamma(0.6, 0.1),
        Gamma(1.5, 0.25, lower=1),
        InverseGamma1(0.5, 0.1),
        InverseGamma1(0.5, 0.15, lower=0.1),
        InverseGamma2(0.5, 0.2),
        InverseGamma2(-0.5, 0.2, lower=-1),
        Weibull(0.5, 0.2),
        Weibull(1.5, 0.3, lower=1),
    ],
    ids=lambda prior: f"{prior.family} from {prior.lower:g}",
)
def test_density_integrates_to_one_with_the_stated_moments(prior):
    log_density = jax.jit(prior.log_density)
    powers = np.arange(3)
    moments, _ = integrate.quad_vec(
        lambda x: (x - prior.mean) ** powers * np.exp(log_density(x)), prior.lower, prior.upper
    )
    assert_allclose(moments, [1, 0, prior.std**2], atol=1e-7)
    assert log_density(prior.lower - 1) == -np.inf
    mass, _ = integrate.quad(lambda x: np.exp(log_density(x)), prior.lower, prior.quantile(0.3))
    assert_allclose(mass, 0.3, atol=1e-7)


def test_dynares_inverse_gamma():
    prior = InverseGamma1(0.1, 2)
    assert_allclose([prior.nu, prior.s], [2.00159, 0.00638], atol=5e-6)
    assert_allclose(InverseGamma1(0.1, math.inf).s, 0.02 / math.pi)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Beta(0.5, 0.6), "standard deviation below 0.5"),
        (lambda: Beta(1.5, 0.1), "between 0 and 1"),
        (lambda: Gamma(1, 1, lower=2), "between 2 and inf"),
        (lambda: Normal(0, 0), "must be positive"),
        (lambda: Normal(0, math.inf), "finite"),
        (lambda: Uniform(0, 1, lower=0, upper=1), "either"),
        (lambda: Uniform(lower=1, upper=0), "between 1 and 0"),
        (lambda: ts.Interval(1, 1), "empty"),
    ],
)
def test_impossible_hyperparameters(make, message):
    with pytest.raises(ts.ModelError, match=message):
        make()


@given(st.lists(st.floats(-10, 10), min_size=4, max_size=4))
def test_box_map_inverts_and_has_the_jacobian_it_reports(free):
    box = Box([ts.Interval(), ts.Positive(), ts.Interval(upper=2), ts.Interval(-1, 3)])
    free = np.array(free)
    values, log_jacobian = box.constrain(free)
    assert box.contains(values).all()
    assert_allclose(box.unconstrain(np.asarray(values)), free, atol=1e-9)
    jacobian = jax.jacfwd(lambda x: box.constrain(x)[0])(free)
    assert_allclose(log_jacobian, np.linalg.slogdet(jacobian)[1], atol=1e-9)
