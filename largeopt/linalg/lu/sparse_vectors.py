"""Sparse vectors, and triangular solves whose cost follows the number of their nonzeros.

A vector that is being computed is held in full, with one bit for each entry that may be nonzero. A
solve finds the next nonzero by looking at 64 bits at a time. That takes the place of the depth-
first search of Gilbert and Peierls (1988), and is fast for very sparse and for dense vectors alike.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from numba.cpython.unsafe import numbers

from largeopt.linalg.lu.lines import Lines
from largeopt.runtime.jit import INDEX, Floats, Ints, helper
from largeopt.runtime.pointers import at
from largeopt.runtime.simd import always_inline, expect_short_loops
from largeopt.runtime.structs import Struct, Words

# Starting on a line costs as much as this many of its entries.
LINE_EFFORT = 4
# So many words of bits are tested at once for being all clear.
GROUP = 8

# The casts tell the type checker how kernels call these intrinsics.
leading_zeros = cast(Callable[[int], int], numbers.leading_zeros)
trailing_zeros = cast(Callable[[int], int], numbers.trailing_zeros)


def bit_set(size: int) -> Words:
    """A bit for each of `size` items, all clear, in whole groups of words."""
    return np.zeros(GROUP * (size // (64 * GROUP) + 1), np.int64)


class Packed(Struct):
    """The `count` nonzeros of a vector."""

    index: Ints
    value: Floats
    count: int

    def __init__(self, capacity: int) -> None:
        self.index, self.value = np.empty(capacity + 1, INDEX), np.empty(capacity + 1)


class Accumulator(Struct):
    """A full vector whose nonzeros are among its `marks`, of which `groups` are in use.

    Entries up to `drop_tolerance` count as zero. `effort` adds up the work of all solves.
    """

    value: Floats
    marks: Words
    groups: int
    drop_tolerance: float
    effort: int

    def __init__(self, size: int) -> None:
        self.value, self.marks = np.zeros(size), bit_set(size)


class Triangle(Struct):
    """A triangular matrix with a unit diagonal, which is not stored.

    A solve uses only the lines that are marked as `nonempty`.
    """

    lines: Lines
    nonempty: Words

    def __init__(self, size: int) -> None:
        self.lines, self.nonempty = Lines(size), bit_set(size)


@helper
def set_bit(bits: Words, item: int) -> None:
    always_inline()
    bits[item >> 6] |= 1 << (item & 63)


@helper
def clear_bit(bits: Words, item: int) -> None:
    always_inline()
    bits[item >> 6] &= ~(1 << (item & 63))


@helper
def add(vector: Accumulator, index: int, value: float) -> None:
    """Add to one entry."""
    always_inline()
    vector.value[index] += value
    set_bit(vector.marks, index)


@helper
def set_size(vector: Accumulator, size: int) -> None:
    """Let the solves look at the first `size` entries."""
    vector.groups = size // (64 * GROUP) + 1


@helper
def _marked_words(marks: Words, group: int) -> int:
    """The number of words to look at in a group: all of them, or none if all are clear."""
    always_inline()
    w = at(marks, GROUP * group)
    return GROUP if w[0] | w[1] | w[2] | w[3] | w[4] | w[5] | w[6] | w[7] else 0


@helper
def _eliminate(lines: Lines, line: int, vector: Accumulator) -> int:
    """Subtract the line, times its entry of the vector. Return the effort."""
    always_inline()
    multiple, start, end = vector.value[line], lines.start[line], lines.end[line]
    if abs(multiple) <= vector.drop_tolerance:
        return LINE_EFFORT
    for k in range(start, end):
        add(vector, lines.index[k], -multiple * lines.value[k])
    return LINE_EFFORT + end - start


@helper
def solve_forwards(triangle: Triangle, vector: Accumulator) -> None:
    """Solve in place with a triangle whose lines have only indices above their own."""
    expect_short_loops()
    effort = 0
    for group in range(vector.groups):
        for word in range(GROUP * group, GROUP * group + _marked_words(vector.marks, group)):
            pending = vector.marks[word] & triangle.nonempty[word]
            while pending:
                bit = trailing_zeros(pending)
                effort += _eliminate(triangle.lines, 64 * word + bit, vector)
                pending = vector.marks[word] & triangle.nonempty[word] & (-2 << bit)
    vector.effort += effort


@helper
def solve_backwards(triangle: Triangle, vector: Accumulator) -> None:
    """Solve in place with a triangle whose lines have only indices below their own."""
    expect_short_loops()
    effort = 0
    for group in range(vector.groups - 1, -1, -1):
        last = GROUP * group + GROUP - 1
        for word in range(last, last - _marked_words(vector.marks, group), -1):
            pending = vector.marks[word] & triangle.nonempty[word]
            while pending:
                bit = 63 - leading_zeros(pending)
                effort += _eliminate(triangle.lines, 64 * word + bit, vector)
                pending = vector.marks[word] & triangle.nonempty[word] & ~(-1 << bit)
    vector.effort += effort


@helper
def move_into(packed: Packed, vector: Accumulator, factors: Floats) -> None:
    """Pack the vector times `factors`, in rising order of the indices, and leave it zero."""
    expect_short_loops()
    count, tolerance = 0, vector.drop_tolerance
    for group in range(vector.groups):
        for word in range(GROUP * group, GROUP * group + _marked_words(vector.marks, group)):
            pending = vector.marks[word]
            if pending:
                vector.marks[word] = 0
            while pending:
                index = 64 * word + trailing_zeros(pending)
                pending &= pending - 1
                value = vector.value[index] * factors[index]
                vector.value[index] = 0.0
                # To avoid a branch, each entry is written, and overwritten if it is negligible.
                packed.index[count], packed.value[count] = index, value
                count += abs(value) > tolerance
    packed.count = count
    vector.effort += count


@helper
def add_packed(vector: Accumulator, packed: Packed) -> None:
    """Add a packed vector."""
    for k in range(packed.count):
        add(vector, packed.index[k], packed.value[k])


@helper
def clear(vector: Accumulator) -> None:
    """Make the vector zero."""
    expect_short_loops()
    for group in range(vector.groups):
        for word in range(GROUP * group, GROUP * group + _marked_words(vector.marks, group)):
            pending = vector.marks[word]
            if pending:
                vector.marks[word] = 0
            while pending:
                vector.value[64 * word + trailing_zeros(pending)] = 0.0
                pending &= pending - 1
