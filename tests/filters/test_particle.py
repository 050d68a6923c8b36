"""Particle filters against the Kalman filter and against quadrature."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as ts
from tests import quadrature
from tsjax.filters.particle.resampling import resample

KEY = jax.random.key(0)
THETA = np.array([0.8, 0.5, 0.3])


def keys(count):
    return jax.random.split(KEY, count)


def errors_from(draws, truth):
    """How many standard errors the draws' mean is from the truth."""
    draws = np.asarray(draws)
    return np.abs(draws.mean(axis=0) - truth) / (draws.std(axis=0, ddof=1) / len(draws) ** 0.5)


def linear(theta, noise=1.0):
    """Two series with correlated errors, which also share a shock with the state."""
    return ts.StateSpace(
        transition=jnp.array([[theta[0], 0.1], [-0.2, 0.5]]),
        shock_loading=jnp.array([[theta[1], 0], [0.2, 0.4]]),
        design=[[1, 0], [0.5, 1]],
        obs_cov=noise * jnp.array([[theta[2], 0.1], [0.1, 0.4]]),
        state_intercept=[0.1, 0],
        obs_intercept=np.outer(np.sin(np.arange(20)), [1, -1]),
    )


@functools.cache
def sample(noise=1.0):
    y = np.array(ts.simulate(linear(THETA, noise), 20, key=jax.random.key(1)))
    y[[0, 7]], y[3, 0], y[-1, 1] = np.nan, np.nan, np.nan
    return y


def runs(ssm, y, count, **options):
    return jax.vmap(lambda key: ts.loglik(ssm, y, method="particle", key=key, **options))(
        keys(count)
    )


def autoregression(noise=1.0):
    return ts.StateSpace(transition=[[0.7]], shock_loading=[[1.0]], design=[[1.0]], obs_cov=[noise])


@pytest.mark.parametrize(
    ("resampling", "threshold"),
    [
        ("systematic", 0),
        ("systematic", 0.5),
        ("systematic", 1),
        ("stratified", 0.5),
        ("multinomial", 1),
    ],
)
def test_the_likelihood_is_unbiased_at_any_threshold(resampling, threshold):
    y = np.array([0.5, -1.0, np.nan, 1.5, 0.2, 2.0])
    found = runs(
        autoregression(), y, 40_000, n_particles=7, resampling=resampling, threshold=threshold
    )
    exact = ts.loglik(autoregression(), y, method="kalman")
    assert errors_from(np.exp(found - exact), 1) < 3.5
    assert errors_from(found, exact) > 20  # Its logarithm is not.


def test_the_optimal_proposal_is_unbiased_and_far_less_noisy():
    ssm, y = linear(THETA, 0.1), sample(0.1)
    blind, optimal = (
        runs(ssm, y, 500, n_particles=200, proposal=x) for x in ("bootstrap", "optimal")
    )
    assert errors_from(np.exp(optimal - ts.loglik(ssm, y, method="kalman")), 1) < 3.5
    assert optimal.var() < blind.var() / 20


@pytest.mark.long
@pytest.mark.parametrize("proposal", ["bootstrap", "optimal"])
def test_the_score_is_the_kalman_filters(proposal):
    y = sample()

    def score(key):
        options = {"method": "particle", "key": key, "n_particles": 2000, "threshold": 1.0}
        return jax.grad(lambda x: ts.loglik(linear(x), y, proposal=proposal, **options))(THETA)

    scores = jax.lax.map(score, keys(150))
    exact = jax.grad(lambda x: ts.loglik(linear(x), sample(), method="kalman"))(THETA)
    assert errors_from(scores, exact).max() < 3.5
    assert scores.std(axis=0).max() < 4  # Or the test would have no power.


@pytest.mark.long
def test_the_hessian_is_consistent_too():
    y = np.array([0.5, -1.0, 1.5, 0.2, 2.0])

    def curvature(**options):
        return jax.hessian(lambda x: ts.loglik(autoregression(x), y, **options))(0.8)

    found = jax.lax.map(lambda key: curvature(method="particle", key=key, threshold=1), keys(200))
    assert errors_from(found, curvature(method="kalman")) < 3.5


