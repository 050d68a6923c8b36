"""Random model files beside Dynare 5.3's answers, from tests/reference/differential.py."""

import json

import pytest

from tests.reference import differential, random_files

CASES = json.loads(differential.STORED.read_text())


@pytest.mark.long(after=20)
@pytest.mark.parametrize("seed", CASES)
def test_responses_moments_starts_and_bounds(seed):
    assert not differential.differences(**CASES[seed], likelihood=False)


@pytest.mark.long(after=2)
@pytest.mark.parametrize("seed", CASES)
def test_likelihood_and_prior(seed):
    assert not differential.differences(**CASES[seed])


def test_the_stored_files_are_the_generators():
    assert all(random_files.draw(int(seed)).text == CASES[seed]["text"] for seed in CASES)
