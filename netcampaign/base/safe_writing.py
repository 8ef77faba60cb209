"""Files that appear whole or not at all, and replace earlier ones only when asked."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from netcampaign.base.errors import InputError

_REMEDY = "Choose another name, or replace it with overwrite=True (--overwrite)."


def checked_path(name: str, value: Any) -> Path:
    """Return `value` as a path, with ``~`` expanded."""
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{name} must be the name of a file or folder, not {value!r}.")
    return Path(os.path.expanduser(text))


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from error


def _draft_in(folder: Path) -> Path:
    return folder / f".netcampaign-{os.urandom(6).hex()}.part"


@contextlib.contextmanager
def new_file(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """Open a draft that becomes `path` once the block has ended without an error."""
    with explained(path):
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")
        if target.exists() and not overwrite:
            raise InputError(f"{path} already exists. {_REMEDY}")
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = _draft_in(target.parent)
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if not overwrite and not _claim(draft, target):
                raise InputError(f"{path} was created while it was being written. {_REMEDY}")
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def _claim(draft: Path, target: Path) -> bool:
    """Take the name `target` if it is free. A hard link tests and takes it in one step."""
    try:
        os.link(draft, target)
    except OSError:  # taken, or a file system without links
        return not target.exists()
    return True


def check_folder(folder: Path, names: Collection[str], *, overwrite: bool) -> None:
    """Refuse, before any work is done, a folder to which the files `names` cannot go."""
    with explained(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, not a folder. Choose another name.")
        probe = _draft_in(nearest)
        probe.mkdir()
        probe.rmdir()
        for path in (folder / name for name in names):
            if path.is_dir():
                raise InputError(f"{path} is a folder, and a result needs its name. Move it.")
            if os.path.lexists(path) and not overwrite:
                raise InputError(f"{folder} already holds {path.name}. {_REMEDY}")


@contextlib.contextmanager
def new_files(folder: Path, names: Collection[str], *, overwrite: bool) -> Iterator[Path]:
    """Give a draft folder whose files move to `folder` once the block has ended without an error.

    `names` are all that such a result can consist of. Those that the block does not write are
    removed, so that the files of two runs never mix. Other files are left alone.
    """
    check_folder(folder, names, overwrite=overwrite)
    with explained(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = _draft_in(folder if folder.is_dir() else folder.parent)
        draft.mkdir()
        try:
            yield draft
            check_folder(folder, names, overwrite=overwrite)
            if not folder.is_dir():
                draft.rename(folder)
                return
            for name in names:
                if (draft / name).exists():
                    os.replace(draft / name, folder / name)
                else:
                    (folder / name).unlink(missing_ok=True)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
