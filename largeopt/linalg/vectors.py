"""Reductions over vectors, and other passes that NumPy makes slowly.

NumPy's `@` would wake OpenBLAS's threads, which then spin against the backend's, and would
make the last bits depend on their number.
"""

import numpy as np

from largeopt.runtime.jit import Floats, Ints, kernel, summing_kernel, unsigned
from largeopt.runtime.loops import Span, threaded_loop

CACHE_LINE = 64  # In bytes.
ALL_BUT_SIGN = 2**63 - 1  # This mask clears the sign bit of a double.


@summing_kernel
def dot(a: Floats, b: Floats) -> float:
    """The inner product, with the same last bits on every run."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def norm_max(a: Floats) -> float:
    """The largest magnitude: 0 for no entries, NaN if any is NaN."""
    # Without the sign, the bits of doubles order as integers just as their magnitudes do, with NaN
    # above them all. Unlike a maximum of doubles, one of integers can be vectorized.
    bits = a.view(np.int64)
    largest = 0
    for i in range(a.size):
        largest = max(largest, bits[i] & ALL_BUT_SIGN)
    return float(np.int64(largest).view(np.float64))


@summing_kernel
def norm_one(a: Floats) -> float:
    """The sum of the magnitudes."""
    total = 0.0
    for i in range(a.size):
        total += abs(a[i])
    return total


def running_totals(counts: Ints) -> Ints:
    """Zero, followed by the cumulative sums, in 64 bits: where each of several lists begins."""
    totals = np.zeros(counts.size + 1, np.int64)
    np.cumsum(counts, out=totals[1:])
    return totals


def run_starts(values: Floats | Ints) -> Ints:
    """The positions where a run of equal values begins."""
    return np.flatnonzero(np.append(values.size > 0, values[1:] != values[:-1]))


def aligned_zeros(size: int) -> Floats:
    """Zeros that begin with a line of the cache, so that no vector of a kernel straddles two."""
    padded = np.zeros(size + CACHE_LINE // 8)
    first = -padded.ctypes.data % CACHE_LINE // 8
    return padded[first : first + size]


def gathered(values: Floats, source: Ints) -> Floats:
    """`values[source]`, for which NumPy would first widen the indices."""
    out = np.empty(source.size)
    gather(values, source, out)
    return out


def gather(values: Floats, source: Ints, out: Floats) -> None:
    """Write `values[source]` into `out`."""
    _gather(out.size, out.size, values, source, out)


@threaded_loop
def _gather(span: Span, values: Floats, source: Ints, out: Floats) -> None:
    for k in range(unsigned(span.begin), unsigned(span.end)):
        out[k] = values[unsigned(source[k])]
