import gc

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
