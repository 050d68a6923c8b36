"""Whether the package's files are still those that this process imported."""

import os


def _stamps(folder: str) -> list[tuple[str, int, int]]:
    found = []
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(".py"):
                status = entry.stat()
                found.append((entry.path, status.st_mtime_ns, status.st_size))
            elif entry.name != "__pycache__" and entry.is_dir():
                found += _stamps(entry.path)
    return sorted(found)


def _stamps_now() -> list[tuple[str, int, int]] | None:
    try:
        return _stamps(os.path.dirname(__file__))  # noqa: PTH120 (pathlib is slow to import)
    except OSError:
        return None


_AT_IMPORT = _stamps_now()


def is_as_imported() -> bool:
    """After an upgrade or an edit, the code in memory is no longer that on disk."""
    return _AT_IMPORT is not None and _stamps_now() == _AT_IMPORT
