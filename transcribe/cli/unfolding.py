"""Dataclasses of options, shown to typer as the plain parameters that it understands."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import typer

from transcribe.cli import table_options
from transcribe.cli.options import EVERYDAY, flag


def unfolded(command: Callable[..., None]) -> Callable[..., None]:
    """Return `command` with an option for each field of the dataclasses that it takes."""
    taken = inspect.signature(command, eval_str=True).parameters
    kinds = {name: parameter.annotation for name, parameter in taken.items()}
    sets: dict[str, Any] = {k: kind for k, kind in kinds.items() if dataclasses.is_dataclass(kind)}
    owned = {f.name: (f, owner) for kind in sets.values() for f, owner in _fields(kind)}
    of_tables = list(table_options.declarations({*taken, *owned})) if "part" in owned else []
    # A short list needs no part for everyday use.
    first = [name for name in ("vary", *EVERYDAY) if name in owned and "beta" in owned]
    parameters = [parameter for name, parameter in taken.items() if name not in sets]
    parameters += [_parameter(owned.pop(name)[0], "Everyday options") for name in first]
    parameters += [_parameter(field, owner.__doc__) for field, owner in owned.values()]
    parameters += [_hidden(*declaration) for declaration in of_tables]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        if of_tables:
            values["tables"] = table_options.taken(values, [name for name, _, _ in of_tables])
        folded = {name: _folded(kind, values) for name, kind in sets.items()}
        try:
            command(**values, **folded)
        except KeyboardInterrupt:  # some releases of typer would make this status 1
            raise typer.Exit(130) from None

    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _fields(kind: Any) -> Iterator[tuple[dataclasses.Field[Any], type]]:
    for field in dataclasses.fields(kind):
        if dataclasses.is_dataclass(field.type):
            yield from _fields(field.type)
        elif field.metadata:
            yield field, kind


def _folded(kind: Any, values: dict[str, Any]) -> Any:
    """Take a dataclass's fields out of `values`."""
    parts = {
        f.name: _folded(f.type, values) if dataclasses.is_dataclass(f.type) else values.pop(f.name)
        for f in dataclasses.fields(kind)
    }
    # Some releases of typer give [] for a repeatable option that is absent.
    return kind(**{name: None if part == [] else part for name, part in parts.items()})


def _hidden(name: str, typed: str, kind: Any) -> inspect.Parameter:
    declared = typer.Option(None, typed, hidden=True)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=declared, annotation=kind
    )


def _parameter(field: dataclasses.Field[Any], panel: str | None) -> inspect.Parameter:
    declared = typer.Option(
        field.default,
        field.metadata["name"] or flag(field.name),
        metavar=field.metadata["meta"] or " ",
        help=field.metadata["help"],
        show_default=field.default is not None and field.metadata["meta"] is not None,
        rich_help_panel=panel,
    )
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=declared, annotation=field.type
    )
