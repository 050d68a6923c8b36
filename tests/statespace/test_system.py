import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts

GOOD = {"transition": np.eye(2) / 2, "shock_loading": np.ones((2, 1)), "design": np.ones((3, 2))}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transition": np.ones((2, 3))}, r"transition must be \[state, state\].*\(2, 3\)"),
        ({"transition": 0.5}, "Add the missing axis"),
        ({"design": np.ones((2, 3))}, "transition gives the state axis length 2"),
        ({"design": np.ones((5, 4, 3, 2))}, "jax.vmap"),
        ({"design": [[1, 2], [3]]}, "design must be a rectangular array"),
        ({"design": [["a", "b"]]}, "design must be a rectangular array"),
        ({"design": [[1j, 0]]}, "not complex"),
        ({"obs_cov": np.eye(2)}, "design gives the series axis length 3"),
        ({"obs_intercept": np.ones(1)}, "obs_intercept must be"),
        ({"initial": ts.Initial.known([0], np.eye(2))}, "initial mean must be"),
        ({"initial": "stationary"}, r"Initial.stationary\(\)"),
        ({"obs_cov": np.ones(2)}, "obs_cov must be"),
        ({"design": np.ones((5, 3, 2)), "obs_intercept": np.ones((4, 3))}, "time axis length 5"),
        ({"initial": ts.Initial.diffuse([2])}, "positions from 0 to 1"),
        ({"n_lagged": 3}, "n_lagged must be a whole number from 0 to 2"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ts.TsjaxError, match=message):
        ts.StateSpace(**GOOD | change)


def test_a_known_start_needs_its_moments():
    with pytest.raises(ts.ModelError, match=r"Initial.known\(mean, cov\)"):
        ts.Initial("known")


def test_defaults_are_zero_and_stationary():
    ssm = ts.StateSpace(**GOOD)
    assert (ssm.n_states, ssm.n_shocks, ssm.n_series, ssm.n_lagged) == (2, 1, 3, 2)
    assert_allclose(ssm.obs_cov, np.zeros((3, 3)), strict=True)
    assert ssm.initial.kind == "stationary"


@pytest.mark.parametrize("states", [1, [True, False], [0.5]])
def test_diffuse_states_are_positions(states):
    with pytest.raises(ts.ModelError, match="list of positions"):
        ts.Initial.diffuse(states)


def test_replace_keeps_every_column_of_a_larger_transition():
    small = ts.StateSpace(transition=[[0.5]], shock_loading=[[1]], design=[[1]] * 3)
    assert_allclose(small.replace(**GOOD, state_intercept=None).transition, GOOD["transition"])


def test_a_batch_is_not_taken_for_a_system_that_varies():
    batch = jax.vmap(lambda scale: ts.StateSpace(**GOOD, obs_cov=scale * np.eye(3)))(np.ones(4))
    with pytest.raises(ts.ModelError, match="is a batch"):
        ts.loglik(batch, np.ones((4, 3)))
