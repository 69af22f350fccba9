"""Run the tutorials as a reader would, and so draw their pictures anew."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.mpi_launch import launched
from bench.sets import ROOT

TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))


def code_of(page: Path) -> str:
    """The Python blocks of a page, as one program."""
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


def output_of(page: Path, folder: Path) -> str:
    """Run a tutorial in this folder, and on two ranks if it uses MPI. Return what it prints."""
    with tempfile.TemporaryDirectory() as scratch:
        (script := Path(scratch) / "tutorial.py").write_text(code := code_of(page), "utf-8")
        options = {"cwd": folder, "stdout": subprocess.PIPE}
        if "mpi4py" in code:
            process = launched(2, "-m", "mpi4py", script, **options)
        else:
            process = subprocess.Popen([sys.executable, script], text=True, **options)
        output = process.communicate()[0]
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, page.name, output)
    return output


if __name__ == "__main__":
    for tutorial in TUTORIALS:
        print(tutorial.name, output_of(tutorial, tutorial.parent), sep="\n")
