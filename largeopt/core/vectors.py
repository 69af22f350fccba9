"""Reductions over vectors.

NumPy's `@` would wake OpenBLAS's threads, which then spin against the backend's, and would
make the last bits depend on their number.
"""

from largeopt.core.jit import Floats, kernel


@kernel
def dot(a: Floats, b: Floats) -> float:
    even = odd = 0.0  # two sums hide the latency of an addition
    for i in range(a.size // 2):
        even += a[2 * i] * b[2 * i]
        odd += a[2 * i + 1] * b[2 * i + 1]
    if a.size % 2:
        even += a[a.size - 1] * b[a.size - 1]
    return even + odd


@kernel
def norm_max(a: Floats) -> float:
    """The largest magnitude: 0 for no entries, NaN if any is NaN."""
    largest = 0.0
    for i in range(a.size):
        size = abs(a[i])
        if not size <= largest:
            if size != size:
                return size
            largest = size
    return largest


@kernel
def norm_one(a: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += abs(a[i])
    return total
