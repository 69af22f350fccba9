"""The state of a sparse Gaussian elimination: the pivots so far, and the matrix that is left."""

import numpy as np

from largeopt.linalg.lu.lines import Lines
from largeopt.runtime.jit import INDEX, Floats, Ints, helper
from largeopt.runtime.simd import always_inline
from largeopt.runtime.structs import Struct, Words

# A row or column that has no pivot has one of these in place of its slot.
ACTIVE, DEPENDENT = -1, -2
END, UNLISTED = -1, -2


class Buckets(Struct):
    """Doubly linked lists of the lines that have the same number of entries.

    `following[count + lines]` is the first line with that count, so every line has a predecessor.
    """

    following: Ints
    preceding: Ints
    lines: int

    def __init__(self, lines: int, max_count: int) -> None:
        self.lines = lines
        self.following = np.empty(lines + max_count + 1, INDEX)
        self.preceding = np.empty(lines, INDEX)


@helper
def link(buckets: Buckets, line: int, count: int) -> None:
    """Put a line at the front of the list for `count`."""
    always_inline()
    head = buckets.lines + count
    first = buckets.following[line] = buckets.following[head]
    buckets.following[head], buckets.preceding[line] = line, head
    if first != END:
        buckets.preceding[first] = line


@helper
def unlink(buckets: Buckets, line: int) -> None:
    """Take a line out of its list, if it is in one."""
    always_inline()
    before, after = buckets.preceding[line], buckets.following[line]
    if before != UNLISTED:
        buckets.following[before], buckets.preceding[line] = after, UNLISTED
        if after != END:
            buckets.preceding[after] = before


class Axis(Struct):
    """The `size` rows, or the columns. `counts` has the number of active entries in each."""

    size: int
    slots: Ints
    counts: Ints
    lines: Lines
    buckets: Buckets

    def __init__(self, size: int, other_size: int) -> None:
        self.size = size
        self.slots, self.counts = np.empty((2, size), INDEX)
        self.lines, self.buckets = Lines(size), Buckets(size, other_size)


class Triplets(Struct):
    """Entries in no order. Those beyond the `capacity` are counted, but not stored."""

    row: Ints
    column: Ints
    value: Floats
    count: int
    capacity: int

    def reserve(self, entries: int) -> None:
        """Drop the entries, and make room for this many, and for as many as there were."""
        wanted = max(entries, self.count, 1)
        if wanted > self.capacity:
            self.capacity = 2 * wanted
            self.row, self.column = np.empty((2, self.capacity), INDEX)
            self.value = np.empty(self.capacity)
        self.count = 0


@helper
def record(entries: Triplets, row: int, column: int, value: float) -> None:
    always_inline()
    k = entries.count
    if k < entries.capacity:
        entries.row[k], entries.column[k], entries.value[k] = row, column, value
    entries.count = k + 1


class ActiveMatrix(Struct):
    """A matrix with `rank` pivots, of which the first `singletons` needed no arithmetic.

    The rest is the *nucleus*. Its columns hold values. Its rows hold only the pattern, and keep
    the columns that have gone until they are next read. `entries` collects those of the factors.

    A pivot is at least `min_pivot`, and `threshold` times its column's largest entry. For one that
    is alone in its row, and so changes no other entry, `singleton_threshold` applies instead.
    """

    rows: Axis
    columns: Axis
    pivots: Floats
    rank: int
    singletons: int
    entries: Triplets
    threshold: float
    singleton_threshold: float
    min_pivot: float
    effort: int
    # These are scratch space, apart from the largest magnitude in each column of the nucleus.
    largest: Floats
    multipliers: Floats
    stamps: Words
    stack: Ints

    def __init__(self, rows: int, columns: int) -> None:
        self.rows, self.columns = Axis(rows, columns), Axis(columns, rows)
        self.pivots, self.entries = np.empty(min(rows, columns)), Triplets()
        self.largest, self.multipliers = np.empty(columns), np.zeros(rows)
        self.stamps, self.stack = np.empty(rows, np.int64), np.empty(max(rows, columns), INDEX)


@helper
def take_pivot(active: ActiveMatrix, row: int, column: int, value: float) -> None:
    """Give this row and column the next slot."""
    always_inline()
    active.rows.slots[row] = active.columns.slots[column] = active.rank
    active.pivots[active.rank] = value
    active.rank += 1
