"""When the first draws of NUTS show that its default tuning won't do, and what to try next."""

from typing import NamedTuple

import numpy as np

from tsjax.inference.chains import Draws

MAX_TREE_DEPTH = 10
# The statistic that tells a step into a region where the model fails from other divergences.
FAILED = "model_failed"

# After so many draws a chain, the share that may have diverged. Divergences come in bursts.
REVIEWS = {200: 0.015, 600: 0.01}
_FEWEST_DIVERGENCES, _MOST_CUT_OFF = 5, 0.05
_ACCEPTANCES = 0.99, 0.997


class Tuning(NamedTuple):
    """`warmup` counts every iteration that is thrown away, earlier attempts included."""

    target_acceptance: float
    warmup: int
    retunings: int = 0


class Trouble(Exception):
    """The draws so far become part of the warm-up."""

    def __init__(self, draws: Draws, target_acceptance: float) -> None:
        super().__init__()
        self.draws, self.target_acceptance = draws, target_acceptance


def review(tuning: Tuning, may_raise_acceptance: bool, draws: Draws) -> None:
    """Raise `Trouble` if something that is left to try could help."""
    stats = draws.stats
    # No step is short enough to keep a trajectory from where the model fails.
    diverged = stats["diverging"] & ~stats[FAILED]
    diverges = (
        diverged.sum() >= _FEWEST_DIVERGENCES and diverged.mean() > REVIEWS[diverged.shape[1]]
    )
    is_cut_off = np.mean(stats["tree_depth"] >= MAX_TREE_DEPTH) > _MOST_CUT_OFF
    higher = [x for x in _ACCEPTANCES if x > tuning.target_acceptance]
    if diverges and may_raise_acceptance and higher and not (is_cut_off and tuning.retunings):
        raise Trouble(draws, higher[0])
    if (diverges or is_cut_off) and not tuning.retunings:
        raise Trouble(draws, tuning.target_acceptance)
