import numpy as np
import pytest

from tsjax.report.diagnostics import convergence_table, sampling_problems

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


def test_a_single_chain_is_compared_with_itself():
    drifting = GOOD[:1] + np.linspace(0, 3, 500)
    assert convergence_table({"x": GOOD[:1]}).loc["x", "r_hat"] < 1.02
    assert convergence_table({"x": drifting}).loc["x", "r_hat"] > 1.1
