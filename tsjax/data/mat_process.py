"""A .mat file of version 7.3, read in a process of its own: damage can crash HDF5, or hang it."""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from tsjax.errors import DataError

_SECONDS, _SECONDS_A_MEGABYTE = 40, 4
_READER = """
import pickle, sys
sys.path[:], path = pickle.load(sys.stdin.buffer)
from tsjax.errors import TsjaxError
from tsjax.matlab import read_mat
try:
    answer = read_mat(path)
except TsjaxError as error:
    answer = str(error)
pickle.dump(answer, sys.stdout.buffer)
"""


def read_apart(path: Path, size: int) -> dict[str, Any]:
    """As `matlab.read_mat`, for a file of `size` bytes."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _READER],
            input=pickle.dumps((sys.path, path)),
            capture_output=True,
            timeout=_SECONDS + _SECONDS_A_MEGABYTE * size / 1e6,
            check=True,
        )
    except subprocess.SubprocessError:
        raise DataError(
            "the file seems damaged: HDF5 failed on it, or did not finish. In MATLAB, save it "
            "with -v7."
        ) from None
    if isinstance(answer := pickle.loads(done.stdout), str):
        raise DataError(answer)
    return answer
