"""Saved solutions: a JSON header and plain arrays in one ``.npz`` file. Nothing is pickled."""

from __future__ import annotations

import zipfile
import zlib
from os import PathLike

from netcampaign.base import checks, safe_writing
from netcampaign.base.errors import InputError
from netcampaign.base.version import __version__
from netcampaign.plan.answer import SolverResult
from netcampaign.plan.result import Result
from netcampaign.problem.problem import Problem
from netcampaign.storage import archive, migrations, packing, unpacking

FORMAT = "netcampaign solution"
VERSION = 4

# What reading and rebuilding can raise when the bytes are not what `write` wrote.
_DAMAGE = (
    ArithmeticError, AttributeError, EOFError, LookupError, OSError, RuntimeError, TypeError,
    ValueError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def write(solution: Result, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write `solution` to exactly `path`, whole or not at all."""
    target, overwrite = safe_writing.checked_path("path", path), checks.flag("overwrite", overwrite)
    with safe_writing.new_file(target, overwrite=overwrite) as file:
        header, arrays = packing.pack(solution)
        stamp = {"format": FORMAT, "version": VERSION, "written_by": __version__}
        archive.write(file, stamp | header, arrays)


def read(path: str | PathLike[str]) -> tuple[Problem, SolverResult]:
    """Return what `write` wrote, in this or any earlier version of the format."""
    source = safe_writing.checked_path("path", path)
    try:
        file = source.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}. Check the name.") from None
    try:
        with file, archive.Reader(file) as reader:
            header = reader.header()
            unpacking.require(header["format"] == FORMAT, "its header names another format")
            if checks.count("version", header["version"]) <= VERSION:
                return unpacking.unpack(migrations.up_to_date(header), reader)
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{source} is damaged, or is not a saved solution ({cause[:200].rstrip('.')}). "
            "Copy it again, or solve again and save."
        ) from error
    raise InputError(
        f"{source} is in format version {header['version']}, from a newer netcampaign; this one "
        f"({__version__}) reads up to version {VERSION}. Upgrade netcampaign."
    )