@pytest.mark.long
def test_states_and_forecasts_are_the_kalman_filters():
    ssm, y, options = (
        linear(THETA),
        sample(),
        {"method": "particle", "key": KEY, "n_particles": 40_000},
    )
    found, exact = ts.filter(ssm, y, n_draws=4000, **options), ts.filter(ssm, y)
    for name in exact._fields[:7]:
        assert_allclose(getattr(found, name), getattr(exact, name), atol=0.04, err_msg=name)
    assert_allclose(found.loglik, ts.loglik(ssm, y, **options), 1e-12)
    assert_allclose(found.state_draws.mean(axis=0), exact.mean, atol=0.06)
    assert_allclose(found.series_draws.var(axis=0), exact.series_cov.diagonal(0, 1, 2), 0.1)

    found, exact = (
        ts.forecast(ssm, y[:16], 4, n_draws=40_000, **options),
        ts.forecast(ssm, y[:16], 4),
    )
    for name in exact._fields[:4]:
        assert_allclose(getattr(found, name), getattr(exact, name), atol=0.04, err_msg=name)
    assert_allclose(found.interval(0.9), exact.interval(0.9), atol=0.05)


@pytest.mark.long(after=1)
@pytest.mark.parametrize("is_singular", [False, True])
def test_the_smoother_is_the_kalman_smoother(is_singular):
    ssm = linear(THETA).replace(initial=ts.Initial.known([0.5, 0], np.eye(2)))
    if is_singular:
        ssm = ssm.replace(obs_shock_loading=[[0.3, 0], [0, -0.2]])
    options = {"n_particles": 20_000, "n_draws": 10_000, "proposal": "optimal"}
    found, exact = (
        ts.smooth(ssm, sample(), method="particle", key=KEY, **options),
        ts.smooth(ssm, sample()),
    )
    for name in exact._fields[:9]:
        rows = slice(is_singular and "shock" in name, None)
        assert_allclose(
            getattr(found, name)[rows], getattr(exact, name)[rows], atol=0.09, err_msg=name
        )


def bending(slope=0.9, **changes):
    """Nonlinear in the state, with a second peak in the density of an observation."""
    parts = {
        "transition": lambda x, e: slope * jnp.sin(x) + 0.7 * e,
        "measurement": lambda x: x + 0.3 * x**2,
        "obs_cov": [0.2],
        "initial": ts.Initial.known([0.2], [[0.8]]),
    }
    return ts.NonlinearStateSpace(n_shocks=1, **parts | changes)


BENT = np.array([0.3, 1.9, np.nan, -0.6, 0.4, 2.2, 1.0, -0.3])
GRID = np.linspace(-7, 7, 700)


def bent_on_grid(density, slope=0.9):
    transition = stats.norm.pdf(GRID, slope * np.sin(GRID)[:, None], 0.7)
    errors = BENT[:, None] - GRID - 0.3 * GRID**2
    return quadrature.on_grid(
        GRID, stats.norm.pdf(GRID, 0.2, 0.8**0.5), transition, density(errors)
    )


def leaning(state, y, noise):
    centre = 0.5 * (y - state)
    return centre + 0.9 * noise, jax.scipy.stats.norm.logpdf(0.9 * noise, 0, 0.9).sum()


STUDENT = {
    "obs_cov": None,
    "obs_log_density": lambda y, x: jax.scipy.stats.t.logpdf(y, 5, x + 0.3 * x**2, 0.5).sum(),
    "obs_sampler": lambda key, x: x + 0.3 * x**2 + 0.5 * jax.random.t(key, 5, (1,)),
}
CASES = {
    "bootstrap": ({}, stats.norm(0, 0.2**0.5).pdf),
    "own proposal": ({"proposal": leaning}, stats.norm(0, 0.2**0.5).pdf),
    "optimal": (
        {"proposal": "optimal", "obs_cov": lambda x: 1.5 + 0.3 * jnp.tanh(x)},
        lambda errors: stats.norm.pdf(errors, 0, np.sqrt(1.5 + 0.3 * np.tanh(GRID))),
    ),
    "student": (STUDENT, stats.t(5, 0, 0.5).pdf),
}


@pytest.mark.long(after=2)
@pytest.mark.parametrize("case", CASES)
def test_a_nonlinear_system_agrees_with_quadrature(case):
    changes, density = CASES[case]
    ssm, exact = bending(**changes), bent_on_grid(density)
    assert errors_from(np.exp(runs(ssm, BENT, 1000, n_particles=300) - exact.loglik), 1) < 3.5
    smoothed = ts.smooth(ssm, BENT, key=KEY, n_particles=30_000, n_draws=10_000)
    assert_allclose(smoothed.mean[:, 0], exact.smoothed @ GRID, atol=0.05)


