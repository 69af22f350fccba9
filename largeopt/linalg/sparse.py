"""Sparsity patterns that are built once, and matrices that put values on them.

An entry's *slot* is its index in a pattern's `indices`, and so in a matrix's `values`. An operation
that derives one pattern from another also returns `source`, the old slot of each new entry. With
that, `Matrix.taken` repeats the operation on new values without any searching or sorting.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from largeopt.linalg.border import Border, filled, hand_over
from largeopt.linalg.vectors import gathered, length
from largeopt.runtime.caching import cached_property
from largeopt.runtime.jit import INDEX, Floats, Ints, Mask, helper, kernel, unsigned
from largeopt.runtime.loops import Span, threaded_loop
from largeopt.runtime.pointers import at
from largeopt.runtime.simd import always_inline, expect_short_loops

# In a product, starting on a row takes as long as this many entries.
ROW_WORK = 2


@dataclass(frozen=True, eq=False)
class Pattern:
    """Compressed rows, sorted and without duplicates. A symmetric matrix keeps its upper half.

    With a `border`, this is one rank's part of a larger pattern, and products are collective.
    """

    shape: tuple[int, int]
    indptr: Ints
    indices: Ints
    border: Border | None = None

    @staticmethod
    def of_entries(
        shape: tuple[int, int], rows: Ints, columns: Ints, border: Border | None = None
    ) -> tuple["Pattern", Ints]:
        """The pattern that holds these entries, and the slot of each; duplicates share one."""
        rows, columns = np.ascontiguousarray(rows, INDEX), np.ascontiguousarray(columns, INDEX)
        # Two stable sorts, by column and then by row, leave each row's entries in order.
        _, by_column = bucket_sort(columns, np.arange(rows.size, dtype=INDEX), shape[1])
        indptr, order = bucket_sort(rows, by_column, shape[0])
        indices, slots = np.empty_like(order), np.empty_like(order)
        _merge_duplicates(indptr, order, columns, indices, slots)
        return Pattern(shape, indptr, indices[: indptr[-1]].copy(), border), slots

    @staticmethod
    def empty(rows: int, columns: int) -> "Pattern":
        return Pattern((rows, columns), np.zeros(rows + 1, INDEX), np.zeros(0, INDEX))

    def __getstate__(self) -> dict[str, object]:
        return _without_caches(self)

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.indices.size

    @cached_property
    def has_entries(self) -> bool:
        """Whether there are any, here or in another rank's part."""
        return bool(length(self.indices) if self.border else self.size)

    @cached_property
    def work(self) -> int:
        """The work of a product with a vector, as a threaded loop counts it."""
        return self.size + ROW_WORK * self.shape[0]

    @cached_property
    def lengths(self) -> Ints:
        """The number of entries in each row."""
        return self.indptr[1:] - self.indptr[:-1]

    @cached_property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.arange(self.shape[0], dtype=INDEX).repeat(self.lengths)

    @cached_property
    def transposed(self) -> tuple["Pattern", Ints]:
        """The transpose, and the source of each of its entries."""
        indptr = np.zeros(self.shape[1] + 2, INDEX)
        indices, source = np.empty(self.size, INDEX), np.empty(self.size, INDEX)
        _transpose(self.indptr, self.indices, indptr, indices, source)
        border = self.border.transposed() if self.border else None
        return Pattern((self.shape[1], self.shape[0]), indptr[:-1], indices, border), source

    @cached_property
    def mirrored(self) -> tuple["Pattern", Ints]:
        """Both halves of a symmetric pattern, and the source of each of their entries."""
        off_diagonal = np.flatnonzero(self.rows != self.indices)
        rows = np.concatenate([self.rows, self.indices[off_diagonal]])
        columns = np.concatenate([self.indices, self.rows[off_diagonal]])
        whole, slots = Pattern.of_entries(self.shape, rows, columns, self.border)
        source = np.empty_like(slots)
        source[slots] = np.concatenate([np.arange(self.size), off_diagonal])
        return whole, source

    def restricted(self, rows: Mask, columns: Mask) -> tuple["Pattern", Ints]:
        """The chosen rows and columns, and the source of each of their entries."""
        shape = (int(np.count_nonzero(rows)), int(np.count_nonzero(columns)))
        indptr, new_column = np.zeros(shape[0] + 1, INDEX), np.empty(columns.size, INDEX)
        indices, source = np.empty(self.size, INDEX), np.empty(self.size, INDEX)
        _restrict(self.indptr, self.indices, rows, columns, new_column, indptr, indices, source)
        border = self.border.restricted(rows, columns) if self.border else None
        return Pattern(shape, indptr, indices[: indptr[-1]].copy(), border), source[
            : indptr[-1]
        ].copy()


