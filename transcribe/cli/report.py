"""What the command line prints. It is plain text, so a label is never taken for markup."""

from __future__ import annotations

import re
import sys
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from netcampaign.base import formatting
from netcampaign.output import summary
from netcampaign.output.summary import Facts

if TYPE_CHECKING:
    from netcampaign.solution.solution import Solution

# The library's messages name keyword arguments; here the same remedies are options.
_OPTIONS = "columns|format|separator|part|encoding|form|driver|scheme|intervals|tol|gap|max_boxes"
_SPELLINGS: list[tuple[str, Any]] = [
    (r"overwrite=True \(--overwrite\)", "--overwrite"),
    (r"\b(directed|weighted|header|force|certify)=True\b", r"--\1"),
    (r"\b(header|check)=False\b", r"--no-\1"),
    (
        r"\bcolumns=[(\[]([^)\]]*)[)\]]",
        lambda m: "--columns " + re.sub(r"""['"]|(?<=,) """, "", m[1]),
    ),
    (r"\b(?:limits=)?(?:nc\.)?Limits\((\w+)=([^)]*)\)", r"--limit \1=\2"),
    (rf"\b({_OPTIONS})=(['\"])([\w-]+)\2", r"--\1 \3"),
    (r"^samples\b", "--centrality-samples"),
    (r"^(certify|reach|encoding|tol)\b", r"--\1"),
    (rf"\b({_OPTIONS})=(?=[\w'\"])", lambda m: f"--{m[1].replace('_', '-')} "),
    (rf"\b({_OPTIONS})=", lambda m: f"--{m[1].replace('_', '-')}"),
    (r"\bn_groups=?", lambda m: "--groups" + " " * m[0].endswith("=")),
    (
        r"(?<![\w/.'-])(seed_fraction|seed_price|max_(seeds|control|iterations|boxes))\b(?!\.\w)",
        lambda m: f"--{m[1].replace('_', '-')}",
    ),
]


def respelt(message: Any) -> str:
    """Return a message of the library with its keyword arguments spelt as options."""
    text = str(message)
    for pattern, option in _SPELLINGS:
        text = re.sub(pattern, option, text)
    return formatting.literal(text)


def complain(kind: str, message: Any) -> None:
    """Print an error or a warning."""
    print(f"netcampaign: {kind}: {respelt(message)}", file=sys.stderr)


def note(text: str) -> None:
    """Tell a person at a terminal; a pipe gets nothing."""
    if sys.stderr.isatty():
        print(formatting.literal(text), file=sys.stderr)


def block(facts: Facts) -> str:
    """Return labelled lines, with long ones wrapped beside their label."""
    lines = []
    for label, text in facts:
        wrapped = textwrap.wrap(
            formatting.literal(text), 82, break_long_words=False, break_on_hyphens=False
        )
        lines += [f"{'' if k else label:<18}{line}" for k, line in enumerate(wrapped)]
    return "\n".join(lines)


def network(info: dict[str, Any], *, whole: bool = False) -> Facts:
    """Say what was read, and all that was dropped, merged or ignored."""
    kind = ("directed" if info["directed"] else "undirected") + ", weighted" * info["weighted"]
    counts = (
        f"{info[name]:,} {name if info[name] != 1 else name[:-1]}"
        for name in ("nodes", "edges", "components")
    )
    facts = [("network", f"{', '.join(counts)}, {kind}")]
    if whole:
        facts += [
            ("giant component", f"{info['giant_component']:,} nodes"),
            ("isolated nodes", f"{info['isolated_nodes']:,}"),
            ("degree", f"mean {info['mean_degree']:.2f}, largest {info['max_degree']:,}"),
            ("attributes", ", ".join(map(str, info["attributes"]))),
        ]
    return facts + [("note", respelt(text)) for text in info["notes"]]


def plan(solution: Solution, data: dict[str, Any], picked: Sequence[Any] | None) -> str:
    """Return the summary of a solve. `data` is the same summary as JSON gets it."""
    results = summary.results(solution)
    if data.get("gain") is not None:
        static = f"(the best constant control has objective {data['static_objective']:.7f})"
        results.append(("gain over static", f"{data['gain']:.2f}% {static}"))
    if runs := data.get("simulation"):
        low, high = runs["interval"]
        interval = f"(95% interval {low:.4f} to {high:.4f}, {runs['runs']:,} runs)"
        results.append(("simulated reach", f"{runs['reach']:.4f} {interval}"))
    parts = [
        block(network(data["network"]) + summary.statement(solution)),
        formatting.as_text(summary.group_table(solution)),
        block(results),
        block([(label, respelt(text)) for label, text in summary.evidence(solution)]),
    ]
    if picked is not None:
        parts.append(
            "\n".join([f"nodes to seed ({len(picked):,}):", *map(formatting.literal, picked)])
        )
    return "\n\n".join(parts)
