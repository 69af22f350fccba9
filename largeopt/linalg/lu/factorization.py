"""Running an elimination, for the factors of a basis or for a set of independent columns."""

import numpy as np

from largeopt.linalg.lu.active_matrix import ACTIVE, ActiveMatrix, record
from largeopt.linalg.lu.factors import Factors, add_entry
from largeopt.linalg.lu.lines import Compressed, open_line
from largeopt.linalg.lu.nucleus import eliminate_nucleus, load_nucleus
from largeopt.linalg.lu.singletons import take_singletons
from largeopt.linalg.lu.sparse_vectors import Triangle, set_size
from largeopt.linalg.lu.tuning import TUNING
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import INDEX, Ints, helper, kernel
from largeopt.runtime.simd import expect_short_loops


class BasisFactorizer:
    """Factorizes sets of m columns of a matrix whose last m columns are those of -I.

    `columns` is the transpose of that matrix. `effort` and `was_singular` describe the latest
    factorization.
    """

    def __init__(self, columns: Matrix, clock: Clock) -> None:
        self._clock = clock
        count, m = columns.pattern.shape
        self.columns = Compressed(columns)
        self.factors = Factors(m)
        self.effort, self.was_singular = 0, False
        self._lengths = columns.pattern.lengths
        self._first_unit_column = count - m
        self._active = ActiveMatrix(m, m)
        self._active.threshold, self._active.min_pivot = TUNING.pivot_threshold, TUNING.min_pivot

    def pivot_strictly(self) -> None:
        """Put accuracy before sparsity from now on."""
        self._active.threshold = TUNING.strict_pivot_threshold

    def factorize(self, chosen: Ints) -> Ints:
        """Factorize the chosen columns, and return the column in each slot.

        Those that depend on the others are left out, and columns of -I take their place.
        """
        active, factors = self._active, self.factors
        entries = int(self._lengths[chosen].sum())
        _eliminate(active, self.columns, chosen, entries, self._clock)
        self.effort = active.effort + 8 * active.entries.count + 16 * factors.size
        self.was_singular = active.rank < factors.size
        for triangle in factors.triangles:
            # The updates need room too.
            triangle.lines.reserve(2 * active.entries.count + 4 * factors.max_slots)
            triangle.nonempty[:] = 0
        in_slots = np.empty(factors.size, INDEX)
        _assemble(active, chosen, self._first_unit_column, factors, in_slots)
        return in_slots


def independent_columns(
    matrix: Matrix, threshold: float, min_pivot: float, clock: Clock
) -> tuple[Ints, Ints]:
    """The rows and the columns of a large submatrix that is far from singular.

    This eliminates the transpose, so each pivot is at least `threshold` times the largest entry
    left in its row. A row with no entry of `min_pivot` left is dependent.
    """
    m, n = matrix.pattern.shape
    active = ActiveMatrix(n, m)
    active.threshold = active.singleton_threshold = threshold
    active.min_pivot = min_pivot
    _eliminate(active, Compressed(matrix), np.arange(m, dtype=INDEX), matrix.pattern.size, clock)
    return np.flatnonzero(active.columns.slots >= 0), np.flatnonzero(active.rows.slots >= 0)


def _eliminate(
    active: ActiveMatrix, source: Compressed, chosen: Ints, entries: int, clock: Clock
) -> None:
    """Eliminate the chosen lines of `source`, with more room each time until the fill fits."""
    all_lines = active.rows.lines, active.columns.lines
    while True:
        for lines in all_lines:
            lines.reserve(4 * entries + TUNING.spare_entries * chosen.size)
        active.entries.reserve(2 * entries)
        take_singletons(active, source, chosen)
        active.effort = 0
        if active.rank < chosen.size:
            load_nucleus(active, source, chosen)
            while not eliminate_nucleus(active, active.effort + TUNING.effort_between_checks):
                clock.check()
        _record_unchanged_entries(active, source, chosen)
        has_overflowed = any(lines.has_overflowed for lines in all_lines)
        if not has_overflowed and active.entries.count <= active.entries.capacity:
            return


@kernel
def _record_unchanged_entries(active: ActiveMatrix, source: Compressed, chosen: Ints) -> None:
    """The entries in the singletons' rows and columns go into the factors as they are."""
    expect_short_loops()
    for column in range(active.columns.size):
        slot = active.columns.slots[column]
        for k in range(source.start[chosen[column]], source.start[chosen[column] + 1]):
            row_slot = active.rows.slots[source.index[k]]
            is_outside = slot < active.singletons or 0 <= row_slot < active.singletons
            if is_outside and row_slot != slot and slot >= 0:
                record(active.entries, source.index[k], column, source.value[k])


@helper
def _lay_out(triangle: Triangle, size: int) -> None:
    """Give each line a place for as many entries as its `limit` has counted."""
    for line in range(size):
        open_line(triangle.lines, line, triangle.lines.limit[line])


@kernel
def _assemble(
    active: ActiveMatrix, chosen: Ints, first_unit_column: int, lu: Factors, in_slots: Ints
) -> None:
    """Complete the pivots with unit columns, and sort the entries into the four triangles."""
    expect_short_loops()
    entries, row_slots, column_slots = active.entries, active.rows.slots, active.columns.slots
    for column in range(lu.size):
        if column_slots[column] >= 0:
            in_slots[column_slots[column]] = chosen[column]
    for row in range(lu.size):
        if row_slots[row] == ACTIVE:
            in_slots[active.rank], active.pivots[active.rank] = first_unit_column + row, -1.0
            row_slots[row] = active.rank
            active.rank += 1
        lu.slot_of_row[row], lu.row_of_slot[row_slots[row]] = row_slots[row], row
    for slot in range(lu.size):
        lu.inverse_pivots[slot], lu.is_live[slot] = 1 / active.pivots[slot], 1.0
        lu.L_columns.lines.limit[slot] = lu.L_rows.lines.limit[slot] = 0
        lu.U_columns.lines.limit[slot] = lu.U_rows.lines.limit[slot] = 0
    lu.slots = lu.size
    set_size(lu.work, lu.size)

    for k in range(entries.count):
        i, j = row_slots[entries.row[k]], column_slots[entries.column[k]]
        if j >= 0:
            by_columns, by_rows = (lu.L_columns, lu.L_rows) if i > j else (lu.U_columns, lu.U_rows)
            by_columns.lines.limit[j] += 1
            by_rows.lines.limit[i] += 1
    for triangle in (lu.L_columns, lu.L_rows, lu.U_columns, lu.U_rows):
        _lay_out(triangle, lu.size)
    for k in range(entries.count):
        i, j = row_slots[entries.row[k]], column_slots[entries.column[k]]
        if j >= 0:
            by_columns, by_rows = (lu.L_columns, lu.L_rows) if i > j else (lu.U_columns, lu.U_rows)
            add_entry(by_columns, j, i, entries.value[k] * lu.inverse_pivots[j])
            add_entry(by_rows, i, j, entries.value[k] * lu.inverse_pivots[min(i, j)])