@dataclass(frozen=True, eq=False)
class Matrix:
    """A value for each slot of a pattern. Many matrices may share one pattern."""

    pattern: Pattern
    values: Floats

    @staticmethod
    def of_entries(
        shape: tuple[int, int],
        rows: Ints,
        columns: Ints,
        values: Floats,
        border: Border | None = None,
    ) -> "Matrix":
        """The matrix with these entries, of which duplicates are summed."""
        pattern, slots = Pattern.of_entries(shape, rows, columns, border)
        return Matrix(pattern, summed(slots, values, pattern.size))

    @staticmethod
    def empty(rows: int, columns: int) -> "Matrix":
        return Matrix(Pattern.empty(rows, columns), np.zeros(0))

    def __getstate__(self) -> dict[str, object]:
        return _without_caches(self)

    def to_scipy(self) -> sp.csr_array:
        """A copy that shares no array with this matrix."""
        pattern = self.pattern
        return sp.csr_array(
            (self.values, pattern.indices, pattern.indptr), pattern.shape, copy=True
        )

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats]:
        """`indptr`, `indices` and `values`, for a kernel."""
        return self.pattern.indptr, self.pattern.indices, self.values

    @cached_property
    def by_columns(self) -> "Matrix":
        """The transpose, kept for repeated products. The values must not change afterwards."""
        return self.transposed()

    def __abs__(self) -> "Matrix":
        return Matrix(self.pattern, np.abs(self.values))

    def times(self, x: Floats) -> Floats:
        """`A @ x`."""
        out = np.empty(self.pattern.shape[0])
        _times(out.size, self.pattern.work, *self.arrays, self.for_columns(x), out)
        return self._of_rows(out)

    def transpose_times(self, y: Floats) -> Floats:
        """`A.T @ y`. It has the same bits, but can use threads, once `by_columns` is kept."""
        if "by_columns" in vars(self):
            return self.by_columns.times(y)
        out = np.zeros(self.pattern.shape[1])
        _transpose_times(
            self.pattern.indptr, self.pattern.indices, self.values, self.for_rows(y), out
        )
        if border := self.pattern.border:
            hand_over(out, border.columns)
        return out

    def symmetric_times(self, x: Floats) -> Floats:
        """`A @ x` for the symmetric A of which this is one half."""
        # The kernel checks no index, and a bordered Hessian has more rows than variables.
        assert x.size >= self.pattern.shape[0], "the vector is shorter than the matrix"
        out = np.zeros(x.size)
        _symmetric_times(
            self.pattern.indptr, self.pattern.indices, self.values, self.for_columns(x), out
        )
        return self._of_rows(out)

    def for_rows(self, vector: NDArray) -> NDArray:
        """A vector over the rows as this rank's entries need it, with its ghosts filled in."""
        return filled(vector, self.pattern.border.rows) if self.pattern.border else vector

    def for_columns(self, vector: NDArray) -> NDArray:
        """The same for a vector over the columns."""
        return filled(vector, self.pattern.border.columns) if self.pattern.border else vector

    def _of_rows(self, out: Floats, *, maximum: bool = False) -> Floats:
        """Complete a vector over the rows, to which this rank's entries have contributed."""
        if border := self.pattern.border:
            hand_over(out, border.rows, maximum=maximum)
        return out

    def transposed(self) -> "Matrix":
        return self.taken(*self.pattern.transposed)

    def mirrored(self) -> "Matrix":
        """The whole symmetric matrix of which this is one half."""
        return self.taken(*self.pattern.mirrored)

    def restricted(self, rows: Mask, columns: Mask) -> "Matrix":
        """The submatrix of the chosen rows and columns."""
        return self.taken(*self.pattern.restricted(rows, columns))

    def taken(self, pattern: Pattern, source: Ints) -> "Matrix":
        """The matrix on `pattern` whose values come from the slots `source` of this one."""
        return Matrix(pattern, gathered(self.values, source))

    def scaled(self, rows: Floats, columns: Floats) -> "Matrix":
        """`diag(rows) @ A @ diag(columns)`."""
        pattern, out = self.pattern, np.empty(self.pattern.size)
        _scale(
            pattern.shape[0],
            pattern.work,
            *self.arrays,
            self.for_rows(rows),
            self.for_columns(columns),
            out,
        )
        return Matrix(pattern, out)

    def without_zeros(self) -> "Matrix":
        """The matrix without its stored zeros. If it has none, it is returned itself."""
        source = np.flatnonzero(self.values).astype(INDEX)
        if source.size == self.values.size:
            return self
        indptr = np.searchsorted(source, self.pattern.indptr).astype(INDEX)
        return self.taken(
            replace(self.pattern, indptr=indptr, indices=self.pattern.indices[source]), source
        )

    def diagonal(self) -> Floats:
        pattern = self.pattern
        targets = np.where(pattern.rows == pattern.indices, pattern.rows, -1)
        return self._of_rows(summed(targets, self.values, pattern.shape[0]))

    def row_maxima(self) -> Floats:
        """The largest magnitude in each row."""
        out = np.zeros(self.pattern.shape[0])
        np.maximum.at(out, self.pattern.rows, np.abs(self.values))
        return self._of_rows(out, maximum=True)


