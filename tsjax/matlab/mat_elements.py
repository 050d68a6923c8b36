"""A check of the nested elements of a .mat file, since SciPy crashes on one of the wrong type."""

import struct
import zlib
from collections.abc import Iterator

from tsjax.errors import TsjaxError

DAMAGED = "this is not a MATLAB file, or is damaged. In MATLAB or Octave, save it with -v7."

_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_TEXT, _SPARSE, _NUMERIC, _COMPLEX = 4, 5, range(6, 16), 0x800
_MOST_BYTES = 500_000_000  # Unpacked. The reader's own limits come into play before this.


def require_sound_elements(content: bytes) -> None:
    """Refuse a damaged file of versions 5 to 7. Version 4 passes."""
    if 0 in content[:4]:
        return
    order, budget = "<" if content[126:128] == b"IM" else ">", _MOST_BYTES
    try:
        for kind, body in _elements(memoryview(content)[128:], order, is_padded=False):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(body, budget)
                if (budget := budget - len(unpacked)) <= 0:
                    return
                kind, body = next(_elements(memoryview(unpacked), order))
            if kind == _MATRIX:
                _check_matrix(body, order)
    except (ValueError, struct.error, zlib.error, RecursionError, StopIteration):
        raise TsjaxError(DAMAGED) from None


def _check_matrix(body: memoryview, order: str) -> None:
    """Its flags, shape and name come first, then its numbers or the matrices inside it."""
    if not body:
        return
    (flags,) = struct.unpack_from(f"{order}I", body, 8)
    parts, form = list(_elements(body[16:], order)), flags & 255
    for kind, part in parts:
        if kind == _MATRIX:
            _check_matrix(part, order)
        elif kind not in _PLAIN:
            raise ValueError("an element has no known type")
    if form in (_TEXT, _SPARSE, *_NUMERIC):
        count = (3 if form == _SPARSE else 1) + (form != _TEXT and bool(flags & _COMPLEX))
        if len(parts) != 2 + count or any(kind == _MATRIX for kind, _ in parts):
            raise ValueError("a matrix lacks its numbers")


def _elements(
    content: memoryview, order: str, is_padded: bool = True
) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each. Up to four bytes may share eight with their type and size."""
    start = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:
            yield kind & 0xFFFF, content[start + 4 : start + 8]
            size = 0
        else:  # One that runs past the end is left for SciPy to judge.
            yield kind, content[start + 8 : start + 8 + size]
        start += 8 + size + (-size % 8 if is_padded else 0)
