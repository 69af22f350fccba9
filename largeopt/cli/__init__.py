"""The `largeopt` command."""

import gc
import io
import sys

from largeopt.cli.commands import main

__all__ = ["main", "run"]


def run() -> None:
    """As a whole process, which need not search Numba's many objects for garbage as it ends."""
    gc.freeze()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that it cannot show must cost no result
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        main(prog_name="largeopt")
    finally:
        gc.freeze()
