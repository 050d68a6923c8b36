"""A Ctrl-C that can't get lost.

Python raises `KeyboardInterrupt` in whatever code runs next. After a compilation that is often
JAX's callback for the garbage collector, or a finaliser, where exceptions are dropped; and an
extension module may turn it into another error.
"""

import _thread
import contextlib
import signal
import sys
import threading
import weakref
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def never_lost() -> Iterator[None]:
    """After a Ctrl-C this block ends in `KeyboardInterrupt`, unless it calls `acknowledge`.

    A program that has a handler of its own, or ignores the signal, is left as it is.
    """
    if _current_handler() is not signal.default_int_handler:
        yield
        return
    handler = _Handler()
    try:
        signal.signal(signal.SIGINT, handler)
        yield
    except Exception:
        if not handler.is_pending:
            raise
    finally:
        handler.is_holding = True  # The block is over, so nothing more is sent to it.
        sys.unraisablehook = handler.usual_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if handler.is_pending:
        raise KeyboardInterrupt


def acknowledge() -> None:
    """Say that the `KeyboardInterrupt` was caught on purpose."""
    if isinstance(handler := _current_handler(), _Handler):
        handler.is_pending = False


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Inside `never_lost`, a Ctrl-C waits for the end of this block, which must be short."""
    if not isinstance(handler := _current_handler(), _Handler):
        yield
        return
    try:
        handler.is_holding = True
        yield
    finally:
        handler.is_holding = False
    if handler.is_pending:
        handler()


class _Handler:
    """It raises `KeyboardInterrupt`, and does so again if that is freed while still pending."""

    def __init__(self) -> None:
        self.is_pending = self.is_holding = False
        self.usual_hook = sys.unraisablehook

    def __call__(self, *_: object) -> None:
        self.is_pending = True
        if not self.is_holding:
            sys.unraisablehook = self._report_others
            raise self._tracked_interrupt()  # A local name would keep it alive, in a cycle.

    def _tracked_interrupt(self) -> KeyboardInterrupt:
        """Not a subclass, for which Python would exit with 1 instead of 130."""
        interrupt: Any = KeyboardInterrupt()
        interrupt.marker = set[None]()  # Unlike an exception, it can have a weak reference.
        weakref.finalize(interrupt.marker, self._resend_soon).atexit = False
        return interrupt

    def _resend_soon(self) -> None:
        """From another thread, or it would be raised in this finaliser and dropped again."""
        if self._is_awaited():
            _thread.start_new_thread(self._resend, ())  # `threading` takes locks that may be held.

    def _resend(self) -> None:
        if self._is_awaited():
            _thread.interrupt_main()

    def _is_awaited(self) -> bool:
        return self.is_pending and not self.is_holding

    def _report_others(self, dropped: Any) -> None:
        if not issubclass(dropped.exc_type, KeyboardInterrupt):
            self.usual_hook(dropped)


def _current_handler() -> object:
    """None on any thread but the main one, which alone gets signals."""
    is_main = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if is_main else None
