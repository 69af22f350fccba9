"""The entry point of the `largeopt` command. It lies outside the package, to spare its import.

Pyomo asks a solver for its version, and gives up after two seconds. Importing Numba and SciPy can
take longer than that on a busy machine or a shared file system.
"""

import sys


def run() -> None:
    """Print the version if that is all that is asked, and otherwise run the command."""
    if sys.argv[1:] in (["--version"], ["-v"]):
        from importlib import metadata

        print(f"largeopt {metadata.version('largeopt')}")
        return
    from largeopt import cli

    cli.run()
