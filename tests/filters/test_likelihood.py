import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.sarimax import SARIMAX

import tsjax as ts
from tests.oracles import (
    assert_derivatives_match_differences,
    dense_loglik,
    dense_sample,
    moving_average,
    random_system,
)
from tsjax import Status
from tsjax.filters.routes import request, settle

EXACT = [
    "kalman",
    "augmented_steady_state",
    "square_root",
    "univariate",
    "chandrasekhar",
    "parallel",
]
DIFFUSE = ts.Initial.diffuse()
Y = np.random.default_rng(0).normal(size=(12, 2))


def scalar(phi=0.0, shock=0.0, noise=0.0, **options):
    return ts.StateSpace(
        transition=[[phi]], shock_loading=[[shock]], design=[[1]], obs_cov=[[noise]], **options
    )


def bivariate(x, **options):
    return ts.StateSpace(
        transition=jnp.array([[x[0], x[1]], [0, 0.3]]),
        shock_loading=jnp.array([[x[2], 0], [0.4, 1]]),
        design=jnp.array([[1, x[3]], [0.5, 1]]),
        obs_cov=jnp.array([[x[4], 0.1], [0.1, 0.5]]),
        state_intercept=jnp.array([x[5], 0]),
        **options,
    )


X = np.array([0.7, 0.2, 1.1, -0.3, 0.4, 0.5])


@pytest.mark.parametrize("method", [*EXACT, "collapsed"])
def test_single_observations_have_their_textbook_densities(method):
    static = ts.StateSpace(
        transition=[[0]], shock_loading=[[1]], design=[[1], [1]], obs_cov=np.eye(2)
    )
    assert_allclose(ts.loglik(static, [[1, 0]], method=method), -2.720517, atol=1e-6)
    far_from_zero = scalar(1, 0, 1, initial=ts.Initial.known([100], [[1]]))
    assert_allclose(ts.loglik(far_from_zero, [100], method=method), -1.265512, atol=1e-6)


def test_matches_statsmodels_on_the_nile():
    y = nile.load().data["volume"].to_numpy() - 900
    ssm = ts.StateSpace(
        transition=[[0.8, 0], [1, 0]], shock_loading=[[140], [0]], design=[[1, -0.4]]
    )
    expected = SARIMAX(y, order=(1, 0, 1), tolerance=0).loglike([0.8, -0.4, 140**2])
    assert_allclose(ts.loglik(ssm, y), expected, 1e-10)


def test_steady_state_filter_starts_from_the_riccati_solution():
    ssm = jax.tree.map(np.asarray, bivariate(X))
    cov = scipy.linalg.solve_discrete_are(
        ssm.transition.T, ssm.design.T, ssm.shock_loading @ ssm.shock_loading.T, ssm.obs_cov
    )
    mean = np.linalg.solve(np.eye(2) - ssm.transition, ssm.state_intercept)
    expected = dense_loglik(bivariate(X, initial=ts.Initial.known(mean, cov)), Y)
    assert_allclose(ts.loglik(ssm, Y, method="steady_state"), expected, 1e-10)
    assert abs(ts.loglik(ssm, Y) - expected) > 1e-3


@pytest.mark.long(after=2)
@pytest.mark.parametrize("method", [*EXACT[:2], "steady_state"])
def test_derivatives(method):
    assert_derivatives_match_differences(lambda x: ts.loglik(bivariate(x), Y, method=method), X)


@pytest.mark.long
def test_second_derivatives_on_the_unit_circle_where_the_riccati_solution_has_none():
    def function(x, method):
        return ts.loglik(moving_average([x[0]], x[1]), Y[:, 0], method=method)

    hessian = jax.jit(jax.jacrev(jax.grad(function)), static_argnums=1)
    at = jnp.array([-1.0, 0.0])
    assert_allclose(hessian(at, "auto"), hessian(at, "kalman"), 1e-9, equal_nan=False)


@pytest.mark.parametrize("method", ["auto", "square_root", "univariate", "parallel", "collapsed"])
def test_a_gap_leaks_nothing(method):
    both = ts.StateSpace(
        transition=[[0.5]],
        shock_loading=[[1]],
        design=[[1], [1]],
        obs_cov=[[1, 0.5], [0.5, 1]],
        obs_intercept=[5, 0],
    )
    assert_allclose(
        ts.loglik(both, [[np.nan, 1]], method=method), dense_loglik(scalar(0.5, 1, 1), [1])
    )
    assert ts.loglik(both, np.ma.masked_equal([[-99, 1]], -99)) == ts.loglik(both, [[np.nan, 1]])


