import numpy as np
import pytest
import scipy.signal

from tsjax.report.diagnostics import _arviz, convergence_table, sampling_problems

GOOD = np.random.default_rng(0).normal(size=(4, 500))
STATS = {"step_size": np.ones((4, 500)), "diverging": GOOD > 9, "tree_depth": np.ones((4, 500))}


def problems(draws, **stats):
    named = {"draw": draws}
    return " ".join(sampling_problems(convergence_table(named), named, STATS | stats))


def test_independent_draws_pass():
    assert problems(GOOD) == ""


@pytest.mark.parametrize(
    ("draws", "stats", "message"),
    [
        (GOOD + np.eye(4, 1), {}, "R-hat is above"),
        (np.repeat(GOOD[:, :25], 20, axis=1), {}, "effective size is below"),
        (GOOD * (1 - np.eye(4, 1, -2)), {}, "Chain 2 is stuck"),
        (np.ones((4, 500)), {}, "R-hat is above"),
        (GOOD, {"step_size": np.full((4, 500), 1e-9)}, "Chain 0 is stuck"),
        (GOOD, {"diverging": GOOD > 2}, "of draws diverged"),
        (GOOD, {"tree_depth": np.full((4, 500), 10)}, "100% of trajectories"),
    ],
)
def test_each_fault_is_reported(draws, stats, message):
    assert message in problems(draws, **stats)


# No tail quantile falls on a draw, where rounding would decide its side in ArviZ.
@pytest.mark.parametrize("shape", [(4, 500), (2, 10), (3, 11), (8, 125), (1, 43), (2, 14)])
@pytest.mark.parametrize("memory", [-0.9, 0, 0.5, 0.99])
def test_the_statistics_are_those_of_arviz(shape, memory):
    arviz, random = _arviz(), np.random.default_rng(0)
    for kind in 3 * ["plain", "ties", "apart"]:
        x = scipy.signal.lfilter([1], [1, -memory], random.standard_t(5, shape))
        x = {"plain": x, "ties": x.round(), "apart": x + np.arange(len(x))[:, None]}[kind]
        compared = x if len(x) > 1 else x[:, :-1].reshape(2, -1)
        expected = [
            arviz.ess(x, method="bulk"),
            arviz.ess(x, method="tail", prob=(0.05, 0.95)),
            arviz.rhat(compared),
        ]
        np.testing.assert_allclose(convergence_table({"x": x}).loc["x"], expected, 1e-9)


def test_a_single_chain_is_compared_with_itself():
    drifting = GOOD[:1] + np.linspace(0, 3, 500)
    assert convergence_table({"x": GOOD[:1]}).loc["x", "r_hat"] < 1.02
    assert convergence_table({"x": drifting}).loc["x", "r_hat"] > 1.1
