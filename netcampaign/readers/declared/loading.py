"""The kinds of file that hold typed tables, how each starts, and the library that reads it."""

from __future__ import annotations

import re
import warnings
from importlib import import_module
from typing import NamedTuple

from netcampaign.readers.declared.frame import Frame
from netcampaign.readers.files.file import File


class Kind(NamedTuple):
    """A kind of file. `function`, in a module of this folder, takes a file and gives a frame."""

    name: str
    library: str
    function: str


_KINDS = {
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": Kind(
        "a Stata file", "pyreadstat", "readstat.stata"
    ),
    rb"\$FL[23]": Kind("an SPSS file", "pyreadstat", "readstat.spss"),
    rb".{0,60}ASCII SPSS PORT FILE": Kind("an SPSS file", "pyreadstat", "readstat.spss_portable"),
    rb"\0{12}\xc2\xea\x81\x60": Kind("a SAS file", "pyreadstat", "readstat.sas"),
    rb"HEADER RECORD\*{7}LIB": Kind("a SAS transport file", "pyreadstat", "readstat.sas_transport"),
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\s+[23]\s+\d{6}\s+1\d{5}\s": Kind(
        "R's own data", "rdata", "r_tables.read"
    ),
    rb"PAR1\x15": Kind("a Parquet file", "pyarrow.parquet", "arrow.parquet"),
    rb"ARROW1\0": Kind("a Feather file", "pyarrow.ipc", "arrow.feather"),
}
_PARTS = Kind("a folder of Parquet parts", "pyarrow.parquet", "arrow.folder")


def load(file: File) -> Frame | None:
    """Return the typed table in a file, or None if the file is of another kind."""
    fitting = (kind for magic, kind in _KINDS.items() if re.match(magic, file.data, re.DOTALL))
    kind = _PARTS if file.parts else next(fitting, None)
    if kind is None:
        return None
    try:
        import_module(kind.library)
    except ImportError:
        raise file.error(
            f"is {kind.name}, which needs {kind.library.partition('.')[0]}. In netcampaign's "
            'checkout, install that with: pip install ".[tables]"'
        ) from None
    module, function = kind.function.split(".")
    read = getattr(import_module(f"{__package__}.{module}"), function)
    with file.library(kind.name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries' own, of things that are not read here
        frame: Frame = read(file)
    return frame
