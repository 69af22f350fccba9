import os
import subprocess
import sys

UNREACHED = """
import sys, numba
from largeopt.cli.warmup import warm_up
from largeopt.runtime.loops import ALL_LOOPS

warm_up()
modules = [module for name, module in sys.modules.items() if name.startswith("largeopt.")]
named = [getattr(k, "kernel", k) for module in modules for k in vars(module).values()]
kernels = {k for k in named if numba.extending.is_jitted(k)}
kernels |= {loop._threaded_kernel for loop in ALL_LOOPS}
called = {name for kernel in kernels for name in kernel.py_func.__code__.co_names}
print(*(k.__name__ for k in kernels if not k.signatures and k.__name__ not in called), end="")
"""


def test_it_reaches_every_kernel():
    assert subprocess.check_output([sys.executable, "-c", UNREACHED], text=True) == ""


def test_threads_need_no_kernel_beyond_those():
    script = """
import largeopt as lo
from largeopt.cli.demo import heating_problem
from largeopt.cli.warmup import warm_up
from largeopt.runtime.loops import ALL_LOOPS

def variants():
    return sum(len(loop._threaded_kernel.signatures) for loop in ALL_LOOPS)

warm_up()
before = variants()
lo.solve(heating_problem(60_000), threads=2, max_iter=2)
print(variants() - before, end="")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0"


def test_the_command_says_once_that_it_compiles_also_into_a_file(tmp_path):
    # The file is refused, but only after the first kernels of the reader have run.
    (path := tmp_path / "a.mps").write_text("NAME\nROWS\n N cost\n")
    command = [sys.executable, "-m", "largeopt", "solve", path]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for expected in (1, 0):
        ended = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert ended.stderr.count("Compiling kernels") == expected