def _without_caches(owner: Pattern | Matrix) -> dict[str, object]:
    """The state for a pickle, which would otherwise double in size once a problem is solved."""
    return {field.name: getattr(owner, field.name) for field in fields(owner)}


def summed(slots: Ints, values: Floats, size: int) -> Floats:
    """A vector of `size` with the sum of the values sent to each slot. Slot -1 discards them."""
    out = np.zeros(size)
    scatter_add(np.ascontiguousarray(slots, INDEX), values, 1.0, out)
    return out


def inverted(permutation: Ints) -> Ints:
    """The inverse of a permutation."""
    out = np.empty_like(permutation)
    out[permutation] = np.arange(out.size, dtype=out.dtype)
    return out


def bucket_sort(keys: Ints, items: Ints, buckets: int) -> tuple[Ints, Ints]:
    """The start of each bucket, and `items` in stable order of `keys[item]`."""
    starts, order = np.zeros(buckets + 2, INDEX), np.empty_like(items)
    _bucket_sort(keys, items, starts, order)
    return starts[:-1], order


@kernel
def scatter_add(slots: Ints, values: Floats, factor: float, out: Floats) -> None:
    """Add `factor * values` at `slots`, passing over negative slots."""
    for k in range(slots.size):
        if slots[k] >= 0:
            out[unsigned(slots[k])] += factor * values[k]


@kernel
def _bucket_sort(keys: Ints, items: Ints, starts: Ints, order: Ints) -> None:
    """A counting sort.

    The counts are kept two places up, so that their running sums put each bucket's start one place
    up. That entry serves as the bucket's cursor, and so ends as the start of the next bucket.
    """
    for k in range(items.size):
        starts[keys[k] + 2] += 1
    for bucket in range(2, starts.size):
        starts[bucket] += starts[bucket - 1]
    for k in range(items.size):
        cursor = keys[items[k]] + 1
        order[starts[cursor]] = items[k]
        starts[cursor] += 1