@pytest.mark.long
def test_a_nonlinear_score_and_predictions_agree_with_quadrature():
    density = CASES["student"][1]

    def score(key):
        return jax.grad(
            lambda x: ts.loglik(bending(x, **STUDENT), BENT, key=key, n_particles=3000)
        )(0.9)

    above, below = (bent_on_grid(density, 0.9 + h).loglik for h in (1e-5, -1e-5))
    assert errors_from(jax.lax.map(score, keys(100)), (above - below) / 2e-5) < 3.5
    filtered = ts.filter(bending(**STUDENT), BENT, key=KEY, n_particles=100_000)
    gap, values = bent_on_grid(density).filtered[2], GRID + 0.3 * GRID**2
    assert_allclose(filtered.series_mean[2], gap @ values, atol=0.02)
    assert_allclose(
        filtered.series_cov[2], gap @ values**2 - (gap @ values) ** 2 + 0.25 * 5 / 3, 0.04
    )


@pytest.mark.long
def test_backward_sampling_keeps_the_early_states_distinct():
    y = ts.simulate(bending(), 300, key=KEY)
    curved = bending(transition=lambda x, e: 0.9 * jnp.sin(x) + 0.7 * e + 0.01 * e**2)
    sampled, inherited = (
        ts.smooth(x, y, key=KEY, n_particles=300).effective_size for x in (bending(), curved)
    )
    assert np.median(inherited[:50]) < 3 < 50 < np.median(sampled[:50])


def test_particles_that_turn_nan_die_and_leave_the_gradient_finite():
    def loglik(level):
        ssm = ts.NonlinearStateSpace(
            transition=lambda x, e: level + e,
            measurement=jnp.sqrt,
            n_shocks=1,
            obs_cov=[0.01],
            initial=ts.Initial.known(level[None], [[1.0]]),
        )
        return ts.loglik(ssm, np.array([1.0, 1.2]), key=KEY, n_particles=400_000)

    def exact(level):
        x = np.linspace(0, 9, 9001)
        densities = stats.norm.pdf([[1.0], [1.2]], np.sqrt(x), 0.1) * stats.norm.pdf(x, level)
        return np.log(densities.sum(axis=1) / 1000).sum()

    value, slope = jax.value_and_grad(loglik)(jnp.array(0.3))
    assert_allclose(value, exact(0.3), atol=0.02)
    assert_allclose(slope, (exact(0.301) - exact(0.299)) / 0.002, atol=0.15)


def test_an_outlier_gives_a_number_and_shows_in_the_effective_size():
    ssm, y = bending(), np.array([0.3, 1e4, 0.4])
    found = ts.filter(ssm, y, key=KEY)
    assert all(np.isfinite(x).all() for x in found[:8])
    assert found.effective_size[1] < 1.1 < 100 < found.effective_size[0]
    lost = ts.filter(ssm, np.array([0.3, 1e200, 0.4]), key=KEY)
    assert (lost.loglik, lost.status) == (-np.inf, ts.Status.WEIGHTS_VANISH)
    assert lost.effective_size[1] == 0
    assert jax.grad(lambda x: ts.loglik(bending(x), y * 1e200, key=KEY))(0.9) == 0


def test_without_measurement_error_only_the_optimal_proposal_works():
    y, options = np.array([0.5, -1.0, 1.5]), {"method": "particle", "key": KEY}
    with pytest.raises(ts.ModelError, match="no measurement error, so no particle"):
        ts.loglik(autoregression(0.0), y, **options)
    traced = jax.jit(lambda x: ts.checked_loglik(autoregression(x), y, **options))(0.0)
    assert traced == (-np.inf, ts.Status.NO_MEASUREMENT_ERROR)
    exact = ts.loglik(autoregression(0.0), y, method="kalman")
    assert_allclose(ts.loglik(autoregression(0.0), y, proposal="optimal", **options), exact, 1e-12)
    curved = ts.checked_loglik(bending(obs_cov=None), y, proposal="optimal", **options)
    assert curved == (-np.inf, ts.Status.NO_MEASUREMENT_ERROR)


@pytest.mark.long
def test_memory_does_not_grow_with_the_sample():
    def scratch(function, periods):
        compiled = jax.jit(function).lower(0.9, np.zeros(periods)).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    def loglik(slope, y):
        return ts.loglik(bending(slope), y, key=KEY, n_particles=50_000)

    assert scratch(loglik, 10_000) < 1.2 * scratch(loglik, 100)
    assert scratch(jax.grad(loglik), 10_000) < 12 * scratch(jax.grad(loglik), 100)


