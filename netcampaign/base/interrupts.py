"""The one owner of Ctrl-C, which keeps it out of code that an exception at any moment would break.

Blocks nest. The outermost one takes the signal from Python, and the innermost one hears it.
"""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

_handlers: list[Callable[[], object]] = []
# The signals by which programs stop a solve. Not every system has them all.
_NAMES = "SIGINT", "SIGTERM", "SIGALRM", "SIGVTALRM", "SIGPROF", "SIGXCPU", "SIGUSR1", "SIGUSR2"
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def _dispatch(*_: object) -> None:
    _handlers[-1]()


@contextlib.contextmanager
def diverted(handler: Callable[[], object]) -> Iterator[None]:
    """Call `handler` on Ctrl-C within the block, unless the program has a handler of its own."""
    main = threading.current_thread() is threading.main_thread()
    owner = signal.getsignal(signal.SIGINT) if main else None
    outermost = owner is signal.default_int_handler
    if not outermost and owner is not _dispatch:
        yield
        return
    depth = 0 if outermost else len(_handlers)
    try:
        _handlers[depth:] = [handler]
        if outermost:
            signal.signal(signal.SIGINT, _dispatch)
        yield
    finally:
        if outermost:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        del _handlers[depth:]


@contextlib.contextmanager
def caught(keep: Callable[[BaseException], object]) -> Iterator[None]:
    """Hand to `keep` what a program's own signal handlers raise in the block, as on a timeout."""

    def catching(handler: Callable[..., object]) -> Callable[..., None]:
        def wrapped(*arguments: object) -> None:
            try:
                handler(*arguments)
            except BaseException as error:
                keep(error)

        return wrapped

    main = threading.current_thread() is threading.main_thread()
    found = {number: signal.getsignal(number) for number in _SIGNALS if main}
    own = {
        n: f
        for n, f in found.items()
        if callable(f) and f not in (_dispatch, signal.default_int_handler)
    }
    try:
        for number, handler in own.items():
            signal.signal(number, catching(handler))
        yield
    finally:
        for number, handler in own.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def deferred() -> Iterator[list[bool]]:
    """Hold Ctrl-C back until the end of the block. The list is empty until it has been pressed.

    Work on other threads needs this, or it would run on after its caller has gone. The block
    around this one then hears the signal; with none, it is a KeyboardInterrupt.
    """
    pressed: list[bool] = []
    try:
        with diverted(lambda: pressed.append(True)):
            yield pressed
    finally:
        if pressed:
            signal.raise_signal(signal.SIGINT)
