"""The array types and the decorator that every Numba kernel uses."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from largeopt.runtime.compiler import KNOWS_NUMBA, HelperCompiler, KernelCompiler, compiling_quickly
from largeopt.runtime.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[Any]  # Their type is INDEX, unless something else is said.
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

# PARDISO and SciPy use this type of index. Keeping to one means that each kernel is compiled once.
INDEX = np.int32
EPSILON = float(np.finfo(np.float64).eps)
# The error that rounding may leave in a short sum, as a share of the magnitudes of its terms.
ROUNDING = 1e-14

# Numba compiles a helper anew for each width of integer, and for each Python constant, that it is
# called with. These give it one type, and tell the type checker that the result is a plain int.
wide = cast(Callable[[Any], int], np.int64)
# An unsigned index is faster, because Numba need not test whether it counts from the end.
unsigned = cast(Callable[[Any], int], np.uint32)
# Passing these in place of False and True likewise avoids a compilation for each constant.
NO, YES = cast(tuple[bool, bool], (np.False_, np.True_))


def codes(*limits: int) -> list[int]:
    """`range(*limits)` as constants for kernels, all of one integer type."""
    return [wide(code) for code in range(*limits)]


Function = TypeVar("Function", bound=Callable[..., Any])

# These flags turn off three features that no kernel needs and that take time to compile: an entry
# point for C, the fusing of array expressions, and reference counts, which also slow every call.
MINIMAL_COMPILATION = {"no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}


def kernel(function: Function, **flags: object) -> Function:
    """Compile on first use, with IEEE division, and cache on disk where there is room.

    A kernel cannot allocate: its caller passes every array.
    """
    compiled = _dispatcher(function, KernelCompiler, **flags)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def _dispatcher(function: Callable[..., Any], pipeline: type, **flags: object) -> Any:
    if getattr(numba.config, "DISABLE_JIT", False):
        raise ImportError("largeopt needs Numba's compiler, so NUMBA_DISABLE_JIT must not be set")
    if KNOWS_NUMBA:
        flags["pipeline_class"] = pipeline
    compile_lazily: Any = numba.njit
    compiled = compile_lazily(
        function, nogil=True, error_model="numpy", **MINIMAL_COMPILATION, **flags
    )
    compiled.compile = compiling_quickly()(compiled.compile)
    return compiled


def helper(function: Function) -> Function:
    """A part of kernels. It is compiled into them, and Python must not call it.

    Its signed integer arguments are widened to 64 bits, so that it is compiled only once.
    """
    compiled = _dispatcher(function, HelperCompiler, no_cpython_wrapper=True)
    resolve_call = compiled.get_call_template

    def resolve_widened_call(arguments: tuple, keywords: dict[str, types.Type]) -> object:
        widened_keywords = {name: _widened(kind) for name, kind in keywords.items()}
        return resolve_call(tuple(map(_widened, arguments)), widened_keywords)

    def record_for_kernels_only(result: Any) -> None:
        compiled.overloads[tuple(result.signature.args)] = result

    compiled.get_call_template = resolve_widened_call
    if KNOWS_NUMBA:
        compiled.add_overload = record_for_kernels_only
    return cast(Function, compiled)


def _widened(kind: types.Type) -> types.Type:
    kind = types.unliteral(kind)
    return types.int64 if kind in (types.int8, types.int16, types.int32) else kind


def summing_kernel(function: Function) -> Function:
    """A kernel that may add in any order, and so in vector lanes, but alike on every run."""
    return kernel(function, fastmath={"reassoc"})
