"""Sparse matrices for kernels: a constant one, and one whose rows or columns can grow."""

import numpy as np

from largeopt.linalg.lu.tuning import TUNING
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.jit import INDEX, Floats, Ints, helper
from largeopt.runtime.simd import always_inline
from largeopt.runtime.structs import Struct


class Compressed(Struct):
    """The arrays of a `Matrix`. Line k, which is its row k, ends where line k + 1 starts."""

    start: Ints
    index: Ints
    value: Floats

    def __init__(self, matrix: Matrix) -> None:
        self.start, self.index, self.value = matrix.arrays


class Lines(Struct):
    """Lines that each fill their place from `start` to `end`, and may grow up to `limit`.

    A line that needs more room moves behind all others. If the arrays have none left, the entry is
    lost and `has_overflowed` is set. The owner must then call `reserve` and start again.
    """

    start: Ints
    end: Ints
    limit: Ints
    index: Ints
    value: Floats
    used: int
    capacity: int
    has_overflowed: int

    def __init__(self, count: int) -> None:
        self.start, self.end, self.limit = np.zeros((3, count), INDEX)

    def reserve(self, entries: int) -> None:
        """Drop the entries, and make room for this many, or for more after an overflow."""
        wanted = max(entries, 1, (2 if self.has_overflowed else 1) * self.capacity)
        if wanted > self.capacity:
            if entries > np.iinfo(INDEX).max or self.capacity == np.iinfo(INDEX).max:
                raise MemoryError("the factors of a basis have too many entries")
            self.capacity = min(wanted + wanted // 2, np.iinfo(INDEX).max)
            self.index, self.value = np.empty(self.capacity, INDEX), np.empty(self.capacity)
        self.used = self.has_overflowed = 0


@helper
def open_line(lines: Lines, line: int, room: int) -> None:
    """Give a line an empty place for `room` entries, or a place for none if they do not fit."""
    always_inline()
    lines.start[line] = lines.end[line] = lines.used
    if lines.used + room <= lines.capacity:
        lines.used += room
    else:
        lines.has_overflowed = 1
    lines.limit[line] = lines.used


@helper
def append(lines: Lines, line: int, index: int, value: float) -> None:
    """Add an entry to a line."""
    always_inline()
    if lines.end[line] < lines.limit[line] or _move_to_larger_place(lines, line):
        end = lines.end[line]
        lines.index[end], lines.value[end] = index, value
        lines.end[line] = end + 1


@helper
def _move_to_larger_place(lines: Lines, line: int) -> bool:
    start, length, target = lines.start[line], lines.end[line] - lines.start[line], lines.used
    room = 2 * length + TUNING.spare_entries
    if target + room > lines.capacity:
        lines.has_overflowed = 1
        return False
    for k in range(length):
        lines.index[target + k] = lines.index[start + k]
        lines.value[target + k] = lines.value[start + k]
    lines.start[line], lines.end[line], lines.limit[line] = target, target + length, target + room
    lines.used = target + room
    return True


@helper
def remove_at(lines: Lines, line: int, position: int) -> None:
    """Remove the entry at this position of the arrays. The line's last entry takes its place."""
    always_inline()
    last = lines.end[line] = lines.end[line] - 1
    lines.index[position], lines.value[position] = lines.index[last], lines.value[last]


@helper
def position_of(lines: Lines, line: int, index: int) -> int:
    """Where in the arrays a line has the entry with this index, which must exist."""
    always_inline()
    position = lines.start[line]
    while lines.index[position] != index:
        position += 1
    return position
