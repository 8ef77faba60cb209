"""The options, each declared once. A command takes whole sets of them, as dataclasses."""

# ruff: noqa: RUF009  (`option` makes a dataclass field, not a shared default)

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netcampaign.base.errors import InputError

# The help shows these first, and the rest by subject.
EVERYDAY = (
    "beta", "reach", "adoptions", "horizon", "pick", "fee", "price", "conversion", "budget",
    "groups", "dynamics", "out",
)  # fmt: skip


def option(default: Any, meta: str | None, help: str, name: str | None = None) -> Any:
    """Declare a field as an option. `meta` is what the help calls its value; a flag has none."""
    return dataclasses.field(default=default, metadata={"meta": meta, "help": help, "name": name})


@dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """Reading the network"""

    directed: bool = option(False, None, "An edge from a to b means only that a informs b.")
    weighted: bool = option(False, None, "Use the edges' weights.")
    nodes: Path | None = option(None, "FILE", "A table of all nodes, with attributes for --by.")
    columns: str | None = option(
        None, "A,B,...", "Source, target, weight; or respondent, friends. Names, or from 0."
    )
    ids_within: str | None = option(None, "COLUMN", "Ids restart in each of its groups; or none.")
    contacts: bool = option(False, None, "Each row is one contact, and weights count them.")
    format: str | None = option(
        None,
        "NAME",
        "edgelist, adjlist, survey, matrix, mtx, gml, graphml, gexf, gdf, tgf, json, pajek, dl, "
        "npz or mat.",
    )
    header: bool | None = option(
        None, None, "Whether the first row names the columns.", "--header/--no-header"
    )
    separator: str | None = option(None, "CHAR", "Between a table's cells; also 'tab', 'space'.")
    part: str | None = option(
        None,
        "NAME",
        "The sheet, table or question to read; for other tables --adoptions-part and so on.",
    )
    encoding: str | None = option(None, "NAME", "The files' encoding, such as cp1251.")
    limit: list[str] | None = option(
        None, "NAME=N", "Change a limit: size, nodes, line_length or depth. Repeatable."
    )
    giant_component: bool = option(False, None, "Keep only the largest component.")
    sample: int | None = option(None, "N", "Keep a breadth-first sample of N nodes.")
    rng: int = option(0, "SEED", "For all that is drawn at random.")
    #: no option, but those of `table_options` that were given
    tables: Mapping[str, Any] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Grouping:
    """Groups"""

    by: str | None = option(
        None,
        "NAME",
        "Group by degree (default), closeness, betweenness, pagerank, community, a node "
        "attribute, or what is optimal.",
    )
    groups: int | None = option(None, "M", "The number of groups; 5 for a centrality.")
    shares: str | None = option(None, "A,B,...", "Unequal sizes, least central first.")
    centrality_samples: str | None = option(
        None, "N|all", "Estimate closeness or betweenness from N nodes."
    )
    groups_file: Path | None = option(None, "FILE", "Your own groups: node, group.")
    groups_columns: str | None = option(None, "A,B", "Which columns of that file those are.")


@dataclass(frozen=True, eq=False, repr=False)
class Spreading:
    """Spreading"""

    model: str = option("si", "NAME", "si, sis, sir, sirs or maki-thompson.")
    beta: float | None = option(None, "RATE", "The rate at which a node informs each neighbour.")
    reach: float | None = option(None, "SHARE", "Find the beta that reaches this with no control.")
    seeded: Path | None = option(None, "FILE", "Who was invited when --reach was seen.")
    adoptions: list[Path] | None = option(None, "FILE", "Fit the rates to who adopted when.")
    recent: bool = option(False, None, "Plan on from the end of those, at their recent pace.")
    fade: float | None = option(None, "RATE", "Beta falls in time, as beta exp(-RATE t).")
    beta_table: Path | None = option(None, "FILE", "Beta over time: rows of time, beta.")
    gamma: float | None = option(None, "RATE", "The rate of forgetting, recovering or stifling.")
    xi: float | None = option(None, "RATE", "The rate at which the recovered become open (sirs).")
    spontaneous: float | None = option(
        None, "RATE", "The rate of hearing with no help; 0, or fitted."
    )