def test_a_batch_mixes_gaps_and_failures_with_good_members():
    phis = jnp.array([0.5, 0.5, 1.5, jnp.nan, 0.5])
    ys = jnp.array([[1, 3, 2], [1, jnp.nan, 2], [1, 3, 2], [1, 3, 2], [1, jnp.inf, 2]])
    evaluate = jax.value_and_grad(
        lambda phi, y: ts.checked_loglik(scalar(phi, 1, 1), y), has_aux=True
    )
    (values, statuses), slopes = jax.vmap(evaluate)(phis, ys)
    for i in (0, 1):
        below, at, above = (dense_loglik(scalar(0.5 + h, 1, 1), ys[i]) for h in (-1e-6, 0, 1e-6))
        assert_allclose([values[i], slopes[i]], [at, (above - below) / 2e-6], 1e-7)
    assert statuses.tolist()[2:] == [Status.NONSTATIONARY, Status.NOT_FINITE, Status.INFINITE_DATA]
    assert values.tolist()[2:] == [-np.inf] * 3
    assert slopes.tolist()[2:] == [0] * 3


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    ("ssm", "status"),
    [
        (scalar(1, initial=ts.Initial.known([0], [[0.3]])), Status.STOCHASTIC_SINGULARITY),
        (scalar(0.5, 0.7, initial=ts.Initial.known([0], [[0]])), Status.STOCHASTIC_SINGULARITY),
        (scalar(0.5, 1, initial=ts.Initial.known([0], [[-1]])), Status.INVALID_COVARIANCE),
        (scalar(0.5, 1, -0.1), Status.INVALID_COVARIANCE),
        (scalar(1, 1, 1), Status.NONSTATIONARY),
    ],
)
def test_failures_are_minus_infinity_with_a_reason(ssm, status, method):
    assert ts.checked_loglik(ssm, [1, 2], method=method) == (-np.inf, status)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("second_series", [[0.7, 0], [0, 0.3]], ids=["same period", "lagged"])
def test_one_shock_for_two_series_is_singular_unless_they_never_overlap(method, second_series):
    ssm = ts.StateSpace(
        transition=[[0.9, 0], [1, 0]], shock_loading=[[0.3], [0]], design=[[1, 0], second_series]
    )
    assert ts.checked_loglik(ssm, Y, method=method) == (-np.inf, Status.STOCHASTIC_SINGULARITY)
    apart = Y.copy()
    apart[5:, 0] = apart[:7, 1] = np.nan
    assert_allclose(ts.loglik(ssm, apart), dense_loglik(ssm, apart))


def test_fixed_gain_filters_refuse_gaps_and_name_what_can_take_them():
    ssm, y = scalar(0.5, 1), jnp.array([1, jnp.nan, 2, jnp.nan, 3])
    with pytest.raises(ts.DataError, match="'kalman'"):
        ts.loglik(ssm, y, method="augmented_steady_state")
    traced = jax.jit(lambda y: ts.checked_loglik(ssm, y, method="steady_state"))(y)
    assert traced == (-np.inf, Status.MISSING_DATA)


