"""The first seeds of fuzz.py, which runs for as long as it is told."""

from tests.models.dsge import fuzz


def test_any_edit_gives_a_model_or_a_located_error(tmp_path):
    assert {fuzz.outcome(seed, tmp_path / "m.mod") for seed in range(400)} == {"read", "refused"}
