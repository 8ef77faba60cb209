"""The six commands: what each takes, and its help. The work is imported only when one runs."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from netcampaign.base.version import __version__
from transcribe.cli.options import (
    Dynamics,
    Extras,
    Output,
    Reading,
    Solver,
    Statement,
    Variation,
    Watch,
)
from transcribe.cli.unfolding import unfolded

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="The network: a file, or a folder or pattern of them.",
        show_default=False,
    ),
]


def demo(solver: Solver, dynamics: Dynamics, output: Output, extras: Extras) -> None:
    """Name seeds and plan the advertising on a generated network of 3,000 nodes."""
    from transcribe.cli import planning

    planning.demo(solver, dynamics, output, extras)


def info(
    file: File,
    reading: Reading,
    watch: Watch,
    adoptions: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Describe this table of adoptions too."),
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", metavar=" ", help="Print JSON instead of text.")
    ] = False,
) -> None:
    """Say what a file holds, and what reading it drops, merges or ignores."""
    from transcribe.cli import describing

    describing.info(file, reading, adoptions or [], watch, json=json)


def fit(
    file: File,
    adoptions: Annotated[
        list[Path],
        typer.Argument(
            metavar="ADOPTIONS...",
            help="A table of node and time, or date. Several pool their cascades.",
            show_default=False,
        ),
    ],
    watch: Watch,
    output: Output,
    reading: Reading,
    spontaneous: Annotated[
        float | None, typer.Option(metavar="RATE", help="Hold this rate at a value, such as 0.")
    ] = None,
    backtest: Annotated[
        float | None, typer.Option(metavar="AHEAD", help="Test forecasts that look this far ahead.")
    ] = None,
) -> None:
    """Estimate how fast a message spreads, from who adopted when.

    Example: netcampaign fit friends.csv adopted.csv --until 2024-06-30
    """
    from transcribe.cli import describing

    describing.fit(file, adoptions, watch, reading, spontaneous, backtest, output)


def solve(
    file: File,
    statement: Statement,
    output: Output,
    extras: Extras,
    dynamics: Dynamics,
    solver: Solver,
) -> None:
    """Find whom to seed, and how hard to advertise to each group over time.

    Example: netcampaign solve friends.csv --reach 0.1 --pick 40 --out plan

    Then open plan/report.html. One of --beta, --reach and --adoptions is needed.
    """
    from transcribe.cli import planning

    planning.solve(file, statement, solver, dynamics, output, extras)


def compare(file: File, statement: Statement, output: Output, solver: Solver) -> None:
    """Solve by the NLP and by the sweep, and check that they agree.

    Example: netcampaign compare friends.csv --reach 0.1
    """
    from transcribe.cli import planning

    if not planning.compare(file, statement, solver, output):
        raise typer.Exit(1)


def study(
    file: File,
    variation: Variation,
    statement: Statement,
    output: Output,
    dynamics: Dynamics,
    solver: Solver,
) -> None:
    """Solve over a grid of parameters. With --out, a study that was stopped resumes.

    Example: netcampaign study friends.csv --beta 0.035 --vary pick=10,20,40
    """
    from transcribe.cli import studying

    studying.study(file, variation, statement, solver, dynamics, output)


_COMMANDS: tuple[Callable[..., None], ...] = (demo, info, fit, solve, compare, study)


def _version(asked: bool) -> None:
    if asked:
        print(f"netcampaign {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def application(words: Any = None) -> typer.Typer:
    """Return the program. Options are slow to set up, so only commands among `words` get theirs."""
    app = typer.Typer(
        help="Plan a campaign on a network: whom to seed, and how hard to advertise over time.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for command in _COMMANDS:
        used = words is None or command.__name__ in words
        app.command(command.__name__, help=command.__doc__)(
            unfolded(command) if used else lambda: None
        )
    return app


def __getattr__(name: str) -> typer.Typer:
    """Offer the whole program as `app`, without building it in every run."""
    if name != "app":
        raise AttributeError(name)
    return application()
