"""What a process of its own can spare itself. Most of a short run is imports."""

from __future__ import annotations

import atexit
import gc
import os
import threading


def trim() -> None:
    """Set the collector and BLAS up for one command."""
    # The collector would scan the objects of the imports again and again. A long run gets it
    # back, since its garbage can hold large arrays.
    restore = threading.Timer(2, _collect_from_now)
    restore.daemon = True
    restore.start()
    gc.disable()
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a solve holds BLAS to one thread anyway


def _collect_from_now() -> None:
    gc.freeze()
    gc.enable()
