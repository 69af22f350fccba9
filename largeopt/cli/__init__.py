"""The `largeopt` command."""

import gc

from largeopt.cli.commands import main

__all__ = ["main", "run"]


def run() -> None:
    """As a whole process, which need not search Numba's many objects for garbage as it ends."""
    gc.freeze()
    try:
        main(prog_name="largeopt")
    finally:
        gc.freeze()