def test_a_function_that_changes_later_leaves_no_stale_result():
    slope = [0.9]

    def transition(x, e):
        return slope[0] * jnp.sin(x) + 0.7 * e

    first = ts.loglik(bending(transition=transition), BENT, key=KEY)
    slope[0] = 0.1
    assert ts.loglik(bending(transition=transition), BENT, key=KEY) != first


def test_whole_inputs_can_index():
    levels, seasons = jnp.array([1.0, -2.0]), np.arange(8) % 2
    ssm = bending(
        transition=lambda x, e, season: 0.7 * x + e,
        measurement=lambda x, season: x + levels[season],
        obs_cov=1.0,
        inputs=seasons,
        initial=ts.Initial.known([0], [[1 / 0.51]]),
    )
    exact = ts.loglik(autoregression(), BENT - levels[seasons], method="kalman")
    assert_allclose(ts.loglik(ssm, BENT, method="extended"), exact)
    with jax.enable_x64(False), pytest.raises(ts.ModelError, match="JAX is in 32-bit mode"):
        ts.loglik(ssm, BENT.astype("f4"), key=KEY)


def test_single_precision_stays_single():
    with jax.enable_x64(False):
        ssm = ts.NonlinearStateSpace(
            transition=lambda x, e: 0.7 * x + e,
            measurement=lambda x: x,
            n_shocks=1,
            obs_cov=jnp.ones(1),
            initial=ts.Initial.known(jnp.zeros(1), jnp.eye(1) / 0.51),
        )
        found = ts.loglik(ssm, BENT.astype("f4"), key=KEY, n_particles=100_000)
    assert found.dtype == np.float32
    assert_allclose(found, ts.loglik(autoregression(), BENT, method="kalman"), atol=0.03)


@settings(max_examples=25)
@given(st.lists(st.sampled_from([0, 1e-9, 0.3, 1, 7]), min_size=6, max_size=6).filter(any))
@pytest.mark.parametrize(
    ("scheme", "slack"), [("systematic", 1), ("stratified", 2), ("multinomial", 12)]
)
def test_offspring_follow_the_weights(scheme, slack, weights):
    counts = np.eye(6)[ancestors(scheme, np.array(weights, float))].sum(axis=1)
    expected = 11 * np.array(weights) / sum(weights)
    assert (np.abs(counts - expected) < slack).all()
    assert not counts[:, expected == 0].any()
    assert_allclose(counts.mean(axis=0), expected, atol=0.12)


@functools.partial(jax.jit, static_argnums=0)
def ancestors(scheme, weights):
    return jax.vmap(lambda key: resample(scheme, key, weights, 11))(keys(4000))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ts.loglik(bending(), BENT), "needs a key"),
        (lambda: ts.loglik(bending(), BENT, key=0), "key must be one JAX key"),
        (lambda: ts.loglik(bending(), BENT, method="kalman"), "is for linear systems"),
        (lambda: ts.loglik(bending(), BENT, key=KEY, n_particle=5), "Did you mean 'n_particles'"),
        (lambda: ts.loglik(bending(), BENT, key=KEY, n_particles=1), "n_particles must be"),
        (lambda: ts.loglik(bending(), BENT, key=KEY, threshold=500), "share of the particles"),
        (lambda: ts.loglik(bending(), np.zeros((4, 2)), key=KEY), "with 1 series"),
        (lambda: ts.loglik(autoregression(), BENT, n_particles=5), "for method='particle'"),
        (lambda: ts.loglik(bending(**STUDENT), BENT, key=KEY, proposal="optimal"), "normal noise"),
        (
            lambda: runs(autoregression().replace(initial=ts.Initial.diffuse()), BENT, 1),
            "proper start",
        ),
        (lambda: ts.smooth(autoregression(), BENT, n_draws=5), "simulate_smoothed"),
        (lambda: ts.moments(bending()), "linear systems only"),
        (
            lambda: bending(transition=lambda x, e: x[0]),
            r"must return shape \(1,\), not shape \(\)",
        ),
        (lambda: bending(measurement=lambda x: x[0]), "must return a vector"),
        (lambda: bending(inputs=np.ones(8)), "transition must take 3 arguments"),
        (lambda: bending(measurement=np.exp), "must compute with jax.numpy"),
        (lambda: bending(obs_sampler=STUDENT["obs_sampler"]), "both obs_log_density and"),
        (lambda: bending(initial=ts.Initial.stationary()), "Initial.known"),
        (lambda: bending(obs_cov=[1, 2]), "for 1 series"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ts.TsjaxError, match=message):
        call()
