"""A damaged result or checkpoint is called so, or else is read as it was written."""

import faulthandler
import re
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import tsjax as ts
from tests.reference.checkpoints.write import sample
from tsjax.inference import checkpoint
from tsjax.report.saved.container import read_container

REFERENCE = Path(__file__).parents[1] / "reference"
SAVED, ZEROED = REFERENCE / "saved" / "version-1", REFERENCE / "damaged" / "zeroed_sector.nc"


@pytest.fixture(autouse=True)
def no_endless_wait():
    """A loop in HDF5 holds the interpreter's lock, so pytest's own timeout would never fire."""
    faulthandler.dump_traceback_later(600, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


def flipped(content, places, bits=range(8)):
    for place in places:
        for bit in bits:
            yield content[:place] + bytes([content[place] ^ 1 << bit]) + content[place + 1 :]


def sectors_lost(content, size=512):
    for start in range(0, len(content), size):
        yield content[:start]
        for byte in (b"\0", b"\xff"):
            yield (content[:start] + byte * size + content[start + size :])[: len(content)]


def count_refused(read, original, versions, path):
    expected, refused = read(original), []
    for version in versions:
        path.write_bytes(version)
        try:
            np.testing.assert_equal(read(path), expected)
        except ts.TsjaxError as error:
            refused.append(str(error))
    assert all("damaged" in message for message in refused)
    return len(refused)


def test_a_zeroed_sector_neither_loads_nor_is_saved_over(tmp_path):
    with pytest.raises(ts.TsjaxError, match="is damaged"):
        ts.load(path := shutil.copy(ZEROED, tmp_path))
    with pytest.raises(ts.TsjaxError, match="is damaged"):
        ts.load(SAVED / "gmm.nc").save(path)


@pytest.mark.long(after=1)
@pytest.mark.parametrize("name", ["gmm", "posterior", "dynamics"])
def test_lost_sectors_of_a_result(name, tmp_path):
    content = (original := SAVED / f"{name}.nc").read_bytes()
    refused = count_refused(read_container, original, sectors_lost(content), tmp_path / "x.nc")
    assert refused > len(content) // 512


@pytest.mark.long(after=1)
@pytest.mark.parametrize("bits", [[3], [0, 1, 2, 4, 5, 6, 7]], ids=["one", "others"])
def test_flipped_bits_where_hdf5_has_no_checksum(bits, tmp_path):
    """That is in the superblock, and in the headings of a heap and its objects."""
    content = (original := SAVED / "gmm.nc").read_bytes()
    heap, digest = content.index(b"GCOL"), re.search(rb"[0-9a-f]{64}", content).start()
    places = [*range(96), *range(heap, heap + 64), *range(digest - 16, digest + 96)]
    assert count_refused(read_container, original, flipped(content, places, bits), tmp_path / "x")


@pytest.mark.long(after=1)
@pytest.mark.parametrize("every", [False, True], ids=["some", "all"])
def test_damage_to_a_checkpoint(every, tmp_path):
    content = (original := REFERENCE / "checkpoints" / "metropolis.npz").read_bytes()
    directory = content.index(b"PK\x01\x02")
    headers = [*range(60), *range(directory, directory + 60), *range(len(content))[-22:]]
    bits = flipped(content, range(len(content)), [0, 5]) if every else flipped(content, headers)
    for versions in (bits, sectors_lost(content)):
        assert count_refused(checkpoint._read, original, versions, tmp_path / "x")


def test_a_long_array_of_a_checkpoint_is_not_read_short(tmp_path):
    with np.load(REFERENCE / "checkpoints" / "metropolis.npz") as archive:
        np.savez(path := tmp_path / "x.npz", long=np.zeros(9000), **archive)
    path.write_bytes(path.read_bytes().replace(b"(9000,)", b"(1000,)"))
    with pytest.raises(ts.TsjaxError, match="is damaged"):
        checkpoint._read(path)


def test_a_sampler_leaves_a_damaged_checkpoint_as_it_is(tmp_path):
    content = (REFERENCE / "checkpoints" / "metropolis.npz").read_bytes()
    (version,) = flipped(content, [content.index(b"PK\x01\x02") + 8], [0])  # "encrypted"
    (path := tmp_path / "run").write_bytes(version)
    with pytest.raises(ts.TsjaxError, match="is damaged"):
        sample("metropolis", 40, path)
    assert path.read_bytes() == version


def test_a_damaged_heap_in_a_mat_file_is_refused(tmp_path):
    path = tmp_path / "data.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["y"] = [[1.0, 2, 3]]
        file["y"].attrs["MATLAB_class"] = "double"
    assert ts.read_data(path)["y"].tolist() == [1, 2, 3]
    content = bytearray(path.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 512] = bytes(512)
    path.write_bytes(content)
    with pytest.raises(ts.TsjaxError, match="damaged"):
        ts.read_data(path)
