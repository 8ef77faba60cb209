"""A file, unpacked within the limits."""

from __future__ import annotations

import io
import os
import re
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from importlib import import_module
from itertools import chain
from pathlib import Path, PurePath
from typing import IO, TYPE_CHECKING, Any

from netcampaign.base.errors import InputError, outside_level
from netcampaign.network.headers import some
from netcampaign.readers.files.decoding import check_encoding, to_utf8
from netcampaign.readers.files.limits import Limits
from netcampaign.readers.files.parts import is_part, parquet_parts

if TYPE_CHECKING:
    from zipfile import ZipFile

SPREADSHEET_ZERO = "1899-12-30"

# What the tables in one archive, or in one file of R, are called.
EDGES = r"edge|link|(?<![a-z])ties|relation|arcs"
NODES = r"node|vert(ex|ices)|people|actors|attributes"

_CODECS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_WRAPPERS = {".gz", ".gzip", ".bz2", ".xz", ".zip"}
_UNLINED = re.compile(
    rb"<[?\w]|graph\s*\[|^(PK|MATLAB|\x93NUMPY|RD[XB]|[XB]\n|PAR1|ARROW|\$FL|HEADER)"
)  # XML, GML, binaries
_BLOCK = 2**20


class File:
    """The bytes of a file, what has been noted of them, and the errors that name the file.

    Of several files in a zip archive, or tables in a file, that one is read which `member` gives
    to `pick_member`. Each message passes through `reword`.
    """

    def __init__(
        self,
        name: str,
        part: int | str | None,
        encoding: str | None,
        limits: Limits | None,
        member: tuple[str, str] | None,
        reword: Callable[[str], str],
    ) -> None:
        if not (limits is None or isinstance(limits, Limits)):
            raise InputError(
                f"limits must be a Limits, such as Limits(nodes=1000), not {limits!r}."
            )
        if isinstance(part, bool) or not isinstance(part, int | str | None):
            raise InputError(f"part must be a name or a position counted from 0, not {part!r}.")
        self.name, self.part, self.reword = name, part, reword
        self.encoding = check_encoding(encoding)
        self.limits = limits or Limits()
        self.data = b""
        self.parts: list[Path] = []  # of a folder that is one table
        self.was_compressed = False
        self.day_zero = SPREADSHEET_ZERO  # of plain numbers that count days
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.warns = True  # of each doubt, at once
        self.other_members: list[str] = []
        self.part_is_used = False
        self.has_parts = False  # several, so that part= cannot also reach into one of them
        self.wants_edges = member == (EDGES, NODES)
        self._no_such_part = "has no sheets, tables or questions to choose from. Leave out part=."
        self._inner_name, self._member, self._taken = name, member, 0

    @property
    def suffix(self) -> str:
        """The file's extension in lower case, without those of compression."""
        suffixes = [suffix.lower() for suffix in PurePath(self._inner_name).suffixes]
        return next((suffix for suffix in reversed(suffixes) if suffix not in _WRAPPERS), "")

    @property
    def is_workbook(self) -> bool:
        """Whether the content is a zip archive that was not unpacked, as a workbook is."""
        return self.data.startswith(b"PK\x03\x04")

    @cached_property
    def text(self) -> bytes:
        """The file in UTF-8, with every line ended by a line feed."""
        return to_utf8(self.data, self.encoding, self.error, self.notes)

    def lines(self) -> bytes:
        """Return `text` for a format that is made of lines, whose length is limited."""
        text, start, most = self.text, 0, self.limits.line_length
        while start + most < len(text):
            end = text.rfind(b"\n", start, start + most + 1)
            if end < 0:
                raise self.too_much("line_length", "is too long", text.count(b"\n", 0, start) + 1)
            start = end + 1
        return text.replace("\xa0".encode(), b" ") if b"\xc2" in text else text

    def error(self, message: str, line: int | None = None) -> InputError:
        """Return the error to raise. `message` goes on from the file's name, or the line's."""
        return InputError(f"{self.name}{f', line {line},' if line else ''} {self.reword(message)}")

    def doubt(self, message: str) -> None:
        """Warn of a reading that may be wrong, and note it. `message` goes on from the name."""
        if message in self.doubts:
            return
        self.doubts.append(message)
        self.notes.append(f"The table {message}")
        if self.warns:
            warnings.warn(f"{self.name} {self.reword(message)}", stacklevel=outside_level())

    def undecodable(self) -> InputError:
        """Return the error for a typed table whose text is not in the encoding that it claims."""
        return self.error(
            "has text that is not in the encoding that was declared or assumed. Name the right "
            "one, such as encoding='cp1252', 'cp1251' or 'gbk'."
        )

    def too_much(self, limit: str, what: str, line: int | None = None) -> InputError:
        """Return the error for a file that is past one of the limits."""
        return self.error(
            f"{what}: the limit is {limit}={getattr(self.limits, limit):,}. If the file is sound, "
            f"raise it with limits=Limits({limit}=...).",
            line,
        )

    def check_nodes(self, n: int, line: int | None = None) -> None:
        """Refuse more nodes than the limit."""
        if n > self.limits.nodes:
            raise self.too_much("nodes", f"has or declares {n:,} nodes", line)

    def check_size(self, size: int) -> None:
        """Refuse more bytes than the limit."""
        if size > self.limits.size:
            raise self.too_much("size", "holds too many bytes, once decompressed")

    def take_size(self, size: int) -> None:
        """Count bytes that are about to be unpacked, and refuse more in all than the limit."""
        self._taken += size
        self.check_size(self._taken)

    def choose(
        self,
        names: Sequence[str],
        kind: str,
        default: int | None = 0,
        aliases: Sequence[str] = (),
    ) -> int:
        """Return which of the file's sheets, variables or relations to read, and note the rest.

        part= may also be one of the `aliases`, which go with the `names`. It chooses only once.
        """
        part = None if self.part_is_used else self.part
        if part is None:
            chosen = 0 if len(names) == 1 else default
            if chosen is None:
                raise self.error(
                    f"has more than one {kind}: {some(names, 12)}. Choose with part=, such as "
                    f"part={names[0]!r}."
                )
        elif part in names:
            chosen = list(names).index(str(part))
        elif list(aliases).count(str(part)) == 1:
            chosen = list(aliases).index(str(part))
        elif isinstance(part, int) and 0 <= part < len(names):
            chosen = part
        else:
            self._no_such_part = (
                f"has no {kind} {part!r}. As part=, choose from: {some(names, 12)}."
            )
            if len(names) > 1:
                raise self.error(self._no_such_part)
            return 0  # it may name a question within the only sheet
        self.part_is_used |= part is not None
        self.has_parts |= len(names) > 1
        if others := [name for k, name in enumerate(names) if k != chosen]:
            self.notes.append(
                f"Read the {kind} {some([names[chosen]])} and ignored {some(others)}; "
                "part= chooses another."
            )
        return chosen

    def choose_table(self, names: Sequence[str], likely: Sequence[str] = ()) -> int:
        """Return which of several tables to read: by part=, by its name, or the one `likely`."""
        fitting = self._member and pick_member(names, *self._member)
        best = fitting or (likely[0] if len(likely) == 1 else None)
        default = None if best is None else names.index(best)
        beside = pick_member(names, NODES, EDGES)
        if fitting and beside and self.wants_edges and self.part is None:
            self.other_members.append(beside)  # as in an archive, the nodes go with the edges
            if len(names) == 2:
                return names.index(fitting)
        return self.choose(names, "table", default, [PurePath(name).name for name in names])

    def check_part(self) -> None:
        """Refuse a part= that has chosen nothing."""
        if self.part is not None and not self.part_is_used:
            raise self.error(self._no_such_part)

    @contextmanager
    def library(self, kind: str) -> Iterator[None]:
        """Turn whatever a library raises on a damaged file into an `InputError`."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error)[:200]}"
            raise self.error(
                f"cannot be read as {kind}; it may be damaged or truncated ({cause}). "
                "Save or fetch it again."
            ) from error

    def archive(self) -> ZipFile:
        """Open `data` as a zip archive whose members together are within the limit."""
        from zipfile import ZipFile

        archive = ZipFile(io.BytesIO(self.data))
        self.check_size(sum(member.file_size for member in archive.infolist()))
        return archive

    def load(self) -> None:
        """Read and unpack the file into `data`, or find a folder's `parts`."""
        try:
            if parts := parquet_parts(self.name):
                self.parts = parts
                return self.check_size(sum(part.stat().st_size for part in parts))
            with open(os.path.expanduser(self.name), "rb") as file:
                size = os.fstat(file.fileno()).st_size
                self.check_size(size)
                # A pipe has no size to go by.
                self.data = file.read() if size else b"".join(self._blocks(file))
        except InputError:
            raise
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise self.error(f"cannot be opened: {cause}. Check the path.") from None
        for _ in range(4):
            with self.library("a compressed file"):
                opener = self._opener()
                if opener is None:
                    return None
                self.data, self.was_compressed = self._inflate(opener), True
        raise self.error("is compressed many times over. Unpack it first.")

    def _opener(self) -> Callable[[], IO[bytes]] | None:
        """Return what opens the content of `data`, or None if `data` is the content."""
        data = self.data
        for magic, codec in _CODECS.items():
            if re.match(magic, data):
                module = import_module(codec)
                return lambda: module.open(io.BytesIO(data))
        if data[257:262] == b"ustar" and b"\0" in data[:100]:
            raise self.error("is a tar archive. Unpack it, and give the file with the network.")
        if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return None
        archive = self.archive()
        names = [
            name
            for name in archive.namelist()
            if not (name.endswith(("/", ".DS_Store")) or name.startswith("__MACOSX/"))
        ]
        if "[Content_Types].xml" in names or (names and all(n.endswith(".npy") for n in names)):
            return None  # a workbook, or arrays
        if len(names) > 1 and self._member and (name := pick_member(names, *self._member)):
            self.other_members, names = [other for other in names if other != name], [name]
            self.name = f"{self.name} ({name})"
        if sum(map(is_part, names)) > 1:
            raise self.error("is a zip archive of a table's parts. Unpack it, and give the folder.")
        if len(names) != 1:
            raise self.error(
                f"is a zip archive of {len(names)} files ({some(names)}). Unpack it and give one, "
                "or call two tables edges.csv and nodes.csv; save a spreadsheet as xlsx or CSV."
            )
        self._inner_name = names[0]
        return lambda: archive.open(names[0])

    def _inflate(self, opener: Callable[[], IO[bytes]]) -> bytes:
        kept: list[bytes] = []
        size = 0
        with opener() as stream:
            blocks = self._blocks(stream)
            try:
                for block in blocks:
                    kept.append(block)
                    size += len(block)
                    if size > max(32 * _BLOCK, 30 * len(self.data)):
                        break
                else:
                    return b"".join(kept)
            except (EOFError, zlib.error):
                line = sum(block.count(b"\n") for block in kept) + _lines_left(opener, size) + 1
                raise self.error(
                    "is where the compressed data is truncated or damaged. Fetch it again.", line
                ) from None
            # Real data seldom packs this well, so measure all of it before more is kept.
            self._check_lines(chain(kept, blocks))
        kept.clear()
        with opener() as stream:
            return stream.read()

    def _check_lines(self, blocks: Iterator[bytes]) -> None:
        """Go through `blocks`, and refuse a line that is too long if they are made of lines."""
        first = next(blocks)
        lined = not _UNLINED.search(first[:1000].replace(b"\0", b""))
        length = 0
        for block in blocks:
            length = 0 if b"\n" in block or b"\r" in block else length + len(block)
            if lined and length > self.limits.line_length:
                raise self.too_much("line_length", "has a line that is too long")

    def _blocks(self, stream: IO[bytes]) -> Iterator[bytes]:
        size = 0
        while block := stream.read(_BLOCK):
            size += len(block)
            self.check_size(size)
            yield block


def pick_member(names: Sequence[str], wanted: str, unwanted: str) -> str | None:
    """Return the only file whose own name matches `wanted` and not `unwanted`, if there is one."""
    own = {name: PurePath(name).name.lower() for name in names}
    found = [k for k in names if re.search(wanted, own[k]) and not re.search(unwanted, own[k])]
    return found[0] if len(found) == 1 else None


def _lines_left(opener: Callable[[], Any], start: int) -> int:
    """Count the lines between `start` and the damage, which a large read loses."""
    count = 0
    try:
        with opener() as stream:
            stream.seek(start)
            while block := stream.read1(256):
                count += block.count(b"\n")
    except (EOFError, OSError, zlib.error):
        pass
    return count
