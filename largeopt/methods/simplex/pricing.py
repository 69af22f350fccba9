"""The product of a sparse row vector with the columns of the variables that can enter the basis."""

import numpy as np

from largeopt.linalg.lu.lines import Compressed
from largeopt.linalg.lu.sparse_vectors import LINE_EFFORT, Packed
from largeopt.linalg.lu.tuning import TUNING
from largeopt.linalg.sparse import Matrix, inverted
from largeopt.runtime.jit import INDEX, Floats, Ints, helper
from largeopt.runtime.simd import always_inline, expect_short_loops
from largeopt.runtime.structs import Struct


class PricedRows(Struct):
    """A matrix by rows, each of which has the entries of the priced columns first, up to `end`.

    `place` says where each entry of `columns` is among the rows' entries, and `origin` is its
    inverse. `sums` is zero between products.
    """

    start: Ints
    end: Ints
    index: Ints
    value: Floats
    columns: Compressed
    place: Ints
    origin: Ints
    is_priced: Ints
    sums: Floats
    column_count: int

    def __init__(self, matrix: Matrix) -> None:
        pattern = matrix.pattern
        self.start, self.end = pattern.indptr, pattern.indptr[1:].copy()
        self.index, self.value = pattern.indices.copy(), matrix.values.copy()
        self.columns = Compressed(matrix.by_columns)
        self.place = pattern.transposed[1].copy()
        self.origin = inverted(self.place)
        self.column_count = pattern.shape[1]
        self.is_priced, self.sums = np.ones(self.column_count, INDEX), np.zeros(self.column_count)


@helper
def set_priced(rows: PricedRows, column: int, is_priced: bool) -> None:
    """Move a column's entries into the front parts of their rows, or out of them."""
    expect_short_loops()
    if rows.is_priced[column] == is_priced:
        return
    rows.is_priced[column] = is_priced
    for k in range(rows.columns.start[column], rows.columns.start[column + 1]):
        row, old = rows.columns.index[k], rows.place[k]
        new = rows.end[row] if is_priced else rows.end[row] - 1
        rows.end[row] += 1 if is_priced else -1
        rows.index[old], rows.index[new] = rows.index[new], rows.index[old]
        rows.value[old], rows.value[new] = rows.value[new], rows.value[old]
        rows.origin[old], rows.origin[new] = rows.origin[new], rows.origin[old]
        rows.place[rows.origin[old]], rows.place[k] = old, new


@helper
def _move_sum(rows: PricedRows, column: int, product: Packed, count: int) -> int:
    """Put a column's sum at position `count`, and return the count with it unless it is tiny."""
    always_inline()
    value, rows.sums[column] = rows.sums[column], 0.0
    product.index[count], product.value[count] = column, value
    return count + (abs(value) > TUNING.drop_tolerance)


@helper
def price(rows: PricedRows, vector: Packed, row_of_slot: Ints, product: Packed) -> int:
    """Compute the product for a vector that is indexed by slots. Return the effort."""
    expect_short_loops()
    entries = count = touched = 0
    for position in range(vector.count):
        row = row_of_slot[vector.index[position]]
        entries += rows.end[row] - rows.start[row]

    if 2 * entries > rows.column_count:
        # It is cheaper to look at every sum afterwards than to note which ones are touched.
        for position in range(vector.count):
            row, multiple = row_of_slot[vector.index[position]], vector.value[position]
            for k in range(rows.start[row], rows.end[row]):
                rows.sums[rows.index[k]] += multiple * rows.value[k]
        for column in range(rows.column_count):
            count = _move_sum(rows, column, product, count)
    else:
        for position in range(vector.count):
            row, multiple = row_of_slot[vector.index[position]], vector.value[position]
            for k in range(rows.start[row], rows.end[row]):
                column = product.index[touched] = rows.index[k]
                touched += rows.sums[column] == 0.0
                rows.sums[column] += multiple * rows.value[k]
        for position in range(touched):
            count = _move_sum(rows, product.index[position], product, count)
    product.count = count
    return entries + LINE_EFFORT * (vector.count + count)
