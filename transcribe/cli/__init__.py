"""The ``netcampaign`` command.

`commands` and `options` declare what can be typed, and import nothing numerical, so ``--help`` is
instant. `inputs` turns options into a problem, with `reading`, `rates` and `seeds`. `describing`,
`planning` and `studying` do the commands' work, and `terminal` prints. `startup` saves time.
"""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Sequence

from netcampaign.base.errors import Error, InputError
from transcribe.cli import startup, terminal

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    That is 0 for success, 1 for no convergence, 2 for bad input and 130 after Ctrl-C.
    """
    if arguments is None:
        startup.trim()
    words = sys.argv[1:] if arguments is None else arguments
    terminal.remember(words)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label must not end a run in an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from transcribe.cli.commands import application

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: terminal.complain("warning", message)
            application(words)(args=arguments, prog_name="netcampaign")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    except MemoryError:
        terminal.complain("error", "Out of memory. Try a part of the network, with --sample.")
        return 2
    except Error as error:
        terminal.complain("error", error)
        return 2 if isinstance(error, InputError) else 1
    return 0
