"""A formula in one control, as a cost is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from netcampaign.formulas.tracing import Traced, Tree, operands


@dataclass(frozen=True)
class Formula:
    """The derivative of some `order` of a `tree` in the variable "u"."""

    tree: Tree
    order: int = 0

    @classmethod
    def of(cls, function: Any) -> Formula:
        """Trace a function of u."""
        return cls((Traced(0.0) + function(Traced("u"))).tree)

    def __call__(self, u: Any, library: Any = np) -> Any:
        """Evaluate at `u`, with `exp`, `log` and the like taken from `library`."""
        from netcampaign.formulas import symbolic

        return symbolic.derivative(self.tree, self.order, library)(u)[0]

    def derivative(self) -> Formula:
        """Return the derivative by u."""
        return Formula(self.tree, self.order + 1)

    def switches(self) -> list[Formula]:
        """Return the formulas at whose zeros this one is not smooth."""
        return [Formula(part) for part in operands(self.tree, "fabs")]
