"""The options of `transcribe.solve`, checked, as every route to an answer gets them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from transcribe.collocation.schemes import Scheme


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """See `transcribe.solve`. `driver` is resolved, and `form` may still be "auto"."""

    form: str
    driver: str
    scheme: Scheme
    intervals: Any
    tol: float
    check: bool
    certify: bool
    gap: float
    max_boxes: int
    force: bool
    max_iterations: int
