"""Wrote these checkpoints with tsjax 0.1.0 (commit b31b121), and the draws of its longer runs."""

import json
import warnings
from pathlib import Path

import numpy as np

import tsjax as ts

FOLDER = Path(__file__).parent


def sample(sampler, draws, checkpoint):
    model = ts.DSGE.from_mod(FOLDER / "model.mod")
    y = np.random.RandomState(0).normal(size=(70, 3))
    options = {"chains": 2, "warmup": 20, "checkpoint": checkpoint, "progress": False}
    with warnings.catch_warnings(action="ignore", category=ts.TsjaxWarning):
        return ts.sample(model, y, sampler=sampler, draws=draws, **options).draws["kappa"]


if __name__ == "__main__":
    longer = {}
    for sampler in ("nuts", "metropolis"):
        sample(sampler, 20, FOLDER / f"{sampler}.npz")
        longer[sampler] = sample(sampler, 40, None).tolist()
    (FOLDER / "longer.json").write_text(json.dumps(longer) + "\n")
