"""Public names that are imported on first use, so that `--help` loads no numerical library."""

from __future__ import annotations

import ast
import functools
import importlib
import importlib.resources
import sys
from collections.abc import Callable
from typing import Any


def lazy(package: str) -> Callable[[str], Any]:
    """Return a module `__getattr__` that performs the package's TYPE_CHECKING imports on demand.

    Reading them from the source keeps one list for type checkers, the docs and the runtime.
    """

    @functools.cache
    def origins() -> dict[str, str]:
        source = importlib.resources.files(package).joinpath("__init__.py").read_text("utf-8")
        return {
            alias.name: node.module
            for node in ast.walk(ast.parse(source))
            if isinstance(node, ast.ImportFrom) and node.module
            for alias in node.names
        }

    def load(name: str) -> Any:
        module = sys.modules[package]
        if name not in module.__all__:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if origins()[name] == package:
            return importlib.import_module(f"{package}.{name}")
        value = getattr(importlib.import_module(origins()[name]), name)
        setattr(module, name, value)
        return value

    return load