@kernel
def _transpose(indptr: Ints, indices: Ints, starts: Ints, rows: Ints, source: Ints) -> None:
    """Sort the entries by their columns, as `_bucket_sort` does."""
    expect_short_loops()
    columns, cursor = at(indices, 0), at(starts, 1)
    for k in range(indices.size):
        cursor[columns[k] + 1] += 1
    for j in range(1, starts.size - 1):
        cursor[j] += cursor[j - 1]
    for i in range(indptr.size - 1):
        for k in range(at(indptr, 0)[i], at(indptr, 0)[i + 1]):
            place = cursor[columns[k]]
            at(rows, 0)[place], at(source, 0)[place] = i, k
            cursor[columns[k]] = place + 1


@kernel
def _merge_duplicates(indptr: Ints, order: Ints, columns: Ints, indices: Ints, slots: Ints) -> None:
    """Give equal neighbours among the sorted entries one slot, and shrink `indptr` to match."""
    size = begin = 0
    for row in range(indptr.size - 1):
        previous = -1
        for k in range(begin, indptr[row + 1]):
            if columns[order[k]] != previous:
                previous = indices[size] = columns[order[k]]
                size += 1
            slots[order[k]] = size - 1
        begin = indptr[row + 1]
        indptr[row + 1] = size


@kernel
def _restrict(
    start: Ints,
    entries: Ints,
    rows: Mask,
    columns: Mask,
    new_column: Ints,
    indptr: Ints,
    indices: Ints,
    source: Ints,
) -> None:
    """Copy the entries that lie in the chosen rows and columns, and renumber their columns."""
    entry_count = row_count = column_count = 0
    for j in range(columns.size):
        new_column[j] = column_count
        column_count += columns[j]
    for i in range(rows.size):
        if rows[i]:
            for k in range(start[i], start[i + 1]):
                # To avoid a branch, each entry is written, and overwritten if it is not chosen.
                indices[entry_count], source[entry_count] = new_column[entries[k]], k
                entry_count += columns[entries[k]]
            row_count += 1
            indptr[row_count] = entry_count


# The products below use unsigned indices, for which Numba omits its test for a negative index.


@helper
def row_times(indptr: Ints, indices: Ints, values: Floats, i: int, x: Floats) -> float:
    """The product of row i with x."""
    always_inline()
    total = 0.0
    for k in range(at(indptr, 0)[i], at(indptr, 0)[i + 1]):
        total += at(values, 0)[k] * at(x, 0)[at(indices, 0)[k]]
    return total


@threaded_loop
def _times(span: Span, indptr: Ints, indices: Ints, values: Floats, x: Floats, out: Floats) -> None:
    expect_short_loops()
    for i in range(span.begin, span.end):
        at(out, 0)[i] = row_times(indptr, indices, values, i, x)


@kernel
def _transpose_times(indptr: Ints, indices: Ints, values: Floats, y: Floats, out: Floats) -> None:
    for i in range(indptr.size - 1):
        weight = y[i]
        for k in range(unsigned(indptr[i]), unsigned(indptr[i + 1])):
            out[unsigned(indices[k])] += values[k] * weight


@kernel
def _symmetric_times(indptr: Ints, indices: Ints, values: Floats, x: Floats, out: Floats) -> None:
    for i in range(indptr.size - 1):
        total = 0.0
        for k in range(unsigned(indptr[i]), unsigned(indptr[i + 1])):
            j = unsigned(indices[k])
            total += values[k] * x[j]
            if j != i:
                out[j] += values[k] * x[i]
        out[i] += total


@threaded_loop
def _scale(
    span: Span,
    indptr: Ints,
    indices: Ints,
    values: Floats,
    rows: Floats,
    columns: Floats,
    out: Floats,
) -> None:
    expect_short_loops()
    for i in range(unsigned(span.begin), unsigned(span.end)):
        for k in range(unsigned(indptr[i]), unsigned(indptr[i + 1])):
            out[k] = values[k] * rows[i] * columns[unsigned(indices[k])]
