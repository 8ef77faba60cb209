"""From the bytes of any encoding and system to UTF-8 with line feeds."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from netcampaign.base.errors import InputError

#: Makes the error for a message that goes on from the name of the file, and perhaps its line.
Fault = Callable[[str, int | None], InputError]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's mark, with which it starts
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]+)""")
_ADVICE = "Name its encoding, such as encoding='cp1252', 'cp1251' or 'gbk', or save it as UTF-8."


def check_encoding(encoding: Any) -> str | None:
    """Return `encoding` if Python knows it."""
    if encoding is not None and not _is_encoding(encoding):
        raise InputError(f"encoding must be a name such as 'utf-8' or 'cp1252', not {encoding!r}.")
    return encoding


def _is_encoding(name: Any) -> bool:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        return False
    return True


def to_utf8(data: bytes, encoding: str | None, fault: Fault, notes: list[str]) -> bytes:
    """Return the text in UTF-8, without byte-order marks, each line ended by a line feed."""
    encoding = _marked(data) or encoding or _evident(data)
    if encoding or not data.isascii():
        # Files that were joined have marks in the middle too.
        data = _decode(data, encoding, fault, notes).replace("\ufeff", "").encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a")  # the end-of-file mark of DOS
    if b"\0" in data:
        data = re.sub(rb'(?<=[^\0\n])\0{1,255}(?=[,;\t\n "])', b"", data)  # pads a cell
        if (at := data.find(b"\0")) >= 0:
            raise fault(
                "has a NUL byte, so the file is damaged or is not text. Save it again as CSV or "
                "xlsx, or name its encoding=.",
                data.count(b"\n", 0, at) + 1,
            )
    return data if data.endswith(b"\n") else data + b"\n"


def _marked(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _evident(data: bytes) -> str | None:
    """Recognise UTF-16 without a mark, and the encoding that XML declares."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    declared = _DECLARED.match(head)
    name = declared[1].decode() if declared else ""
    # A declaration that reads as ASCII is not in UTF-16, whatever it says.
    return name if name and not name.lower().startswith("utf") and _is_encoding(name) else None


def _decode(data: bytes, encoding: str | None, fault: Fault, notes: list[str]) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding or "utf-8", errors="ignore")
        line = (before.count("\n") or before.count("\r")) + 1
        cut_short = error.end == len(data) and not before.isascii()
    except UnicodeError:
        line, cut_short = 1, False
    if encoding or cut_short:
        raise fault(
            f"is not valid {encoding or 'UTF-8'}: the file is truncated, or in another encoding. "
            + _ADVICE,
            line,
        )
    if b"\0" in data[:4096]:
        raise fault("is not text, nor in a format that is known. Save it as CSV or xlsx.", None)
    with suppress(UnicodeDecodeError):  # what only comments hold does not matter
        return re.sub(rb"(?m)^(?:# |%)[^\r\n]*", lambda line: _ascii(line[0]), data).decode()
    # Western text has its accents one or two at a time. Other scripts fill whole words.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", data)]
    western = 3 * sum(run for run in runs if run > 2) < sum(runs)
    if western and data.decode(errors="ignore").isascii():
        try:
            text = data.decode("cp1252")
        except UnicodeDecodeError:
            pass
        else:
            notes.append("Read the text as Windows-1252; encoding= names another code page.")
            return text
    raise fault(f"is not UTF-8, and the file's encoding is not evident. {_ADVICE}", line)


def _ascii(text: bytes) -> bytes:
    return text.decode("ascii", errors="ignore").encode()


def tidy(label: str) -> str:
    """Give one form to labels that look the same: trimmed, with accents composed."""
    if label.isascii():
        return label.strip()
    return unicodedata.normalize("NFC", label.replace("\xa0", " ").replace("\u200b", "")).strip()
