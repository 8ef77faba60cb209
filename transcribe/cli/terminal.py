"""What the command line prints. It is plain text, so a label is never taken for markup."""

from __future__ import annotations

import re
import sys
import textwrap
from collections.abc import Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from netcampaign.base import formatting
from transcribe.cli import table_options
from transcribe.cli.options import flag

if TYPE_CHECKING:
    from netcampaign.fitting.fit import Fit
    from netcampaign.output.findings import Findings
    from netcampaign.output.summary import Facts

_MOST_SEEDS = 50
# The library's messages name keyword arguments; here the same remedies are options.
_OPTIONS = (
    "columns|format|separator|part|encoding|form|driver|scheme|intervals|tol|gap|max_boxes"
    "|unit|start|until|period|dynamics|precision|spontaneous|target|budget|min_reach"
    "|max_spending_rate|acceptance|within|ids_within|event|never|unknown|unlisted|cascade"
)
_SPELLINGS: list[tuple[str, Any]] = [
    (
        r"\bnodes_options=\{'(\w+)': (?:\.\.\.)?(.*?)\}",
        lambda m: respelt(f"{m[1]}={m[2]}", "nodes"),
    ),
    (r"\b(ids_within|event|never|cascade)=False\b", r"\1=none"),
    (r"\bevent=\('?([^',]*)'?, '([^']*)'\)", r"--event \1=\2"),
    (r"\bnever=(?=-)", "--never="),
    (r"fit\.recent_model \(--recent\)", "--recent"),
    (r"overwrite=True \(--overwrite\)", "--overwrite"),
    (r"\b(directed|weighted|header|force|certify|dayfirst|yearfirst|contacts)=True\b", r"--\1"),
    (r"\bseeds=nc\.Pick\((\w+)\)", r"--pick \1"),
    (r"\bnodes=(?![\d.<])", "--nodes"),
    (
        r"\bmin_reach=\{([^}]*)\}",
        lambda m: "--min-reach " + re.sub(r"""['"]|(?<=,) """, "", m[1].replace(": ", "=")),
    ),
    (r"\bdayfirst=False\b", "--monthfirst"),
    (r"\bPick's count\b|\bPick(?= asks)", "--pick"),
    (r"\bat_(least|most)\b", r"--at-\1"),
    (r"\bof per\b", "of --per"),
    (r"\bAdd that to transcribe\.solve\b", "Add that"),
    (r"\bnot a Pick\b", "not --pick"),
    (r"\bnc\.(judge|simulate)\b", r"--\1"),
    (r"\bUse transcribe\.solve\b", "Use --method nlp"),
    (r"\bLinearQuadratic with a small b\b", "--cost-linear with a small --cost"),
    (r"\bis in include and in exclude\b", "is in --include and in --exclude"),
    (r"\bPick's allowance\b", "--allowance"),
    (r"^Named(?= names)", "--seed-nodes"),
    (r"\b(?:among|price)=", "--candidates"),
    (r"^Channel 'contacts': (?:price|conversion|max_contacts)\b", lambda m: flag(m[0].split()[-1])),
    (r"^(?:price|conversion|max_contacts|worth)(?= (?:must|cannot))", lambda m: flag(m[0])),
    (r"^Pick's seeds\b", "The seeds of --pick"),
    (r"^price has no fee\b", "There is no fee"),
    (r"\binitial(?:(?= leaves| and)|=(?=\.))", "--informed"),
    (r"^ahead=", "--backtest "),
    (r"\b(header|check)=False\b", r"--no-\1"),
    (
        r"\bcolumns=[(\[]([^)\]]*)[)\]]",
        lambda m: "--columns " + re.sub(r"""['"]|(?<=,) """, "", m[1]),
    ),
    (r"\b(?:limits=)?(?:nc\.)?Limits\((\w+)=([^)]*)\)", r"--limit \1=\2"),
    (rf"\b({_OPTIONS})=(['\"])([\w-]+)\2", lambda m: f"--{m[1].replace('_', '-')} {m[3]}"),
    (r"^samples\b", "--centrality-samples"),
    (
        r"^(certify|reach|encoding|tol|target|budget|chance|acceptance|allowance|include|precision|period|until)\b",
        r"--\1",
    ),
    (rf"(?<!-)(?<!--event )\b({_OPTIONS})=(?=[\w'\"])", lambda m: f"--{m[1].replace('_', '-')} "),
    (rf"(?<!-)\b({_OPTIONS})=", lambda m: f"--{m[1].replace('_', '-')}"),
    (r"\bn_groups=?", lambda m: "--groups" + " " * m[0].endswith("=")),
    (
        r"(?<![\w/.'-])"
        r"(seed_(fraction|price)|min_reach|max_(seeds|control|iterations|boxes|spending_rate))"
        r"\b(?!\.\w)",
        lambda m: f"--{m[1].replace('_', '-')}",
    ),
]


