"""The array types and the decorator that every Numba kernel uses."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from largeopt.core.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[Any]  # INDEX, unless said otherwise
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

INDEX = np.int32  # what PARDISO and SciPy use; one type means one compilation of each kernel
EPSILON = float(np.finfo(np.float64).eps)

# Numba compiles a helper anew for each width of integer, and for each Python constant, that it is
# called with. These give it one type, and tell the type checker that the result is a plain int.
wide = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint32)  # an index that is never counted from the end
NO, YES = cast(tuple[bool, bool], (np.False_, np.True_))


def codes(*limits: int) -> list[int]:
    """A range of constants for kernels."""
    return [wide(code) for code in range(*limits)]


Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **flags: Any) -> Function:
    """Compile on first use, with IEEE division, and cache on disk where there is room.

    Numba's cache misses edits in other files, so a kernel calls only kernels of its own file.
    """
    compile_lazily: Any = numba.njit
    compiled = compile_lazily(function, nogil=True, error_model="numpy", **flags)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def summing_kernel(function: Function) -> Function:
    """A kernel that may add in any order, and so in vector lanes, but alike on every run."""
    return kernel(function, fastmath={"reassoc"})
