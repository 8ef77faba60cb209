"""Compiled kernels on disk, in files that are checked before they are used.

numba's own files serve badly: it watches only the kernel's own source, so it keeps stale inlined
code, it runs whatever a damaged file holds, and a full disk stops the program. It has no public way
to change that, so all use of its private names is here. Where any fails, the kernel is compiled.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_DIGEST = hashlib.sha256().digest_size

#: The option that turns numba's reference counts off, if this numba has it.
UNCOUNTED = {"_nrt": False} if hasattr(numba.core.options.DefaultOptions, "_nrt") else {}


def cached_jit(function: Callable[..., Any], **options: Any) -> Any:
    """Return ``numba.njit(function)``, with a cache if there can be one."""
    try:
        compiled = numba.njit(cache=True, **options)(function)
        stamp = _stamp(function.__module__, function.__code__.co_filename)
        compiled._cache = _Cache(compiled._cache, stamp)
    except (RuntimeError, OSError, AttributeError):  # nowhere to write, no source, or another numba
        compiled = numba.njit(**options)(function)
    return compiled


class _Cache:
    """One file per signature: a digest of the sources and of the content, and then the content."""

    def __init__(self, original: Any, stamp: str) -> None:
        self._original, self._stamp = original, f"{stamp} {numba.__version__}".encode()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None if its file is missing, stale or damaged."""
        with contextlib.suppress(Exception):
            content = self._path(signature, context.codegen()).read_bytes()
            if content[:_DIGEST] == self._digest(content[_DIGEST:]):
                from numba.core.runtime import rtsys

                rtsys.initialize(context)  # numba's own loader first imports the whole compiler
                return self._original._impl.rebuild(context, pickle.loads(content[_DIGEST:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write the kernel if that is possible. A file that is cut short fails its digest."""
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            if self._original._impl.check_cachable(compiled):
                content = dumps(self._original._impl.reduce(compiled))
                path = self._path(signature, compiled.codegen)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.unlink(missing_ok=True)  # it may be another user's, in a shared folder
                path.write_bytes(self._digest(content) + content)

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr(self._original._index_key(signature, codegen))  # has the processor's features
        name = hashlib.sha256(key.encode()).hexdigest()[:16]
        return Path(self._original.cache_path, f"{self._original._impl.filename_base}.{name}.nbc")

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).digest()


@functools.cache
def _stamp(module: str, file: str) -> str:
    """Return a digest of a module's source, and of all that it imports from beside it."""
    first = Path(file)
    root = first.parents[module.count(".") + (first.stem == "__init__")]
    packages = {module.partition(".")[0], __name__.partition(".")[0]}
    sources: dict[Path, bytes] = {}
    waiting = [first]
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path] = path.read_bytes()
            waiting += _imported(sources[path].decode(), root, packages)
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()


def _imported(source: str, root: Path, packages: set[str]) -> Iterator[Path]:
    for origin, names, whole in _IMPORT.findall(source):
        parts = (origin or whole).split(".")
        if parts[0] in packages:
            place = root.joinpath(*parts)
            inside = (place / f"{name}.py" for name in re.findall(r"\w+", names))
            files = [place.with_suffix(".py"), place / "__init__.py", *inside]
            yield from filter(os.path.isfile, files)
