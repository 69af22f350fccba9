import gc
import subprocess
import sys

import numba
import numpy as np
from numba.core.types.functions import BaseFunction

from largeopt.runtime.jit import helper, kernel


def test_compiling_leaves_numba_and_the_collector_as_they_were():
    resolve_call, names = BaseFunction.get_call_type, {}
    # Functions without a file are never cached, so these are compiled in every run.
    exec("def larger(a, b): return max(a, b)\ndef top(x): return larger(x[0], x[1])", names)
    plain = numba.njit(names["larger"])
    names["larger"] = helper(names["larger"])
    top = kernel(names["top"])

    assert top(np.array([1.5, 2.5])) == 2.5 and top(np.array([7, -2], np.int32)) == 7
    assert BaseFunction.get_call_type is resolve_call and gc.isenabled()
    assert plain(1.5, 2.5) == 2.5


def test_a_users_fastmath_does_not_reach_our_kernels():
    names = {}
    exec("\n".join(f"def {name}(a, b): return max(a, b)" for name in "fgh"), names)
    kernel(names["f"])(1.0, 2.0)
    numba.njit(fastmath=True)(names["g"])(1.0, 2.0)
    (ours := kernel(names["h"]))(1.0, 2.0)
    assert "fcmp fast" not in ours.inspect_llvm(ours.signatures[0])


def test_a_newer_numba_gets_its_own_compiler():
    script = """
import numba
numba.version_info = numba.version_info._replace(short=(9, 9))
from largeopt.runtime.jit import helper, kernel

twice = helper(lambda x: 2 * x)
outer = kernel(lambda x: twice(x) + 1)
print(outer(3), type(outer.overloads[outer.signatures[0]].library).__name__)
"""
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [
        b"7",
        b"JITCodeLibrary",
    ]
