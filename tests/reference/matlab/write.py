"""Writes the .mat files beside it, with the package mat-io (1.0.2), which can save objects."""

from pathlib import Path

import matio
import numpy as np

stamps = np.array([["1990-07-01"], ["1990-04-01"], ["1990-01-01"]], "datetime64[ms]")
variables = {
    "dates": np.array([["1990Q3"], ["1990Q2"], ["1990Q1"]], object),
    "n": np.int32([[1, 2, 3]]),
    "s": {"x": np.array([[7.0], [np.nan], [9]]), "stamps": stamps},
    "square": np.eye(3),
    "stamps": stamps,
    "z": np.array([[1j, 2, 3]]),
}
for version in "v7", "v7.3":
    matio.save_to_mat(str(Path(__file__).with_name(f"{version}.mat")), variables, version=version)