@dataclass(frozen=True, eq=False, repr=False)
class Watch:
    """Reading the adoptions"""

    until: str | None = option(None, "WHEN", "The time or date at which the records end.")
    period: float | None = option(None, "P", "A time t means: in the period P that ends at t.")
    unit: str | None = option(None, "NAME", "The unit of time: day (for dates), week, ...")
    start: str | None = option(None, "WHEN", "Time 0; or first, for each cascade's own.")
    dayfirst: bool | None = option(
        None, None, "Whether 01/02 is in February.", "--dayfirst/--monthfirst"
    )
    yearfirst: bool = option(False, None, "24/01/15 is in 2024.")
    event: str | None = option(None, "COLUMN[=VALUE]", "It says who did adopt; or none.")
    never: list[str] | None = option(None, "CODE", "This time means never; or none. Repeatable.")
    unknown: list[str] | None = option(None, "CODE", "This time means not known. Repeatable.")
    unlisted: str | None = option(None, "NAME", "The outcome with no row: never or unknown.")
    cascade: str | None = option(None, "COLUMN", "It names each row's cascade; or none.")
    adoptions_columns: str | None = option(None, "A,B", "The columns of the node and the time.")
    within: str | None = option(None, "ATTRIBUTE|FILE", "Also fit the pull of these groups.")


@dataclass(frozen=True, eq=False, repr=False)
class Persons:
    """Who starts, by name (each FILE lists nodes)"""

    pick: int | None = option(None, "K", "Name the best K people to seed.")
    fee: str | None = option(None, "SUM|FILE", "What a seed is paid from the budget; or by node.")
    candidates: Path | None = option(None, "FILE", "Pick among these; fees in a second column.")
    allowance: float | None = option(None, "SUM", "Instead of --pick: spend this on their fees.")
    include: Path | None = option(None, "FILE", "Always pick these.")
    exclude: Path | None = option(None, "FILE", "Never pick these.")
    seed_nodes: Path | None = option(None, "FILE", "Seed exactly these.")
    acceptance: str | None = option(None, "CHANCE|FILE", "The chance that they accept; or by node.")
    per: str | None = option(None, "ATTRIBUTE|FILE", "The groups of --at-least and --at-most.")
    at_least: str | None = option(None, "EACH", "Pick at least so many in each of those.")
    at_most: str | None = option(None, "EACH", "Pick at most so many in each of those.")
    informed: Path | None = option(None, "FILE", "These already know, perhaps with a probability.")


@dataclass(frozen=True, eq=False, repr=False)
class Shares:
    """Who starts, as shares (EACH is one number, or 1,2,3, or name=number,...)"""

    seed_fraction: float = option(0.01, "SHARE", "The share of all nodes that is seeded.")
    seeds: str = option("optimal", "HOW", "optimal, uniform, or the share of EACH group.")
    seed_price: str = option("1", "EACH", "How much of the seed fraction one seed uses.")
    max_seeds: str = option("1", "EACH", "The largest share of a group that can be seeded.")
    no_seeds: list[str] | None = option(None, "GROUP", "It cannot be seeded. Repeatable.")


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """Advertising (EACH is one number, or 1,2,3, or name=number,...)"""

    horizon: float = option(1.0, "T", "The deadline, in the rates' unit of time.")
    budget: float | None = option(None, "B", "Spend exactly this, and maximise reach.")
    worth: float | None = option(None, "SUM", "What one person reached earns: maximise the profit.")
    target: float | None = option(None, "SHARE", "Find the cheapest plan that reaches this.")
    chance: float | None = option(None, "SHARE", "Meet it this often. Needs --dynamics random.")
    min_reach: str | None = option(None, "EACH", "Reach at least this share of a group.")
    max_spending_rate: str | None = option(
        None, "RATE|FILE", "The most to spend per unit time, or rows of time, rate."
    )
    price: str | None = option(None, "EACH", "What one contact costs: a visit, call or letter.")
    conversion: str | None = option(None, "EACH", "About the chance that one contact convinces.")
    max_contacts: str | None = option(None, "EACH", "The most per person and unit of time; 1.")
    cost: str | None = option(None, "EACH", "Or abstractly: the rate u costs this times u^2; 25.")
    cost_exponent: float | None = option(
        None, "P", "The cost is b u^P, with --cost as b; 1 is a fee."
    )
    cost_linear: str | None = option(None, "EACH", "The cost is a u + b u^2; this is a.")
    cost_formula: str | None = option(None, "F", "The cost is b times F, such as 'exp(u)-1-u'.")
    max_control: str | None = option(None, "EACH", "The largest control.")
    control_effect: str | None = option(None, "EACH", "The rate of informing per unit of u; 1.")
    no_control: list[str] | None = option(None, "GROUP", "It cannot be controlled. Repeatable.")
    steps: int | None = option(None, "N", "Keep the controls constant on each of N periods.")
    weights_file: Path | None = option(None, "FILE", "The worth of each node: node, weight.")
    weights_columns: str | None = option(None, "A,B", "Which columns of that file those are.")


