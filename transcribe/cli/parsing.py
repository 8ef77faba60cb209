"""The text of an option as numbers, lists and formulas."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Iterable
from typing import Any

from netcampaign.base import checks
from netcampaign.base.errors import InputError

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: operator.pow, ast.USub: operator.neg,
}  # fmt: skip
_FUNCTIONS = (
    "exp", "expm1", "log", "log1p", "sqrt", "sinh", "cosh", "abs", "maximum", "minimum",
)  # fmt: skip
_OPTIONAL = ("budget", "steps", "max_control", "target", "min_reach", "max_spending_rate")
_WHOLE = ("groups", "steps", "pick", "count")


def number(option: str, text: str) -> float:
    """Return `text` as a float."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option} needs a number, not {text!r}.") from None


def whole_or_name(text: str) -> int | str:
    """Return digits as an int, and other text as it is."""
    text = text.strip()
    return int(text) if text.isdecimal() and len(text) < 100 else text


def columns(text: str | None) -> tuple[int | str, ...] | None:
    """Return "1,2" or "from,to" as the readers' `columns`."""
    return None if text is None else tuple(map(whole_or_name, text.split(",")))


def per_group(option: str, text: str) -> float | list[float] | dict[str, float]:
    """Return "2" as a number, "1,2,3" as a list, and "a=1,b=2" as a mapping from group names."""
    if "=" not in text:
        numbers = [number(option, part) for part in text.split(",")]
        return numbers if len(numbers) > 1 else numbers[0]
    named, name = {}, ""
    for part in text.split(","):
        if "=" not in part:  # the comma belongs to a name
            name += f"{part},"
            continue
        end, _, value = part.rpartition("=")
        name = (name + end).strip()
        if name in named:
            raise InputError(f"{option} names the group {name!r} twice. Keep one.")
        named[name], name = number(option, value), ""
    if name:
        raise InputError(f"{option} cannot be {text!r}. Write name=number,name=number.")
    return named


def assignments(option: str, texts: Iterable[str] | None, example: str) -> dict[str, str]:
    """Return repeated NAME=VALUE options as a mapping. A name may have - for _."""
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{option} cannot be {text!r}. Write it as {option} {example}.")
        if (name := name.replace("-", "_")) in found:
            raise InputError(f"{option} names {name} twice. Keep one.")
        found[name] = value
    return found


def variation(texts: Iterable[str] | None) -> dict[str, list[Any]]:
    """Return the --vary options as a study's `vary`."""

    def value(name: str, text: str) -> Any:
        if name in ("centrality", "strategy"):
            return text.strip()
        if name in _OPTIONAL and text.strip() == "none":
            return None
        found = number(f"--vary {name}", text)
        return int(found) if name in _WHOLE and found.is_integer() else found

    lists = assignments("--vary", texts, "cost=0.1,1,25")
    if not lists:
        raise InputError("Say what to vary, such as --vary cost=0.1,1,25.")
    if {"pick", "count"} <= lists.keys():
        raise InputError("--vary pick and --vary count are the same. Keep one.")
    return {
        "count" if name == "pick" else name: [value(name, part) for part in text.split(",")]
        for name, text in lists.items()
    }


def formula(text: str) -> Callable[[Any], Any]:
    """Return arithmetic in `u` as a function. The text is walked, never executed."""
    import numpy as np

    def value(node: ast.expr, u: Any) -> Any:
        match node:
            case ast.Name("u"):
                return u
            case ast.Constant(int() | float() as constant):
                return float(constant)
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(operand, u))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(left, u), value(right, u))
            case ast.Call(ast.Name(name), operands, []):
                function = getattr(np, checks.choice("A function", name, _FUNCTIONS))
                if len(operands) == function.nin:
                    return function(*(value(operand, u) for operand in operands))
        raise ValueError(f"{ast.unparse(node)!r} is not arithmetic in u")

    from netcampaign.formulas.tracing import Traced

    try:
        traced = value(ast.parse(text.strip().replace("^", "**"), mode="eval").body, Traced("u"))
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError) as error:
        raise InputError(
            f"--cost-formula cannot be {text!r}: {str(error).rstrip('.')}. Write it like "
            "'exp(u) - 1 - u'."
        ) from None
    return lambda u: traced
