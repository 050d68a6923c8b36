"""A check on the one structure of a file that HDF5 trusts blindly.

Text, such as a result's header, lies in "global heaps", which have no checksum. HDF5 steps through
a heap by the size that each object states, so after damage it may loop for ever, deaf to Ctrl-C.
The layout is in the HDF5 file format specification, under "Global Heap".
"""

import io
import os
import struct
from typing import Any

_SIGNATURE = b"GCOL\x01"
# Both for a heap (signature, size in all) and for an object (number, size of its content).
_HEAP, _OBJECT = struct.Struct("<8sQ"), struct.Struct("<H6xQ")
_FREE_SPACE = 0  # The number of the last object, whose size includes its heading.


class HeapCheckingReader(io.BufferedReader):
    """A file for h5py that raises `OSError` rather than hand over a heap that doesn't add up."""

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer)
        if bytes(memoryview(buffer)[: len(_SIGNATURE)]) == _SIGNATURE:
            if not self._adds_up(start):
                raise OSError("A global heap is damaged.")
            self.seek(start + count)
        return count

    def _adds_up(self, start: int) -> bool:
        """Whether the objects of the heap fill it exactly."""
        end = start + self._unpack(_HEAP, start)[1]
        if end > self.seek(0, os.SEEK_END):
            return False
        position = start + _HEAP.size
        while position + _OBJECT.size <= end:  # A smaller rest is free, and has no heading.
            number, size = self._unpack(_OBJECT, position)
            if number == _FREE_SPACE:
                return position + size == end
            position += _OBJECT.size + size + -size % 8
        return position <= end

    def _unpack(self, layout: struct.Struct, position: int) -> tuple:
        self.seek(position)
        return layout.unpack(self.read(layout.size))
