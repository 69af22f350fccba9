"""The tests, in new environments with the lowest versions that pyproject.toml declares.

`bare` has the required packages without MKL, and so is what an ARM laptop gets. `extras` has the
optional ones, and needs SuiteSparse. It is apart because CVXPY rules out the lowest NumPy.
"""

import os
import subprocess
import tempfile
import tomllib
import venv
from itertools import chain
from pathlib import Path

import click

from bench.memory import cap_memory

ROOT = Path(__file__).parent.parent
MKL = "pypardiso"
FOR_DEVELOPERS = ("bench", "test")


def requirements(kind: str) -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = [line for line in project["dependencies"] if not line.startswith(MKL)]
    extras = project["optional-dependencies"]
    optional = [line for line in project["dependencies"] if line.startswith(MKL)]
    optional += chain(*(lines for name, lines in extras.items() if name not in FOR_DEVELOPERS))
    lowest, free = (required, []) if kind == "bare" else (optional, required)
    return [line.replace(">=", "==") for line in lowest] + free


@click.command(help=__doc__)
@click.argument("kind", type=click.Choice(["bare", "extras"]))
def main(kind: str) -> None:
    cap_memory()  # An old version may have no wheel, and compiling it can fill the machine.
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = [f"{folder}/bin/python", "-m"]
        install = [*python, "pip", "install", "-q"]
        subprocess.run([*install, *requirements(kind), "hypothesis", "pytest"], check=True)
        subprocess.run([*install, "--no-deps", ROOT], check=True)
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        tests = subprocess.run([*python, "pytest", "-q"], cwd=ROOT, env=environment)
    raise SystemExit(tests.returncode)


if __name__ == "__main__":
    main()
