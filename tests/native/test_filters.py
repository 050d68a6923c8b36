"""The filters' kernels against their definitions: values, statuses, gradients and Hessians."""

import functools

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tsjax as ts
from tests.native.paths import assert_same, like, portable
from tests.oracles import awkward_case

pytestmark = pytest.mark.usefixtures("instruction_set")

seeds = st.integers(0, 2**32 - 1)
PERIODS = 24
# A start, and whether the matrices vary: each pair costs compilations of the portable code.
KINDS = [("stationary", False), ("diffuse", False), ("unknown", True), ("stationary", True)]
KINDS += [("known", False), ("diffuse", True)]


def derivatives(method, ssm, y, direction):
    """The likelihood with its status, its gradient in every array, and the Hessian's product."""
    evaluate = jax.value_and_grad(functools.partial(ts.checked_loglik, method=method), (0, 1), True)
    (result, gradient), (_, curvature) = jax.jvp(evaluate, (ssm, y), direction)
    return result, gradient, curvature


def terms(ssm, y, direction):
    return jax.jvp(functools.partial(ts.loglik_terms, method="kalman"), (ssm, y), direction)


def states(ssm, y):
    return ts.filter(ssm, y), ts.smooth(ssm, y), ts.forecast(ssm, y[:-3], 3)


by_kernels = jax.jit(derivatives, static_argnums=0)
by_definition = portable(functools.partial(derivatives, "kalman"))
terms_by_kernels, terms_by_definition = jax.jit(terms), portable(terms)
states_by_definition = portable(states)


def case(seed, kind):
    """With scattered gaps, ragged edges or neither, so that every filter has its turn."""
    rng = np.random.default_rng(seed)
    ssm, y = awkward_case(seed, *kind, missing=0, periods=PERIODS)
    gaps = rng.random(y.shape) < 0.4
    gaps[[slice(0), slice(2, -3), slice(-1), slice(None)][seed % 4]] = False
    y[gaps] = np.nan
    y[PERIODS - seed % 3 :] = np.nan
    return ssm, y, like((ssm, y), rng)


def spoiled(ssm, y, rng):
    """One entry of one array is NaN, infinite, huge or of the wrong sign."""
    leaves, structure = jax.tree.flatten((ssm, y))
    leaves = list(map(np.array, leaves))
    leaf = leaves[rng.integers(len(leaves))]
    leaf.flat[rng.integers(leaf.size)] = rng.choice([np.nan, np.inf, -np.inf, -50.0])
    ssm, y = structure.unflatten(leaves)
    return ssm.replace(), y  # The constructor clears the columns of states that aren't lagged.


@pytest.mark.parametrize("kind", KINDS[:3], ids=str)
@settings(max_examples=40)
@given(seeds)
def test_likelihood_gradient_and_hessian(kind, seed):
    ssm, y, direction = case(seed, kind)
    expected = by_definition(ssm, y, direction)
    assert expected[0][1] == ts.Status.OK
    assert_same(tuple(ts.checked_loglik(ssm, y)), expected[0], 1e-9)
    for method in ("auto", "kalman"):
        for found, wanted in zip(by_kernels(method, ssm, y, direction), expected, strict=True):
            assert_same(found, wanted, 1e-7)


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS[3:], ids=str)
@settings(max_examples=40)
@given(seeds)
def test_likelihood_gradient_and_hessian_of_further_kinds(kind, seed):
    test_likelihood_gradient_and_hessian.hypothesis.inner_test(kind, seed)


@pytest.mark.parametrize("kind", KINDS[:3], ids=str)
@settings(max_examples=60)
@given(seeds)
def test_bad_input_has_the_same_status_and_no_derivatives(kind, seed):
    ssm, y, direction = case(seed, kind)
    ssm, y = spoiled(ssm, y, np.random.default_rng(seed))
    found, expected = by_kernels("auto", ssm, y, direction), by_definition(ssm, y, direction)
    assert_same(found[0], expected[0], 1e-6)
    if expected[0][1] != ts.Status.OK:
        assert not any(np.any(x) for x in jax.tree.leaves(found[1:]))
        assert_same(states(ssm, y)[:2], states_by_definition(ssm, y)[:2])


@pytest.mark.parametrize("kind", KINDS[:2], ids=str)
@settings(max_examples=100)
@given(seeds)
def test_fewer_shocks_than_series_are_refused_by_every_filter(kind, seed):
    ssm, y, direction = case(4 * seed + 3, kind)
    ssm = ssm.replace(obs_cov=0 * ssm.obs_cov)
    for value, status in (by_definition(ssm, y, direction)[0], ts.checked_loglik(ssm, y)):
        assert value == -np.inf
        # Rounding may leave the singular noise a trace of variance, which is then the cause named.
        assert int(status) in (ts.Status.STOCHASTIC_SINGULARITY, ts.Status.ILL_CONDITIONED)


@pytest.mark.parametrize("kind", KINDS[1:3], ids=str)
@settings(max_examples=25)
@given(seeds)
def test_terms_and_their_scores(kind, seed):
    arguments = case(seed, kind)
    for found, wanted in zip(
        terms_by_kernels(*arguments), terms_by_definition(*arguments), strict=True
    ):
        assert_same(found, wanted, 1e-7)


@pytest.mark.parametrize("kind", KINDS[:3], ids=str)
@settings(max_examples=25)
@given(seeds)
def test_filtered_smoothed_and_forecast_states(kind, seed):
    ssm, y, _ = case(seed, kind)
    for found, wanted in zip(states(ssm, y), states_by_definition(ssm, y), strict=True):
        assert_same(found, wanted, 1e-7)


def test_bad_members_of_nested_batches_leave_the_others_alone():
    ssm, y, _ = case(3, KINDS[0])
    scales = np.array([1, 30, np.nan, 0.5])
    ys = np.stack([y, np.where(np.eye(*y.shape), np.inf, y), y[::-1]])

    def evaluate(scale, y):
        scaled = eqx.tree_at(lambda s: s.transition, ssm, scale * ssm.transition)
        return ts.checked_loglik(scaled, y)

    one = jax.jit(jax.value_and_grad(evaluate, has_aux=True))
    inside = jax.jit(jax.vmap(jax.vmap(one, (0, None)), (None, 0)))(scales, ys)
    for i, j in np.ndindex(len(ys), len(scales)):
        assert jax.tree.map(lambda x, i=i, j=j: x[i, j], inside) == one(scales[j], ys[i])
    assert inside[0][1][0].tolist() == [0, ts.Status.NONSTATIONARY, ts.Status.NOT_FINITE, 0]
    # The other order: the derivative of a batch.
    total = jax.grad(lambda x: jax.vmap(evaluate, (None, 0))(x, ys[::2]).value.sum())
    assert_same(jax.jit(total)(0.5), inside[1][::2, 3].sum(), 1e-12)
    assert jax.vmap(evaluate, (0, None))(scales[:0], y).value.shape == (0,)
