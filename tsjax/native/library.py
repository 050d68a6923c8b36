"""The compiled libraries: which of them this machine can run, and how to call one directly."""

import ctypes
import functools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tsjax.native import build

_TYPES = {np.dtype(np.float64): 0, np.dtype(np.int32): 1}  # As `Array::Type` numbers them.


class UnavailableError(Exception):
    """There is no library to use. The message completes "The native kernels ..."."""


class Library:
    """The kernels as compiled for one instruction set."""

    def __init__(self, instruction_set: str) -> None:
        if not (path := _path(instruction_set)).exists():
            raise UnavailableError("were not built when tsjax was installed")
        try:
            self._exports = exports = ctypes.CDLL(str(path))
            exports.tsjax_digest.restype = exports.tsjax_run.restype = ctypes.c_char_p
        except (OSError, AttributeError) as error:
            raise UnavailableError(f"can't be loaded ({error})") from None
        if exports.tsjax_digest().decode() != build.source_digest():
            raise UnavailableError("were built from other sources than these")
        exports.tsjax_run.argtypes = ctypes.c_char_p, ctypes.c_void_p
        exports.tsjax_supports.restype = ctypes.c_bool
        self.handler = exports.tsjax_handler

    def machine_supports(self, instruction_set: str) -> bool:
        return bool(self._exports.tsjax_supports(instruction_set.encode()))

    def run(
        self,
        kernel: str,
        options: Sequence[int],
        operands: Sequence[np.ndarray],
        results: Sequence[np.ndarray],
        batch_axes: int = 0,
    ) -> None:
        """Fill `results`, which must be in C order. Other threads run meanwhile."""
        operands = [np.asarray(x, order="C") for x in operands]
        words = [batch_axes, len(options), *options]
        for arrays in (operands, results):
            words.append(len(arrays))
            for x in arrays:
                words += x.ctypes.data, _TYPES.get(x.dtype, len(_TYPES)), x.ndim, *x.shape
        packed = np.array(words, np.int64)
        if reason := self._exports.tsjax_run(kernel.encode(), packed.ctypes.data).decode():
            kind = MemoryError if reason == "out of memory" else ValueError
            raise kind(f"The kernel '{kernel}' failed: {reason}.")


@functools.cache
def load(instruction_set: str) -> Library:
    """Only for one of `runnable()`: another may stop the process with an illegal instruction."""
    return Library(instruction_set)


def runnable() -> list[str]:
    """The instruction sets that were built and that this machine has, the fastest last."""
    basic, *others = build.instruction_sets()
    return [basic, *(x for x in others if load(basic).machine_supports(x) and _path(x).exists())]


def _path(instruction_set: str) -> Path:
    folder = Path(os.environ.get("TSJAX_NATIVE_FOLDER") or build.HERE)
    return build.library_path(folder.absolute(), instruction_set)
