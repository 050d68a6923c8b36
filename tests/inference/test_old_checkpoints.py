"""A run that an earlier release began goes on to the draws that that release would have given."""

import json
import shutil

import numpy as np
import pytest

from tests.reference.checkpoints.write import FOLDER, sample


@pytest.mark.long(after=1)
@pytest.mark.parametrize("sampler", ["nuts", "metropolis"])
def test_a_checkpoint_of_the_first_release_resumes(sampler, tmp_path):
    draws = sample(sampler, 40, shutil.copy(FOLDER / f"{sampler}.npz", tmp_path))
    expected = np.array(json.loads((FOLDER / "longer.json").read_text())[sampler])
    np.testing.assert_array_equal(draws[:, :20], expected[:, :20])
    np.testing.assert_allclose(draws, expected, 1e-6)