@dataclass(frozen=True, eq=False, repr=False)
class Statement:
    """All that states a problem."""

    persons: Persons
    shares: Shares
    campaign: Campaign
    spreading: Spreading
    watch: Watch
    grouping: Grouping
    reading: Reading


@dataclass(frozen=True, eq=False, repr=False)
class Dynamics:
    """Solver"""

    dynamics: str = option("mean-field", "NAME", "Or random: optimise the real, random process.")
    precision: float | None = option(None, "SHARE", "Of the objective, when sampled; 0.005.")


@dataclass(frozen=True, eq=False, repr=False)
class Solver:
    """Solver"""

    method: str = option("nlp", "NAME", "nlp, sweep, or plain (the paper's own sweep).")
    tol: float | None = option(None, "ERROR", "Allowed in the objective; 1e-7 by default.")
    max_iterations: int | None = option(None, "N", "Stop after this many.")
    form: str | None = option(None, "NAME", "Of the NLP: auto, full, condensed or lumped.")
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


@dataclass(frozen=True, eq=False, repr=False)
class Output:
    """Output"""

    out: Path | None = option(None, "DIR", "Write the results to this folder.")
    overwrite: bool = option(False, None, "Replace earlier results there.")
    json: bool = option(False, None, "Print JSON instead of text.")


@dataclass(frozen=True, eq=False, repr=False)
class Extras:
    """Output"""

    judge: bool = option(False, None, "Prove how near the best possible plan this one is.")
    trial: bool = option(True, None, "Try the plan on the random process.", "--trial/--no-trial")
    gain: bool = option(True, None, "Compare with the static baseline.", "--gain/--no-gain")
    pick_seeds: bool = option(False, None, "List actual nodes to seed.")
    simulate: int | None = option(None, "RUNS", "Simulate it event by event, this many times.")
    against: list[Path] | None = option(None, "FILE", "Compare with seeding these. Repeatable.")
    currency: str | None = option(None, "SIGN", "What the report counts money in, such as $.")


@dataclass(frozen=True, eq=False, repr=False)
class Variation:
    """Study"""

    vary: list[str] | None = option(
        None,
        "NAME=A,B,...",
        "Repeatable: pick, allowance, seed-fraction, cost, budget, worth, target, min-reach, "
        "max-spending-rate, max-control, horizon, steps, beta, gamma, xi, spontaneous, groups, "
        "centrality, or strategy (joint, degree, given, uniform, static, two-stage, no-control).",
    )
    gain: bool = option(False, None, "Add the gain over the static baseline.")
    scheduler: str | None = option(None, "ADDRESS", "Run on this dask.distributed cluster.")


def flag(name: str) -> str:
    """Return a field's name as it is typed."""
    return f"--{name.replace('_', '-')}"


def given(options: Any, *names: str) -> list[str]:
    """Return those of the named options, by default of all, that were set, as they are typed."""
    defaults = {field.name: field.default for field in dataclasses.fields(options)}
    return [flag(name) for name in names or defaults if getattr(options, name) != defaults[name]]


def at_most_one(*typed: str) -> None:
    """Refuse more than one of some options that were given."""
    if len(typed) > 1:
        raise InputError(f"{typed[0]} and {typed[1]} exclude each other. Give one of them.")


def needs(options: Any, name: str, *others: str) -> None:
    """Refuse an option that was given without any of `others`."""
    if given(options, name) and not given(options, *others):
        either = " or ".join(map(flag, others))
        raise InputError(f"{flag(name)} needs {either}. Give both, or neither.")


def check_out(output: Output, names: Collection[str], sources: list[Any]) -> None:
    """Refuse a folder that cannot take the files `names`, or where they would replace a source."""
    if output.out is None:
        return
    from netcampaign.base import safe_writing

    targets = {(output.out / name).resolve() for name in names}
    for source in _files(sources):
        if source.resolve() in targets:
            raise InputError(f"The results would replace {source}. Choose another --out.")
    safe_writing.check_folder(output.out, names, overwrite=output.overwrite)


def _files(value: Any) -> Iterator[Path]:
    """Yield all files that are named in options, or in lists of them."""
    if isinstance(value, Campaign) and value.max_spending_rate:
        yield Path(value.max_spending_rate)
    if isinstance(value, Persons):
        yield from (Path(text) for text in (value.fee, value.acceptance, value.per) if text)
    if isinstance(value, Path):
        yield value
    elif isinstance(value, list) or dataclasses.is_dataclass(value):
        for part in value if isinstance(value, list) else vars(value).values():
            yield from _files(part)
