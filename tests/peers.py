"""Comparisons with statsmodels."""

import warnings

import numpy as np
from numpy.testing import assert_allclose


def assert_matches(evaluation, peer, params, states=slice(None)):
    """The likelihood, smoothed states and residuals of statsmodels' model at `params`."""
    peer.ssm.tolerance = 0  # Or it switches to a steady state that is only close.
    theirs, ours = peer.smooth(params).filter_results, evaluation.smooth()
    assert_allclose(evaluation.loglik, theirs.llf, 1e-9)
    expected = theirs.smoothed_state[states].T
    assert_allclose(ours.mean, expected, atol=1e-7 * np.abs(expected).max())
    # Its smoothed variances lose accuracy in the diffuse periods.
    later = slice(theirs.nobs_diffuse, None)
    expected = np.diagonal(theirs.smoothed_state_cov)[later, states]
    assert_allclose(ours.std[later] ** 2, expected, atol=1e-6 * max(1, expected.max()))
    if peer.k_endog == 1:
        expected = np.where(np.isnan(peer.endog), np.nan, theirs.standardized_forecasts_error.T)
        assert_allclose(evaluation.standardized_residuals[later], expected[later], atol=1e-6)


def fit_quietly(peer, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return peer.fit(disp=False, maxiter=500, **options)
