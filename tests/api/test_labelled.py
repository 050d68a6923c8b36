import jax
import pytest

from tsjax.api import labelled
from tsjax.programs import room


@pytest.mark.parametrize(("limit", "traces"), [(1000, 1), (100, 2)])
def test_compiled_code_is_dropped_only_when_memory_maps_run_short(
    monkeypatch, tmp_path, limit, traces
):
    for name, text in [("_MAPS", "map\n" * 70), ("_MAP_LIMIT", str(limit))]:
        (tmp_path / name).write_text(text)
        monkeypatch.setattr(room, name, tmp_path / name)
    seen = []
    call = labelled.labelled(jax.jit(lambda x: seen.append(x) or x))
    for _ in range(2):
        room._make_room.cache_clear()
        call(1.0)
    assert len(seen) == traces
