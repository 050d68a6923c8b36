"""Standard output and error that can't cost a run its results."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any, TextIO


class ForgivingStream:
    """It escapes what its encoding lacks. After a failure it notes that, and writes no more."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream: Any = stream  # None if the process began with it closed
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        if self._stream is not None and self.failure is None:
            with self._noting_failure():
                try:
                    self._stream.write(text)
                except UnicodeEncodeError:
                    encoding = self._stream.encoding
                    self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        if self._stream is not None:
            with self._noting_failure():
                self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            # Or Python would fail on the same buffer as it exits, and change the exit code to 120.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