#: The warnings of this run, so that none is printed twice.
warned: set[str] = set()
_typed: list[str] = []  # the values of this run that look like the library's keywords
_QUOTED = r"""(?P<quoted>(?<![\w=])(?:'[^']*'|"[^"]*")(?!\w))"""
_PATH = r"[\w=.~-]*[/\\][\w=./\\~-]*"


def remember(words: Sequence[str]) -> None:
    """Start a run: forget its warnings, and note the values that the user typed."""
    warned.clear()
    values = {word.partition("=")[2] if word.startswith("--") else word for word in words}
    values |= {PurePath(value).name for value in values}
    _typed[:] = sorted((v for v in values if _as_options(v) != v), key=len, reverse=True)


def respelt(message: Any, table: str | None = None) -> str:
    """Return a message of the library with its keywords spelt as options, perhaps a `table`'s.

    The user's own text stays as it is: what they typed, paths, and labels in quotes.
    """
    kept: list[str] = []

    def hidden(found: re.Match[str]) -> str:
        # With a space before it, a quoted word is not taken for the start of a message.
        alone = " " * bool(found["quoted"]) + found[0]
        if _as_options(alone) == alone:
            return found[0]
        kept.append(found[0])
        return f"\ue000{len(kept) - 1}\ue001"

    typed = [rf"(?<![\w-]){re.escape(value)}(?![\w=])" for value in _typed]
    text = re.sub("|".join([_QUOTED, *typed, _PATH]), hidden, str(message))
    text = _as_options(text)
    text = table_options.respelt(text, table) if table else text
    originals = {f"\ue000{k}\ue001": own for k, own in enumerate(kept)}
    text = re.sub("\ue000\\d+\ue001", lambda found: originals.get(found[0], found[0]), text)
    return formatting.literal(text)


def _as_options(text: str) -> str:
    for pattern, option in _SPELLINGS:
        text = re.sub(pattern, option, text)
    return text


def complain(kind: str, message: Any) -> None:
    """Print an error or a warning."""
    text = respelt(message)
    if text not in warned:
        print(f"netcampaign: {kind}: {text}", file=sys.stderr)
    if kind == "warning":
        warned.add(text)


def _notes(notes: Sequence[str], table: str | None = None) -> Facts:
    """Return the notes on a file, but for the doubts that a warning has just given."""
    texts = [respelt(text, table) for text in notes]
    return [
        ("note", text)
        for text in texts
        if not any(warning.endswith(text.split("The table ")[-1]) for warning in warned)
    ]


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
    if info["columns"]:
        from netcampaign.network.headers import described

        facts.append(("columns", described(info["columns"])))
    if whole:
        facts += [
            ("giant component", f"{info['giant_component']:,} nodes"),
            ("isolated nodes", f"{info['isolated_nodes']:,}"),
            ("degree", f"mean {info['mean_degree']:.2f}, largest {info['max_degree']:,}"),
            ("attributes", ", ".join(map(str, info["attributes"]))),
        ]
    return facts + _notes(info["notes"])


def adoptions(cascades: Sequence[Any]) -> Facts:
    """Say what was read from each table of adoptions."""
    from netcampaign.output import outlook

    return [
        fact
        for summary, notes in outlook.read(cascades)
        for fact in [("adoptions", respelt(summary)), *_notes(notes, "adoptions")]
    ]


def plan(findings: Findings, *, listed: bool) -> str:
    """Return the summary of a solve. If `listed`, all the nodes to seed follow it."""
    from netcampaign.output import outlook, summary, tables

    solution, fit = findings.solution, findings.fit
    stated = network(solution.problem.network.info()) + summary.statement(solution)
    stated += adoptions(findings.data)
    parts = [
        block(outlook.lift(findings)),
        block(stated),
        block(fitted(fit, findings.unit)) if fit else "",
    ]
    if solution.seed_nodes:
        seeds = tables.seeds(solution, _MOST_SEEDS)
        more = len(solution.seed_nodes) - _MOST_SEEDS
        rest = f"\n... and {more:,} more, which --pick-seeds and --out list" * (more > 0)
        parts.append(formatting.as_text(seeds, left=(0, 1)) + rest)
    parts += [
        formatting.as_text(summary.group_table(solution)),
        repr(findings.schedule) if findings.rounded is not None else "",
        block(summary.results(solution) + outlook.compared(findings)),
        block(outlook.tried(findings)),
        formatting.as_text(tables.scenarios(findings)) if findings.scenarios else "",
        block([(label, respelt(text)) for label, text in summary.evidence(solution)]),
        block([(label, respelt(text)) for label, text in outlook.advice(findings)]),
    ]
    if listed:
        head = f"nodes to seed ({len(findings.seeds):,}):"
        parts.append("\n".join([head, *map(formatting.literal, findings.seeds)]))
    return "\n\n".join(filter(None, parts))


def fitted(fit: Fit, unit: str | None) -> Facts:
    """Say what was fitted, and every reason not to trust it."""
    from netcampaign.output import outlook

    return outlook.fitted(fit, unit) + [("caution", respelt(text)) for text in fit.notes]
