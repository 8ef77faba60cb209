"""The options, each declared once. A command takes whole sets of them, as dataclasses."""

# ruff: noqa: RUF009  (`option` makes a dataclass field, not a shared default)

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer


def option(default: Any, meta: str | None, help: str, name: str | None = None) -> Any:
    """Declare a field as an option. `meta` is what the help calls its value; a flag has none."""
    return dataclasses.field(default=default, metadata={"meta": meta, "help": help, "name": name})


@dataclass(frozen=True)
class Reading:
    """Reading the network"""

    directed: bool = option(False, None, "An edge from a to b means only that a informs b.")
    weighted: bool = option(False, None, "Use the edges' weights.")
    columns: str | None = option(None, "A,B[,W]", "Source, target, weight: names, or from 0.")
    format: str | None = option(
        None, "NAME", "edgelist, matrix, mtx, gml, graphml, gexf, pajek, dl, npz or mat."
    )
    header: bool | None = option(
        None, None, "Whether the first row names the columns.", "--header/--no-header"
    )
    separator: str | None = option(None, "CHAR", "Between a table's cells; also 'tab', 'space'.")
    part: str | None = option(None, "NAME", "The sheet, variable or relation to read.")
    encoding: str | None = option(None, "NAME", "The files' encoding, such as cp1251.")
    limit: list[str] | None = option(
        None, "NAME=N", "Change a limit: size, nodes, line_length or depth. Repeatable."
    )
    giant_component: bool = option(False, None, "Keep only the largest component.")
    sample: int | None = option(None, "N", "Keep a breadth-first sample of N nodes.")
    rng: int = option(0, "SEED", "For samples, ties, picked seeds and simulation.")


@dataclass(frozen=True)
class Grouping:
    """Groups"""

    by: str | None = option(
        None, "NAME", "degree (default), closeness, betweenness, pagerank, community, or attribute."
    )
    groups: int | None = option(None, "M", "The number of groups; 5 for a centrality.")
    shares: str | None = option(None, "A,B,...", "Unequal sizes, least central first.")
    centrality_samples: str | None = option(
        None, "N|all", "Estimate closeness or betweenness from N nodes."
    )
    groups_file: Path | None = option(None, "FILE", "Your own groups: node, group.")
    groups_columns: str | None = option(None, "A,B", "Which columns of that file those are.")


@dataclass(frozen=True)
class Spreading:
    """Spreading"""

    model: str = option("si", "NAME", "si, sis, sir, sirs or maki-thompson.")
    beta: float | None = option(None, "RATE", "The rate at which a node informs each neighbour.")
    reach: float | None = option(None, "SHARE", "Find the beta that reaches this with no control.")
    fade: float | None = option(None, "RATE", "Beta falls in time, as beta exp(-RATE t).")
    beta_table: Path | None = option(None, "FILE", "Beta over time: rows of time, beta.")
    gamma: float | None = option(None, "RATE", "The rate of forgetting, recovering or stifling.")
    xi: float | None = option(None, "RATE", "The rate at which the recovered become open (sirs).")
    spontaneous: float = option(0.0, "RATE", "The rate of hearing with no help.")


@dataclass(frozen=True)
class Campaign:
    """Campaign (EACH is one number, one per group as 1,2,3, or name=number,...)"""

    horizon: float = option(1.0, "T", "The deadline.")
    seed_fraction: float = option(0.01, "SHARE", "The share of all nodes that is seeded.")
    seeds: str = option("optimal", "HOW", "optimal, uniform, or the share of EACH group.")
    budget: float | None = option(None, "B", "Spend exactly this, and maximise reach.")
    cost: str = option("25", "EACH", "b in the cost b u^2 per head.")
    cost_exponent: float | None = option(None, "P", "The cost is b u^P instead.")
    cost_linear: str | None = option(None, "EACH", "The cost is a u + b u^2; this is a.")
    cost_formula: str | None = option(None, "F", "The cost is b times F, such as 'exp(u)-1-u'.")
    max_control: str | None = option(None, "EACH", "The largest control.")
    control_effect: str = option("1", "EACH", "The rate of informing per unit of control.")
    seed_price: str = option("1", "EACH", "How much of the seed fraction one seed uses.")
    max_seeds: str = option("1", "EACH", "The largest share of a group that can be seeded.")
    no_seeds: list[str] | None = option(None, "GROUP", "It cannot be seeded. Repeatable.")
    no_control: list[str] | None = option(None, "GROUP", "It cannot be controlled. Repeatable.")
    steps: int | None = option(None, "N", "Keep the controls constant on each of N periods.")
    weights_file: Path | None = option(None, "FILE", "The worth of each node: node, weight.")
    weights_columns: str | None = option(None, "A,B", "Which columns of that file those are.")


