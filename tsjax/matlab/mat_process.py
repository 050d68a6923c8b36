"""A .mat file of version 7.3, read in a process of its own: damage can crash HDF5, or hang it."""

import pickle
import subprocess
import sys
from typing import Any

from tsjax.errors import TsjaxError

_SECONDS, _SECONDS_A_MEGABYTE = 40, 4
_READER = """
import pickle, sys
sys.path[:], content = pickle.load(sys.stdin.buffer)
from tsjax.errors import TsjaxError
from tsjax.matlab.mat_file import variables_in
try:
    answer = variables_in(content)
except TsjaxError as error:
    answer = str(error)
pickle.dump(answer, sys.stdout.buffer)
"""


def read_apart(content: bytes) -> dict[str, Any]:
    """`variables_in` the content of a file."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _READER],
            input=pickle.dumps((sys.path, content)),
            capture_output=True,
            timeout=_SECONDS + _SECONDS_A_MEGABYTE * len(content) / 1e6,
            check=True,
        )
    except subprocess.SubprocessError:
        raise TsjaxError(
            "the file seems damaged: HDF5 failed on it, or did not finish. In MATLAB, save it "
            "with -v7."
        ) from None
    if isinstance(answer := pickle.loads(done.stdout), str):
        raise TsjaxError(answer)
    return answer
