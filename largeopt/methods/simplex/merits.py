"""The largest of many numbers, few of which change between two searches."""

import numpy as np

from largeopt.linalg.lu.sparse_vectors import bit_set, set_bit, trailing_zeros
from largeopt.runtime.jit import INDEX, Ints, helper, wide
from largeopt.runtime.simd import always_inline
from largeopt.runtime.structs import Singles, Struct, Words

NONE = -1


class Merits(Struct):
    """Numbers that are not negative, in `blocks` of 64, with the maximum of each block.

    `keys` is the memory of `values`, read as integers. Those have the same order, and unlike
    floating-point numbers they can be searched in vector lanes.
    """

    values: Singles
    keys: Ints
    block_maxima: Ints
    has_changed: Words
    blocks: int

    def __init__(self, size: int) -> None:
        self.blocks = size // 64 + 1
        self.values = np.zeros(64 * self.blocks, np.float32)
        self.keys = self.values.view(INDEX)
        self.block_maxima, self.has_changed = np.zeros(self.blocks, INDEX), bit_set(self.blocks)

    def clear(self) -> None:
        self.values[:] = self.block_maxima[:] = 0


@helper
def set_merit(merits: Merits, item: int, merit: float) -> None:
    always_inline()
    merits.values[item] = merit
    set_bit(merits.has_changed, item >> 6)


@helper
def _maximum(keys: Ints, begin: int, end: int) -> int:
    always_inline()
    largest = INDEX(0)
    for k in range(begin, end):
        largest = max(largest, keys[k])
    return wide(largest)


@helper
def best_item(merits: Merits) -> int:
    """The first item with the largest merit, or NONE if all are zero."""
    for word in range(merits.blocks // 64 + 1):
        pending, merits.has_changed[word] = merits.has_changed[word], 0
        while pending:
            block = 64 * word + trailing_zeros(pending)
            pending &= pending - 1
            merits.block_maxima[block] = _maximum(merits.keys, 64 * block, 64 * block + 64)
    largest = _maximum(merits.block_maxima, 0, merits.blocks)
    if largest == 0:
        return NONE
    block = 0
    while merits.block_maxima[block] != largest:
        block += 1
    item = 64 * block
    while merits.keys[item] != largest:
        item += 1
    return item
