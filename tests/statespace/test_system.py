import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as ts
from tests.oracles import moving_average
from tsjax.statespace.responses import impulse_responses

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


def test_responses_of_a_moving_average_are_its_coefficients():
    assert_allclose(impulse_responses(moving_average([0.5, -2]), 3).ravel(), [1, 0.5, -2, 0])
