"""The Hamilton filter and the Kim smoother against a sum over every sequence of regimes."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import tsjax as ts


def by_enumeration(densities, transitions, first):
    periods, count = densities.shape
    paths, time = (
        np.array(list(itertools.product(range(count), repeat=periods))),
        np.arange(periods),
    )
    chances = first[paths[:, 0]] * transitions[time[1:], paths[:, :-1], paths[:, 1:]].prod(axis=1)
    joint = chances * np.exp(densities[time, paths].sum(axis=1))
    return np.log(joint.sum()), np.tensordot(joint / joint.sum(), np.eye(count)[paths], 1)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_any_chain(seed):
    random = np.random.default_rng(seed)
    densities, transitions = 3 * random.normal(size=(5, 3)), random.dirichlet([1, 1, 1], (5, 3))
    transitions[:, 0] = [0.4, 0.6, 0]
    found = ts.hamilton_filter(densities, transitions)
    first = np.linalg.matrix_power(transitions[0], 2**14)[0]
    loglik, smoothed = by_enumeration(densities, transitions, first)
    assert_allclose(found.loglik, loglik, 1e-9)
    assert_allclose(found.smoothed, smoothed, atol=1e-9)
    assert_allclose(
        found.filtered[2], by_enumeration(densities[:3], transitions, first)[1][2], atol=1e-9
    )
    assert_allclose(found.predicted[3], found.filtered[2] @ transitions[3], atol=1e-12)


@pytest.mark.parametrize("outlier", [100, 1e9])
def test_an_outlier_leaves_probabilities_that_sum_to_one(outlier):
    densities = stats.norm.logpdf(np.array([0.2, outlier, 0.7])[:, None], [0, 1])
    found = ts.hamilton_filter(densities, [[0.9, 0.1], [0.2, 0.8]])
    assert_allclose(found.loglik, densities[1, 1], 1e-3)
    assert_allclose(np.sum(found[:3], axis=2), 1, 1e-12)


def test_the_gradient_in_the_densities_is_the_smoother_even_with_a_regime_that_never_ends():
    densities, transition = (
        np.random.default_rng(0).normal(size=(6, 2)),
        np.array([[0.7, 0.3], [0, 1]]),
    )
    found = ts.hamilton_filter(densities, transition, [1, 0])
    slopes = jax.grad(lambda x: ts.hamilton_filter(x, transition, [1, 0]).loglik)(densities)
    assert_allclose(slopes, found.smoothed, atol=1e-12)
    assert_allclose(ts.hamilton_filter(densities, transition).loglik, densities[:, 1].sum())
    apart = special.logsumexp(densities.sum(axis=0)) - np.log(2)
    assert_allclose(ts.hamilton_filter(densities, np.eye(2)).loglik, apart)


def test_bad_input():
    densities, transition = np.zeros((3, 2)), np.array([[0.9, 0.1], [0.3, 0.7]])
    assert ts.hamilton_filter(densities, transition.T).status == ts.Status.NOT_PROBABILITIES
    assert ts.hamilton_filter(densities - np.inf, transition).status == ts.Status.NO_DENSITY
    with pytest.raises(ts.ModelError, match=r"shapes \(2, 3\) and \(2, 2\)"):
        ts.hamilton_filter(densities.T, transition)
