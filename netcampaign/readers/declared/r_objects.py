"""R's objects as rdata parses them. Only what is asked for is decoded or expanded."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import rdata

from netcampaign.readers.files.file import File

_LATIN_1, _UTF_8 = 4, 8  # the marks of a string's encoding
_NUMBER_SIZE = 8  # bytes


def parse(file: File) -> RObject:
    """Return the object of an rds file, or the list of those in an RData file."""
    extension = ".rda" if file.data.startswith(b"RD") else ".rds"
    try:
        # R stores 1:n by its ends alone, so expanding it waits until its size has been checked.
        parsed = rdata.parser.parse_data(file.data, expand_altrep=False, extension=extension)
    except Exception as error:
        unsupported = isinstance(error, NotImplementedError | RecursionError)
        if not (unsupported or file.was_compressed):  # else its checksum has shown it whole
            raise
        raise file.error(
            f"holds an R object that rdata cannot parse ({str(error)[:80]}). In R, load it and "
            "save the table or the network alone, with saveRDS."
        ) from error
    return RObject(parsed.object, file, parsed.extra.encoding)


class RObject:
    """An object of R. Its `kind` is the name of its type in rdata, such as "REAL" or "VEC"."""

    def __init__(self, parsed: Any, file: File, encoding: str | None) -> None:
        self._parsed = parsed = parsed.referenced_object or parsed
        self._file, self._encoding = file, encoding
        self._attributes, self._compact = parsed.attributes, ""
        self.kind: str = parsed.info.type.name
        if self.kind == "ALTREP":
            description, self._parsed, self._attributes = parsed.value
            self._compact = self._child(description.value[0]).symbol
            self.kind = self._kind_of_compact()

    def _kind_of_compact(self) -> str:
        if self._compact.startswith("wrap_"):
            inner = self._child(self._parsed.value[0])
            self._parsed, self._compact = inner._parsed, inner._compact
            return inner.kind
        kinds = {"compact_intseq": "INT", "compact_realseq": "REAL", "deferred_string": "STR"}
        return kinds.get(self._compact, "ALTREP")

    def _child(self, parsed: Any) -> RObject:
        return RObject(parsed, self._file, self._encoding)

    @property
    def symbol(self) -> str:
        """The name of a symbol."""
        return self._text(self._parsed.value) or ""

    @property
    def is_vector(self) -> bool:
        """Whether it holds numbers, truth values or text."""
        return self.kind in ("LGL", "INT", "REAL", "STR")

    @cached_property
    def attributes(self) -> dict[str, RObject]:
        """Its attributes, or the slots of an S4 object, by name."""
        return dict(self._pairs(self._attributes))

    def attribute(self, name: str) -> list[Any]:
        """Return the values of an attribute, or none if it is absent."""
        found = self.attributes.get(name)
        return found.as_list() if found is not None and found.is_vector else []

    @cached_property
    def classes(self) -> set[str]:
        """The names of its classes."""
        return set(self.attribute("class"))

    def items(self) -> list[tuple[str, RObject]]:
        """Return the elements of a list with their names, which may be empty."""
        if self.kind == "LIST":
            return self._pairs(self._parsed)
        if self.kind != "VEC":
            return []
        names = self.attribute("names") or [""] * len(self._parsed.value)
        pairs = zip(names, self._parsed.value, strict=True)
        return [(name or "", self._child(item)) for name, item in pairs]

    def _pairs(self, link: Any) -> list[tuple[str, RObject]]:
        found = []
        while link is not None and link.info.type.name == "LIST":
            name = "" if link.tag is None else self._child(link.tag).symbol
            found.append((name, self._child(link.value[0])))
            link = link.value[1]
        return found

    def values(self) -> Any:
        """Return a vector as an array, or as a list if it has text or NA among integers."""
        if self._compact == "deferred_string":
            numbers = self._child(self._parsed.value[0]).as_list()
            return [None if n is None or n != n else f"{n:.15g}" for n in numbers]
        if self._compact:
            count, first, step = self._parsed.value
            self._file.take_size(int(count) * _NUMBER_SIZE)
            sequence = first + step * np.arange(int(count))
            return sequence.astype(np.int64) if self.kind == "INT" else sequence
        found = self._parsed.value
        if self.kind == "STR":
            return list(map(self._text, found))
        return found.tolist() if np.ma.is_masked(found) else np.asarray(found)

    def as_list(self) -> list[Any]:
        """Return a vector as a list."""
        found = self.values()
        return found if isinstance(found, list) else found.tolist()

    def _text(self, string: Any) -> str | None:
        """Decode by the string's own mark, the user's word, or the file's, in that order."""
        data, marks = string.value, string.info.gp
        if data is None or data.isascii():
            return None if data is None else data.decode()
        encodings: list[str | None]
        if marks & _LATIN_1:
            encodings = ["cp1252", "latin-1"]  # R takes Latin-1 for Windows-1252
        elif marks & _UTF_8:
            encodings = ["utf-8", self._file.encoding]
        else:
            encodings = [self._file.encoding, self._encoding, "utf-8"]
        for encoding in filter(None, encodings):
            with suppress(UnicodeDecodeError, LookupError):
                return str(data, encoding)
        raise self._file.undecodable()
