"""Reductions over vectors, and other passes that NumPy makes slowly.

A reduction covers the parts of all ranks of the current team, and so is collective. Code that can
run on blocks must take every such number from here, and not from NumPy or an array's `size`.

NumPy's `@` would also wake OpenBLAS's threads, which then spin against the backend's, and would
make the last bits depend on their number.
"""

import numpy as np
from numpy.typing import NDArray

from largeopt.runtime.jit import Floats, Ints, kernel, summing_kernel, unsigned
from largeopt.runtime.loops import Span, threaded_loop
from largeopt.runtime.team import current_team

CACHE_LINE = 64  # In bytes.
ALL_BUT_SIGN = 2**63 - 1  # This mask clears the sign bit of a double.


def dot(a: Floats, b: Floats) -> float:
    """The inner product, with the same last bits on every run."""
    return current_team().sum(_dot(a, b))


def norm_max(a: Floats) -> float:
    """The largest magnitude: 0 for no entries, NaN if any is NaN."""
    return current_team().max(own_norm_max(a))


def norm_one(a: Floats) -> float:
    """The sum of the magnitudes."""
    return current_team().sum(_norm_one(a))


def total(a: NDArray) -> float:
    """The sum of the entries. For a mask, that is the number that are true."""
    return current_team().sum(a.sum())


def length(a: NDArray) -> int:
    """The number of entries."""
    return int(current_team().sum(a.size))


def largest(a: Floats, initial: float = -np.inf) -> float:
    """The largest of the entries and `initial`."""
    return current_team().max(a.max(initial=initial))


def smallest(a: Floats) -> float:
    """The least entry, or infinity if there is none."""
    return -current_team().max(-a.min(initial=np.inf))


def any_of(a: NDArray) -> bool:
    """Whether any entry is true, or not zero."""
    return bool(current_team().max(a.any()))


def all_of(a: NDArray) -> bool:
    """Whether all entries are true, or not zero."""
    return not current_team().max(not a.all())


def order_statistic(a: Floats, position: int) -> float:
    """The entry that would stand at `position` if the nonnegative entries were sorted."""
    team = current_team()
    if team.size == 1:
        return float(np.partition(a, position)[position])
    # The bits of such doubles order as integers do, so they can be found eight at a time.
    bits, found = np.sort(a).view(np.int64), 0
    for shift in range(55, -8, -8):
        trials = found + (np.arange(256) << max(shift, 0))
        counts = team.broadcast(team.reduced(np.searchsorted(bits, trials).astype(float)))
        found = trials[np.searchsorted(counts, position, "right") - 1]
    return float(np.int64(found).view(np.float64))


def random_generator(seed: int, size: int, ghosts: int = 0) -> np.random.Generator:
    """A generator whose first `size` uniform numbers are this rank's part of one common draw.

    On all ranks but the root, the first `ghosts` entries do not count. Since the ranks draw
    different numbers, a random step also breaks a symmetry between their blocks.
    """
    team, bits = current_team(), np.random.PCG64(seed)
    earlier = team.numbers(size - ghosts)[: team.rank]
    return np.random.Generator(bits.advance(int(sum(earlier))))


@summing_kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def own_norm_max(a: Floats) -> float:
    """`norm_max` of this rank's part alone."""
    # Without the sign, the bits of doubles order as integers just as their magnitudes do, with NaN
    # above them all. Unlike a maximum of doubles, one of integers can be vectorized.
    largest = np.int64(0)
    for i in range(a.size):
        largest = max(largest, np.float64(a[i]).view(np.int64) & ALL_BUT_SIGN)
    # Numba cannot take a view of a scalar that is assigned in two places, so it is converted first.
    return float(np.int64(largest).view(np.float64))


@summing_kernel
def _norm_one(a: Floats) -> float:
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