@pytest.mark.parametrize(
    ("y", "method", "message"),
    [
        (Y.T, "auto", r"2 series.*\(2, 12\). Transpose it"),
        (Y[:0], "auto", "at least one period"),
        (Y, "kalmann", "Did you mean 'kalman'"),
        ("data.csv", "auto", "array of real numbers"),
    ],
)
def test_bad_arguments(y, method, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.loglik(bivariate(X), y, method=method)


def test_float32_stays_float32():
    ssm, y = jax.tree.map(jnp.float32, (bivariate(X), Y))
    value, gradient = jax.value_and_grad(ts.loglik)(ssm, y)
    assert value.dtype == gradient.transition.dtype == jnp.float32
    assert_allclose(value, dense_loglik(bivariate(X), Y), 1e-5)


def test_second_derivatives_survive_a_scan():
    """JAX drops the rules of its own custom_jvp there."""

    def total(x, method):
        ssm = moving_average([x[0]], x[1])
        return jax.lax.map(lambda y: ts.loglik(ssm, y, method=method), Y.T).sum()

    at = np.array([0.5, 0.3])
    hessian = jax.jit(jax.hessian(total), static_argnums=1)
    assert_allclose(hessian(at, "auto"), hessian(at, "kalman"), 1e-9, equal_nan=False)


@pytest.mark.parametrize("method", ["square_root", "univariate", "parallel"])
def test_derivatives_at_identity_and_zero_covariances_in_a_batch_with_gaps(method):
    def function(x, y, method):
        ssm = ts.StateSpace(
            transition=x[0] * jnp.eye(2),
            shock_loading=jnp.diag(x[1:3]),
            design=jnp.ones((1, 2)),
            obs_cov=x[3:, None],
            initial=ts.Initial.known(jnp.zeros(2), jnp.eye(2)),
        )
        return ts.loglik(ssm, y, method=method)

    points, ys = np.array([[1.0, 1, 1, 1], [0.5, 1, 0, 0]]), np.array([[1, np.nan, 2], [1, 3, 2]])
    hessians = jax.jit(jax.vmap(jax.hessian(function), (0, 0, None)), static_argnums=2)
    actual, expected = hessians(points, ys, method), hessians(points, ys, "kalman")
    assert_allclose(actual, expected, atol=1e-10, equal_nan=False)


@pytest.mark.parametrize("method", ["parallel", "square_root"])
def test_a_series_with_no_noise_of_its_own_period(method):
    smooth_trend = ts.StateSpace(
        transition=[[1, 1], [0, 1]], shock_loading=[[0], [1]], design=[[1, 0]], initial=DIFFUSE
    )
    y = Y[:, 0].cumsum().cumsum()
    expected = -(len(y) * np.log(2 * np.pi) + np.sum(np.diff(y, 2) ** 2)) / 2
    assert_allclose(ts.loglik(smooth_trend, y, method=method), expected, 1e-10)


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        ("chandrasekhar", {"design": np.ones((12, 2, 2))}, "matrices that don't change"),
        ("augmented_steady_state", {"design": np.ones((12, 2, 2))}, "matrices that don't change"),
        ("augmented_steady_state", {"initial": ts.Initial.unknown()}, "start that is unknown"),
        ("collapsed", {"initial": ts.Initial.diffuse()}, "start that is diffuse"),
        ("kalman", {"design": np.ones((11, 2, 2))}, "covers 11 periods, but 12 are needed"),
    ],
)
def test_a_method_that_cannot_serve_a_case_says_what_can(method, change, message):
    with pytest.raises(ts.ModelError, match=message) as error:
        ts.loglik(bivariate(X).replace(**change), Y, method=method)
    assert method == "kalman" or "'kalman'" in str(error.value)


def test_a_wide_panel_is_collapsed_unless_a_series_has_no_noise():
    rng = np.random.default_rng(0)
    ssm = random_system(rng, 2, 2, 16, 1).replace(obs_cov=np.ones(16))
    y = np.where(rng.random((9, 16)) < 0.2, np.nan, dense_sample(ssm, 9, rng))
    assert settle(request("auto", y, None), ssm, len(y)).method == "collapsed"
    noiseless = ssm.replace(obs_cov=np.arange(16.0))
    assert ts.checked_loglik(noiseless, y, method="collapsed") == (-np.inf, Status.NOT_COLLAPSIBLE)
    slopes = jax.jit(jax.value_and_grad(lambda s, m: ts.loglik(s, y, method=m)), static_argnums=1)
    for system in (ssm, noiseless):
        (value, gradient), (_, expected) = slopes(system, "auto"), slopes(system, "kalman")
        assert_allclose(value, dense_loglik(system, y))
        assert_allclose(ravel_pytree(gradient)[0], ravel_pytree(expected)[0], atol=1e-8)


def test_gaps_outside_the_stated_edges_are_still_exact():
    y = np.where(np.arange(12)[:, None] == 5, np.nan, Y)
    value = jax.jit(lambda y: ts.loglik(bivariate(X), y, ragged=(0, 2)))(y)
    assert_allclose(value, dense_loglik(bivariate(X), y))


@pytest.mark.parametrize("method", ["auto", "square_root", "univariate", "parallel", "collapsed"])
def test_gradients_lower_for_accelerators(method):
    gradient = jax.jit(jax.grad(lambda x, y: ts.loglik(bivariate(x), y, method=method)))
    text = jax.export.export(gradient, platforms=["cuda", "tpu"])(X, Y).mlir_module()
    assert "lapack" not in text
