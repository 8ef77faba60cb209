"""From each released version of the format to the next. A step is never changed once released."""

from __future__ import annotations

from typing import Any

from netcampaign.storage.values import decode

Header = dict[str, Any]


def _from_1(header: Header) -> Header:
    """Version 1 had only shares as seeds, no initial state and no conditions."""
    problem = dict(header["problem"])
    return header | {
        "version": 2,
        "problem": problem,
        "seeds": {"name": None, "arguments": problem.pop("seeds")},
        "initial": None,
        "cap": None,
        "named": None,
        "prices": {},
        "multipliers": {},
    }


def _from_2(header: Header) -> Header:
    """Version 2 had one control and one network, and only the sweep's history was of one kind."""
    transitions = [step | {"over": None} for step in header["model"]["transitions"]]
    return header | {
        "version": 3,
        "model": header["model"] | {"transitions": transitions},
        "layers": [],
        "controls": None,
        "state_value": None,
        "steps_by": "sweep" if header["solution"]["method"] == "sweep" else None,
    }


def _from_3(header: Header) -> Header:
    """Version 3 had no `Channel`, no worth, no free scalars, and only constant limits."""
    settings = dict(header["problem"])
    limits = decode(settings.pop("max_share", None)) or {}
    controls = header["controls"]
    return header | {
        "version": 4,
        "worth": False,
        "problem": settings | {"worth": None},
        "max_share": {state: ["plain", most, []] for state, most in limits.items()},
        "variables": {},
        "controls": controls
        and {name: one | {"name": "Control"} for name, one in controls.items()},
    }


_STEPS = {1: _from_1, 2: _from_2, 3: _from_3}


def up_to_date(header: Header) -> Header:
    """Return the header as today's version would have written it."""
    while header["version"] in _STEPS:
        header = _STEPS[header["version"]](header)
    return header
