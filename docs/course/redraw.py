"""Run the lessons, and renew their figures and printed output.

Usage: python docs/course/redraw.py [LESSON.md ...]
"""

import contextlib
import io
import re
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

LESSONS = sorted(
    Path(__file__).parent.glob("[0-9]*.md"), key=lambda path: int(path.stem.partition("-")[0])
)
# A listing, and the block after it that shows what it prints.
LISTING = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)


class Run(NamedTuple):
    """What a lesson leaves behind: its variables, each listing's output, and its one figure."""

    names: dict[str, Any]
    printed: list[str]
    figure: Figure


def run(lesson: Path) -> Run:
    """Run the listings in order, as a notebook would."""
    plt.switch_backend("agg")
    plt.close("all")
    names: dict[str, Any] = {}
    printed = []
    text = lesson.read_text(encoding="utf-8")
    for listing in LISTING.finditer(text):
        padding = "\n" * text.count("\n", 0, listing.start(1))  # tracebacks get the page's lines
        with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*non-interactive")
            exec(compile(padding + listing[1], lesson, "exec"), names)
        printed.append(output.getvalue())
    (number,) = plt.get_fignums()
    figure = plt.figure(number)
    plt.close(figure)
    return Run(names, printed, figure)


def redraw(lesson: Path) -> None:
    """Save the lesson's figure, and put each listing's output after it."""
    result = run(lesson)
    outputs = iter(result.printed)

    def renewed(listing: re.Match[str]) -> str:
        output = next(outputs)
        return f"```python\n{listing[1]}```\n" + (f"\n```text\n{output}```\n" if output else "")

    lesson.write_text(LISTING.sub(renewed, lesson.read_text(encoding="utf-8")), encoding="utf-8")
    buffer = io.BytesIO()
    result.figure.savefig(buffer, format="png", dpi=100)
    image = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    image.save(lesson.parent / "figures" / f"{lesson.stem}.png", optimize=True)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or LESSONS):
        redraw(path)
        print(path.name)
