"""How Pontryagin's conditions are written, as text and as LaTeX."""

from __future__ import annotations

import re
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

# The marks that `principle` writes as functions.
_TEXT = {
    "dot": "{}'",
    "at_end": "{}(T)",
    "sum_over_group": "sum(j in group m: {})",
    "sum_over_groups": "sum(m: {})",
}
_LATEX = {
    "dot": r"\frac{{d}}{{dt}} {}",
    "at_end": "{}(T)",
    "sum_over_group": r"\sum_{{j \in m}} \left({}\right)",
    "sum_over_groups": r"\sum_m {}",
    "clip": r"\operatorname{{clip}}\left({}, {}, {}\right)",
}


class _Text(StrPrinter):
    def _print_Float(self, number: Any) -> str:
        return f"{float(number):.10g}"

    def _print_Sum(self, total: Any) -> str:
        return f"sum({total.variables[0]}: {self._print(total.function)})"

    def _print_Piecewise(self, cases: Any) -> str:
        return ", ".join(f"{self._print(a)} if {self._print(b)}" for a, b in cases.args)

    def _print_Function(self, call: Any) -> str:
        if call.func.__name__ not in _TEXT:
            return str(super()._print_Function(call))
        return _TEXT[call.func.__name__].format(*map(self._print, call.args))


class _Latex(LatexPrinter):
    def _print_Float(self, number: Any) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{float(number):.10g}")

    def _print_Sum(self, total: Any) -> str:
        return rf"\left(\sum_{total.variables[0]} {self.parenthesize(total.function, 45)}\right)"

    def _print_Function(self, call: Any, exp: Any = None) -> str:
        if call.func.__name__ not in _LATEX:
            return str(super()._print_Function(call, exp))
        return _LATEX[call.func.__name__].format(*map(self._print, call.args))


def as_text(equation: sympy.Eq) -> str:
    """Return an equation as one line of text."""
    return " = ".join(_Text().doprint(side) for side in equation.args)


def as_latex(equation: sympy.Eq) -> str:
    """Return an equation as LaTeX."""
    return " = ".join(_Latex().doprint(side) for side in equation.args)
