import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from largeopt.runtime import kernel_cache

# It prints a result, and how often the kernel was compiled. Permissions do not stop root, so a
# folder is made read-only by refusing to open files in it for writing.
SCRIPT = """
import os, sys

def refuse(event, arguments):
    if event == "open" and str(arguments[0]).startswith(sys.argv[2]):
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            raise PermissionError

sys.addaudithook(refuse)
import numpy as np
from largeopt.linalg.vectors import _norm_one

print(_norm_one(np.full(3, -2, sys.argv[1])), len(_norm_one.stats.cache_misses))
"""


def started(cache, kind="f8", read_only="no folder"):
    command = [sys.executable, "-c", SCRIPT, kind, str(read_only)]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def compilations(process):
    value, count = process.communicate()[0].split()
    assert float(value) == 6
    return int(count)


def test_a_read_only_cache_is_read(tmp_path):
    assert compilations(started(tmp_path, read_only=tmp_path)) == 1
    assert compilations(started(tmp_path)) == 1
    assert compilations(started(tmp_path, read_only=tmp_path)) == 0


def test_a_folder_that_cannot_be_made(file_with):
    assert compilations(started(file_with("a", "") / "cache")) == 1


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_mended(tmp_path, suffix):
    compilations(started(tmp_path))
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [compilations(started(tmp_path)) for _ in range(2)] == [1, 0]


def test_many_processes_warm_one_cache(tmp_path):
    for expected in (1, 0):
        processes = [started(tmp_path, kind) for kind in ("f8", "f4", "i8", "i4", "i2")]
        assert list(map(compilations, processes)) == [expected] * 5


def test_editing_a_helper_in_another_file_makes_the_cache_stale(tmp_path):
    package = tmp_path / "largeopt"
    runtime = Path(kernel_cache.__file__).parent
    shutil.copytree(runtime, package / "runtime", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").touch()
    imports = "from largeopt.runtime.jit import helper, kernel\n"
    outer = "from largeopt.inner import g\n@kernel\ndef f(x):\n    return g(x)\nprint(f(1))"
    (package / "outer.py").write_text(imports + outer)
    for addend in (1, 20):
        (package / "inner.py").write_text(f"{imports}@helper\ndef g(x):\n    return x + {addend}")
        command = [sys.executable, "-c", "import largeopt.outer"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == 1 + addend
