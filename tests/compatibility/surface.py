"""What users can rely on, one fact a line: names, arguments, attributes, flags, keys and files.

At a release, add its facts to the list with ``python tests/compatibility/surface.py``.
"""

import contextlib
import csv
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import networkx as nx
import typer.main

import netcampaign as nc
import pmp
import transcribe
from transcribe.cli import main
from transcribe.cli.commands import app

LIST = Path(__file__).with_name("released") / "surface.txt"
# Users read these, and only the package makes them.
RESULTS = {"Comparison", "Evaluation", "Simulation", "Solution", "Study"}
PROTOCOLS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__", "_repr_html_"}
PROBLEM = "karate.txt --beta 0.3 --groups 2"
COMMANDS = [
    "info karate.txt",
    f"solve {PROBLEM} --budget 0.05 --steps 2 --pick-seeds --simulate 10 --out solve",
    f"compare {PROBLEM} --out compare",
    f"study {PROBLEM} --vary budget=0.05 --gain --out study",
    f"solve {PROBLEM} --pick 2 --min-reach 0.1 --judge --precision 0.05 --out named",
    "fit karate.txt adoptions.csv --until 6",
]


def facts():
    """Return the facts about the code that is imported now."""
    found = {*_instances(), *_flags(), *_outputs()}
    for package in (nc, pmp, transcribe):
        found.update(named(package.__name__, package))
    return found


def broken(listed, found):
    """Return the listed facts that no longer hold."""
    needs = dict(fact.split(" needs") for fact in found if " needs" in fact)

    def relaxed(fact):
        name, verb, arguments = fact.partition(" needs")
        return verb and name in needs and set(needs[name].split()) <= set(arguments.split())

    return sorted(fact for fact in set(listed) - found if not relaxed(fact))


def named(name, value):
    """Yield the facts about a module, class or function."""
    yield name
    if inspect.ismodule(value):
        for inner in value.__all__:
            yield from named(f"{name}.{inner}", getattr(value, inner))
    elif inspect.isclass(value) and issubclass(value, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
    elif inspect.isclass(value):
        if value.__name__ not in RESULTS:
            yield from _arguments(name, value)
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for member in {*dir(value), *(field.name for field in fields)}:
            if member in PROTOCOLS or not member.startswith("_"):
                yield f"{name}.{member}"
                if inspect.isroutine(method := getattr(value, member, None)) and callable(method):
                    yield from _arguments(f"{name}.{member}", method)
    else:
        yield from _arguments(name, value)


def _arguments(name, function):
    needed = []
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        if parameter.kind is parameter.VAR_KEYWORD:
            if parameter.name != "unknown":  # that one serves only to refuse misspellings
                yield f"{name}(**)"
            continue
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}) is argument {place}"
        yield f"{name}({parameter.name})"
        if parameter.default is parameter.empty:
            needed.append(parameter.name)
        else:
            yield f"{name}({parameter.name}={parameter.default!r})"
    yield " ".join([f"{name} needs", *needed])


def _instances():
    """Yield the attributes that are set when an object is made, which its class does not show."""
    network = nc.Network(nx.path_graph(3))
    models = nc.SI(1), nc.SIS(1, 1), nc.SIR(1, 1), nc.SIRS(1, 1, 1), nc.MakiThompson(1, 1)
    costs = nc.Quadratic(1), nc.PowerLaw(1, 3), nc.LinearQuadratic(1, 1), nc.Cost(lambda u: u**2)
    others = nc.Linear(1), nc.Pick(1), nc.Named([0])
    for thing in (network, nc.group_by(network, "degree", 2), *models, *costs, *others):
        public = (name for name in dir(thing) if not name.startswith("_"))
        yield from (f"netcampaign.{type(thing).__name__}.{name}" for name in public)


def _flags():
    root = typer.main.get_command(app)
    for name, command in {"netcampaign": root, **root.commands}.items():
        for option in command.params:
            if option.param_type_name == "option":
                kind = "" if option.is_flag else " VALUE" + "..." * option.multiple
                yield from (
                    f"$ {name} {flag}{kind}" for flag in option.opts + option.secondary_opts
                )


def _outputs():
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        nx.write_edgelist(nx.karate_club_graph(), "karate.txt", data=False)
        rows = [f"{node},{node / 4}" for node in range(20)]
        Path("adoptions.csv").write_text("\n".join(["node,time", *rows]))
        for line in COMMANDS:
            name, folder = line.split()[0], line.partition("--out ")[2] or "none"
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                yield f"$ {name} exits with {main([*line.split(), '--json'])}"
            yield from _keys(f"$ {name} prints ", json.loads(printed.getvalue()))
            for path in Path(folder).glob("*.*"):
                yield (writes := f"$ {name} writes {path.name}")
                if path.suffix == ".json":
                    yield from _keys(f"{writes} ", json.loads(path.read_bytes()))
                elif path.suffix == ".csv":
                    header = next(csv.reader(path.read_text("utf-8-sig").splitlines()))
                    yield from (f"{writes} column {k}: {cell}" for k, cell in enumerate(header))


def _keys(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(f"{path}[]", inner)
    elif value is not None:
        yield f"{path} is {({str: 'text', bool: 'a flag'}).get(type(value), 'a number')}"


if __name__ == "__main__":
    listed = LIST.read_text("utf-8").splitlines() if LIST.exists() else []
    LIST.write_text("".join(f"{fact}\n" for fact in sorted({*listed, *facts()})), "utf-8")
