"""What a process of its own can spare itself. Most of a short run is imports."""

from __future__ import annotations

import atexit
import functools
import gc
import importlib
import os
import sys
import threading
from collections.abc import Callable
from importlib.machinery import PathFinder
from types import ModuleType
from typing import Any

# These packages are slow to import whole. A solve needs only the names given here, each with the
# module that defines it.
_SHORTCUTS: dict[str, dict[str, str]] = {
    "scipy.optimize": {"brentq": "._zeros_py", "OptimizeResult": "._optimize"},
    "scipy.integrate": {"DOP853": "._ivp.rk", "RK45": "._ivp.rk"},
    "scipy.integrate._ivp": {},
    "scipy.special": {"stdtrit": "._ufuncs"},
    # SciPy imports these two with the rest of NumPy, and uses neither.
    "numpy.f2py": {},
    "numpy.testing": {},
}
_under_way: list[str] = []


def trim() -> None:
    """Set the collector, BLAS and SciPy up for one command."""
    # The collector would scan the objects of the imports again and again. A long run gets it
    # back, since its garbage can hold large arrays.
    restore = threading.Timer(2, _collect_from_now)
    restore.daemon = True
    restore.start()
    gc.disable()
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a solve holds BLAS to one thread anyway
    sys.meta_path.insert(0, _Deferring())


def _collect_from_now() -> None:
    gc.freeze()
    gc.enable()


class _Deferring:
    """Finds the packages of `_SHORTCUTS`, and loads them without running their ``__init__``."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        spec = PathFinder.find_spec(name, path) if name in _SHORTCUTS else None
        if spec is not None and spec.loader is not None:
            vars(spec.loader)["exec_module"] = functools.partial(_defer, spec.loader.exec_module)
        return spec


def _defer(run: Callable[[ModuleType], None], package: ModuleType) -> None:
    """Have `run` fill the package once it is asked for a name that has no shortcut."""

    def find(name: str) -> Any:
        if _under_way:  # `run` would meet half-made modules. Python looks for a submodule instead.
            raise AttributeError(name)
        if module := _SHORTCUTS[package.__name__].get(name):
            _under_way.append(name)
            try:
                return getattr(importlib.import_module(module, package.__name__), name)
            except (ImportError, AttributeError):  # this release of SciPy is laid out otherwise
                pass
            finally:
                _under_way.pop()
        del vars(package)["__getattr__"]
        run(package)
        return getattr(package, name)

    vars(package)["__getattr__"] = find
