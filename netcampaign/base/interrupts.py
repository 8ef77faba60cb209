"""Ctrl-C, kept out of code that an exception at an arbitrary moment would break."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def diverted(handler: Callable[[], object]) -> Iterator[None]:
    """Call `handler` on Ctrl-C within the block, unless the program has a handler of its own."""
    main = threading.current_thread() is threading.main_thread()
    if not (main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    try:
        signal.signal(signal.SIGINT, lambda *_: handler())
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextlib.contextmanager
def deferred() -> Iterator[list[bool]]:
    """Raise Ctrl-C only at the end of the block. The list is empty until it has been pressed.

    Every use of a thread pool needs this: an exception while the pool takes one of its locks
    leaves that held, and its threads then wait for ever.
    """
    pressed: list[bool] = []
    with diverted(lambda: pressed.append(True)):
        yield pressed
    if pressed:
        raise KeyboardInterrupt
