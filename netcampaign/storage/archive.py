"""The container: an ``.npz`` whose declared sizes are checked before any memory is taken."""

from __future__ import annotations

import json
import math
import os
import tokenize
import zipfile
from typing import Any, BinaryIO

import numpy as np

from netcampaign.base.piecewise import Array


def write(file: BinaryIO, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Write the header and the arrays. They are mostly floats, which do not repay compression."""
    text = json.dumps(header, allow_nan=False, separators=(",", ":")).encode("ascii")
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in {"header": np.frombuffer(text, np.uint8), **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), (1, 0), allow_pickle=False)


class Reader(zipfile.ZipFile):
    """Reads what `write` wrote, and raises ValueError for anything else."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        # The margin admits a file that someone has compressed since.
        allowed = 2**24 + 50 * file.seek(0, os.SEEK_END)
        if (declared := sum(member.file_size for member in self.infolist())) > allowed:
            raise ValueError(f"it would unpack to an absurd {declared:,} bytes")

    def header(self) -> Any:
        """Return the parsed header."""
        return json.loads(self.array("header", "u", (None,)).tobytes())

    def array(self, name: str, kinds: str, shape: tuple[int | None, ...]) -> Array:
        """Return a read-only array of one of the dtype `kinds`; None in `shape` is any length."""
        if f"{name}.npy" not in self.namelist():
            raise KeyError(name)
        entry = self.getinfo(f"{name}.npy")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in an unknown way")
        with self.open(entry) as member:
            np.lib.format.read_magic(member)
            try:
                found, by_column, dtype = np.lib.format.read_array_header_1_0(member)
            except (SyntaxError, tokenize.TokenError) as error:
                raise ValueError(f"{name} is not an array") from error
            if dtype.kind not in kinds:
                raise ValueError(f"{name} holds the type {dtype}")
            size = math.prod(found) * dtype.itemsize
            fits = len(found) == len(shape) and all(
                wanted in (None, length) for wanted, length in zip(shape, found, strict=True)
            )
            if not fits or size != entry.file_size - member.tell():
                raise ValueError(f"{name} declares the impossible shape {found}")
            data = member.read(size)  # reaching the end verifies the checksum
        array = np.frombuffer(data, dtype).reshape(found, order="F" if by_column else "C")
        return np.ascontiguousarray(array, dtype.newbyteorder("="))
