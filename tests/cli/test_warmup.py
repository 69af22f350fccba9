import subprocess
import sys

UNREACHED = """
import sys, numba
from largeopt.cli.warmup import warm_up

warm_up()
for module in [module for name, module in sys.modules.items() if name.startswith("largeopt.")]:
    kernels = {n: k for n, k in vars(module).items() if numba.extending.is_jitted(k)}
    called = {name for kernel in kernels.values() for name in kernel.py_func.__code__.co_names}
    print(*(n for n, k in kernels.items() if not k.signatures and n not in called), end="")
"""


def test_it_reaches_every_kernel():
    assert subprocess.check_output([sys.executable, "-c", UNREACHED], text=True) == ""
