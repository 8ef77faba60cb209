"""Walk through XML without building a tree, expanding entities or fetching anything."""

from __future__ import annotations

from collections.abc import Callable
from typing import IO
from xml.parsers import expat

from netcampaign.readers.files.file import File

#: Called as each element closes, with its name, its attributes, its text and its line.
Closed = Callable[[str, dict[str, str], str, int], None]
#: Called as each element opens, with its name and its attributes.
Opened = Callable[[str, dict[str, str]], None]


def walk(source: File, root: str, opened: Opened, closed: Closed) -> None:
    """Call back for each element of a document whose outermost element must be `root`."""
    parser = _parser(source, "utf-8")
    stack: list[tuple[str, dict[str, str], list[str], int]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        name, line = tag.rpartition(":")[2], parser.CurrentLineNumber
        if not stack and name.lower() != root:
            raise source.error(f"starts <{name[:40]}>, not <{root}>. Pass another format=.", line)
        if len(stack) >= source.limits.depth:
            raise source.too_much("depth", "nests its elements too deeply", line)
        stack.append((name, attributes, [], line))
        opened(name, attributes)

    def end(tag: str) -> None:
        name, attributes, text, line = stack.pop()
        closed(name, attributes, "".join(text), line)

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: stack[-1][2].append(text)
    # XML allows nothing before its declaration, but a file that was pasted has blank lines there.
    text = source.text.lstrip()
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise source.error(
            f"is not well-formed XML ({expat.ErrorString(error.code)}). The file is truncated or "
            "damaged: correct it, or save it again.",
            error.lineno + source.text.count(b"\n", 0, len(source.text) - len(text)),
        ) from None


def inspect(source: File, stream: IO[bytes]) -> None:
    """Refuse entities and deep nesting in XML that a library is about to read."""
    parser, depth = _parser(source, None), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > source.limits.depth:
            raise source.too_much("depth", "nests its elements too deeply")

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.ParseFile(stream)


def _parser(source: File, encoding: str | None) -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        raise source.error(
            "declares or uses an XML entity, and entities are never expanded. Remove the DOCTYPE, "
            "and write out what it stands for.",
            parser.CurrentLineNumber,
        )

    parser = expat.ParserCreate(encoding)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    parser.specified_attributes = True  # defaults from a DOCTYPE would multiply like entities
    return parser


def typed(text: str, kind: str) -> object:
    """Return an attribute's value in its declared type, or as text if it is not of that type."""
    text = text.strip()
    try:
        if kind in ("int", "integer", "long", "short", "byte"):
            return int(text)
        if kind in ("float", "double"):
            return float(text)
    except ValueError:
        return text or None
    if kind == "boolean":
        return {"true": True, "1": True, "false": False, "0": False}.get(text.lower(), text)
    return text
