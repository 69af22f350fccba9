"""Products of sparse matrices whose pattern is found once.

The values are computed row by row in a dense work vector, as by Gustavson (1978).
"""

import numpy as np
import scipy.sparse as sp

from largeopt.linalg.sparse import Matrix, Pattern
from largeopt.runtime.jit import INDEX, Floats, Ints, unsigned
from largeopt.runtime.loops import Span, threaded_loop, threads_for

# An entry of the left factor or of the result is so much work, as a threaded loop counts it.
PRODUCT_WORK = 2


def product_pattern(left: Pattern, right: Pattern, *, upper: bool = False) -> Pattern:
    """The pattern of the product, or of its upper half."""
    a, b = (
        sp.csr_array((np.ones(p.size, bool), p.indices, p.indptr), p.shape) for p in (left, right)
    )
    whole = sp.triu(a @ b, format="csr") if upper else a @ b
    whole.sort_indices()
    return Pattern(whole.shape, whole.indptr.astype(INDEX), whole.indices.astype(INDEX))


def product(left: Matrix, right: Matrix, pattern: Pattern | None = None) -> Matrix:
    """`left @ right`, on `pattern` if that is known already.

    The pattern may leave out the start of each row, as that of an upper half does.
    """
    pattern = pattern or product_pattern(left.pattern, right.pattern)
    out = Matrix(pattern, np.empty(pattern.size))
    work = PRODUCT_WORK * (left.pattern.work + pattern.size)
    _multiply_rows(left, right, out, 0, work)
    return out


def multiply_into(left: Matrix, right: Matrix, out: Matrix, first_row: int) -> None:
    """Write the product's rows to `out` from `first_row` on, in order, so `right` may be `out`.

    An empty row of `left` leaves its row of `out` as it is.
    """
    _multiply_rows(left, right, out, first_row, 0.0)


def _multiply_rows(left: Matrix, right: Matrix, out: Matrix, first_row: int, work: float) -> None:
    """Little `work` keeps the rows on one thread, and so in their order."""
    indptr, indices, values = out.arrays
    dense_rows = np.zeros((threads_for(work), out.pattern.shape[1]))
    arrays = (*left.arrays, *right.arrays, indptr[first_row:], indices, values)
    _multiply(left.pattern.shape[0], work, *arrays, dense_rows)


@threaded_loop
def _multiply(
    span: Span,
    left_start: Ints,
    left_columns: Ints,
    left: Floats,
    right_start: Ints,
    right_columns: Ints,
    right: Floats,
    start: Ints,
    columns: Ints,
    out: Floats,
    dense_rows: Floats,
) -> None:
    work = dense_rows[span.thread]
    for i in range(span.begin, span.end):
        if start[i] == start[i + 1] or left_start[i] == left_start[i + 1]:
            continue
        first_column = columns[start[i]]
        for k in range(unsigned(left_start[i]), unsigned(left_start[i + 1])):
            j, factor = unsigned(left_columns[k]), left[k]
            if factor == 0.0:  # Skipping it also keeps a NaN in `right` out of the product.
                continue
            # Row j is read from its end, down to the first column that the output row has.
            begin, q = right_start[j], right_start[j + unsigned(1)] - 1
            while q >= begin and right_columns[unsigned(q)] >= first_column:
                work[unsigned(right_columns[unsigned(q)])] += factor * right[unsigned(q)]
                q -= 1
        # Collect the row, and clear the work vector for the next.
        for k in range(unsigned(start[i]), unsigned(start[i + 1])):
            j = unsigned(columns[k])
            out[k], work[j] = work[j], 0.0
