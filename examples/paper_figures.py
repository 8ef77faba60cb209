"""Redraw figures 1 to 11 of Kandhway and Kuri, and print the numbers behind their findings.

    python examples/paper_figures.py FOLDER     # FOLDER holds the three SNAP files
    python examples/paper_figures.py --quick    # a small generated network instead

Solved points are kept in the output folder, so a run that was stopped resumes.
"""

import argparse
import sys
import time
from pathlib import Path

from paper import drawing, experiments, findings, networks

import netcampaign as nc


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("folder", nargs="?", type=Path, help="the folder of the SNAP files")
    source.add_argument("--quick", action="store_true", help="a generated network, coarse grids")
    parser.add_argument("--out", type=Path, default=Path("paper-figures"), help="where to write")
    parser.add_argument("--fresh", action="store_true", help="discard the points solved before")
    return parser.parse_args()


def run(arguments: argparse.Namespace) -> int:
    started, out = time.perf_counter(), arguments.out

    def done(step: str) -> None:
        print(f"{time.perf_counter() - started:5.0f} s  {step}", file=sys.stderr)

    problems = networks.generated() if arguments.quick else networks.snap(arguments.folder)
    out.mkdir(parents=True, exist_ok=True)
    print(findings.no_control(problems), flush=True)
    done("networks")

    for name, problem in problems.items():
        for centrality in experiments.CENTRALITIES:  # the network remembers them
            nc.group_by(problem.network, centrality)
        done(f"centralities of {name}")

    for number, (name, plans) in experiments.plans(problems).items():
        drawing.save(drawing.plans(name, plans), out, number)
        print(findings.plans(number, name, plans), flush=True)
        done(f"figure {number}")

    failures = []
    for scan in experiments.SCANS:
        studies = {
            name: scan.run(problem, out / "studies" / name, arguments.quick, arguments.fresh)
            for name, problem in problems.items()
        }
        drawing.save(drawing.objectives(scan, studies), out, scan.figure)
        drawing.save(drawing.gains(scan, studies), out, scan.figure + 1)
        print(findings.gains(scan, studies), flush=True)
        failures += [(name, row) for name, study in studies.items() for row in study.failures]
        done(f"figures {scan.figure} and {scan.figure + 1}")

    for name, row in failures:
        print(f"A point on {name} failed, and is a gap in its curve: {row}", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    try:
        sys.exit(run(parse()))
    except (nc.Error, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, nc.ConvergenceError) else 2)