@dataclass(frozen=True)
class Solver:
    """Solver"""

    method: str = option("nlp", "NAME", "nlp, sweep, or plain (the paper's own sweep).")
    tol: float | None = option(None, "ERROR", "Allowed in the objective; 1e-7 by default.")
    max_iterations: int | None = option(None, "N", "Stop after this many.")
    form: str | None = option(None, "NAME", "Of the NLP: auto, full or condensed.")
    driver: str | None = option(None, "NAME", "Of IPOPT: auto, cyipopt or casadi.")
    scheme: str | None = option(None, "NAME", "gauss, radau, euler, trapezoid or hermite-simpson.")
    degree: int | None = option(None, "N", "Collocation points per interval.")
    intervals: int | None = option(None, "N", "Fix the mesh at N intervals.")
    check: bool | None = option(
        None, None, "Whether CasADi checks the KKT conditions.", "--check/--no-check"
    )
    force: bool = option(False, None, "Use --form full even on a large network.")
    certify: bool = option(False, None, "Prove the seeds optimal, by branch and bound.")
    gap: float | None = option(None, "GAP", "The gap at which --certify stops.")
    max_boxes: int | None = option(None, "N", "The most boxes that --certify explores.")


@dataclass(frozen=True)
class Output:
    """Output"""

    out: Path | None = option(None, "DIR", "Write the results to this folder.")
    overwrite: bool = option(False, None, "Replace earlier results there.")
    json: bool = option(False, None, "Print JSON instead of text.")


@dataclass(frozen=True)
class Extras:
    """Output"""

    gain: bool = option(True, None, "Compare with the static baseline.", "--gain/--no-gain")
    pick_seeds: bool = option(False, None, "List actual nodes to seed.")
    simulate: int | None = option(None, "RUNS", "Try the plan on the stochastic process.")


@dataclass(frozen=True)
class Variation:
    """Study"""

    vary: list[str] | None = option(
        None,
        "NAME=A,B,...",
        "Repeatable: cost, beta, gamma, xi, spontaneous, groups, centrality, budget, "
        "seed-fraction, horizon, steps, max-control, or strategy (joint, uniform, static, "
        "two-stage, no-control).",
    )
    gain: bool = option(False, None, "Add the gain over the static baseline.")
    scheduler: str | None = option(None, "ADDRESS", "Run on this dask.distributed cluster.")


def unfolded(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass that `command` takes, as options of their own."""
    given = inspect.signature(command, eval_str=True).parameters
    kinds = {name: parameter.annotation for name, parameter in given.items()}
    sets: dict[str, Any] = {k: kind for k, kind in kinds.items() if dataclasses.is_dataclass(kind)}
    parameters = [parameter for name, parameter in given.items() if name not in sets]
    parameters += [_parameter(f, kind) for kind in sets.values() for f in dataclasses.fields(kind)]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        folded = {
            name: kind(**{field.name: values.pop(field.name) for field in dataclasses.fields(kind)})
            for name, kind in sets.items()
        }
        try:
            command(**values, **folded)
        except KeyboardInterrupt:  # some releases of typer would make this status 1
            raise typer.Exit(130) from None

    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameter(field: dataclasses.Field[Any], owner: type) -> inspect.Parameter:
    declared = typer.Option(
        field.default,
        field.metadata["name"] or f"--{field.name.replace('_', '-')}",
        metavar=field.metadata["meta"] or " ",
        help=field.metadata["help"],
        show_default=field.default is not None and field.metadata["meta"] is not None,
        rich_help_panel=owner.__doc__,
    )
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=declared, annotation=field.type
    )
