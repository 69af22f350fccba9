"""The first stage of an elimination: the pivots that are alone in their column or in their row.

They change no other entry, and make up most of a typical basis (Suhl and Suhl (1990)). Column k of
the matrix that is eliminated is line `chosen[k]` of `source`.
"""

from largeopt.linalg.lu.active_matrix import ACTIVE, ActiveMatrix, take_pivot
from largeopt.linalg.lu.lines import Compressed, open_line
from largeopt.runtime.jit import Ints, helper, kernel
from largeopt.runtime.simd import expect_short_loops


@kernel
def take_singletons(active: ActiveMatrix, source: Compressed, chosen: Ints) -> None:
    """Start the elimination. The rows' lines must have room for all entries."""
    _take_unit_columns(active, source, chosen)
    _list_rows(active, source, chosen)
    _take_column_singletons(active, source, chosen)
    _take_row_singletons(active, source, chosen)
    active.singletons = active.rank


@helper
def _take_unit_columns(active: ActiveMatrix, source: Compressed, chosen: Ints) -> None:
    """Take the columns that have only one entry at all, before any list is made."""
    rows, columns = active.rows, active.columns
    active.rank = 0
    for row in range(rows.size):
        rows.slots[row], rows.counts[row] = ACTIVE, 0
    for column in range(columns.size):
        columns.slots[column], start = ACTIVE, source.start[chosen[column]]
        if source.start[chosen[column] + 1] == start + 1:
            row, value = source.index[start], source.value[start]
            if rows.slots[row] == ACTIVE and abs(value) >= active.min_pivot:
                take_pivot(active, row, column, value)


@helper
def _list_rows(active: ActiveMatrix, source: Compressed, chosen: Ints) -> None:
    """Count the active entries of each row and column, and store them by rows."""
    expect_short_loops()
    rows, columns, lines = active.rows, active.columns, active.rows.lines
    for column in range(columns.size):
        if columns.slots[column] == ACTIVE:
            count = 0
            for k in range(source.start[chosen[column]], source.start[chosen[column] + 1]):
                is_active = rows.slots[source.index[k]] == ACTIVE
                rows.counts[source.index[k]] += is_active
                count += is_active
            columns.counts[column] = count
    for row in range(rows.size):
        open_line(lines, row, rows.counts[row])
    for column in range(columns.size):
        if columns.slots[column] == ACTIVE:
            for k in range(source.start[chosen[column]], source.start[chosen[column] + 1]):
                row = source.index[k]
                if rows.slots[row] == ACTIVE:
                    lines.index[lines.end[row]] = column
                    lines.end[row] += 1


@helper
def _take_column_singletons(active: ActiveMatrix, source: Compressed, chosen: Ints) -> None:
    expect_short_loops()
    rows, columns, queue = active.rows, active.columns, active.stack
    first = last = 0
    for column in range(columns.size):
        if columns.slots[column] == ACTIVE and columns.counts[column] == 1:
            queue[last] = column
            last += 1
    while first < last:
        column = queue[first]
        first += 1
        if columns.counts[column] != 1:
            continue
        k = source.start[chosen[column]]
        while rows.slots[source.index[k]] != ACTIVE:
            k += 1
        row = source.index[k]
        if abs(source.value[k]) < active.min_pivot:
            continue
        take_pivot(active, row, column, source.value[k])
        for position in range(rows.lines.start[row], rows.lines.end[row]):
            other = rows.lines.index[position]
            columns.counts[other] -= 1
            if columns.counts[other] == 1:
                queue[last] = other
                last += 1


@helper
def _take_row_singletons(active: ActiveMatrix, source: Compressed, chosen: Ints) -> None:
    expect_short_loops()
    rows, columns, queue = active.rows, active.columns, active.stack
    first = last = 0
    for row in range(rows.size):
        if rows.slots[row] == ACTIVE and rows.counts[row] == 1:
            queue[last] = row
            last += 1
    while first < last:
        row = queue[first]
        first += 1
        if rows.counts[row] != 1:
            continue
        position = rows.lines.start[row]
        while columns.slots[rows.lines.index[position]] != ACTIVE:
            position += 1
        column = rows.lines.index[position]
        start, end = source.start[chosen[column]], source.start[chosen[column] + 1]
        pivot = largest = 0.0
        for k in range(start, end):
            pivot = source.value[k] if source.index[k] == row else pivot
            largest = max(largest, abs(source.value[k]))
        if abs(pivot) < max(active.min_pivot, active.singleton_threshold * largest):
            continue
        take_pivot(active, row, column, pivot)
        for k in range(start, end):
            other = source.index[k]
            if rows.slots[other] == ACTIVE:
                rows.counts[other] -= 1
                if rows.counts[other] == 1:
                    queue[last] = other
                    last += 1
