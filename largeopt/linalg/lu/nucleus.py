"""Gaussian elimination of what the singletons leave, with the pivot rule of Markowitz (1957).

Among the entries that are large enough for their column, a pivot has a small product of the other
entries in its row and in its column, which bounds its fill. Suhl and Suhl (1990) describe the
search and the data structures.
"""

import numpy as np

from largeopt.linalg.lu.active_matrix import (
    ACTIVE,
    DEPENDENT,
    END,
    UNLISTED,
    ActiveMatrix,
    Axis,
    link,
    record,
    take_pivot,
    unlink,
)
from largeopt.linalg.lu.lines import Compressed, append, open_line, position_of, remove_at
from largeopt.linalg.lu.tuning import TUNING
from largeopt.runtime.jit import Ints, helper, kernel, wide
from largeopt.runtime.simd import expect_short_loops

# Beyond its entries, the update of a column costs as much as this many of them.
COLUMN_EFFORT = 12


@kernel
def eliminate_nucleus(active: ActiveMatrix, max_effort: int) -> bool:
    """Go on up to this effort, and return whether the elimination has ended.

    It ends when each column has a pivot or is dependent, or when some lines overflow.
    """
    while not (active.rows.lines.has_overflowed or active.columns.lines.has_overflowed):
        if active.effort > max_effort:
            return False
        row, column = _find_pivot(active)
        if column == END:
            break
        _eliminate(active, row, column)
    return True


@helper
def _empty_buckets(axis: Axis, max_count: int) -> None:
    for line in range(axis.size):
        axis.buckets.preceding[line] = UNLISTED
    for count in range(max_count + 1):
        axis.buckets.following[axis.size + count] = END


@kernel
def load_nucleus(active: ActiveMatrix, source: Compressed, chosen: Ints) -> None:
    """Copy the active entries by columns, and put each line into its bucket."""
    rows, columns = active.rows, active.columns
    _empty_buckets(rows, columns.size - active.rank)
    _empty_buckets(columns, rows.size - active.rank)
    for row in range(rows.size):
        active.stamps[row] = 0
        if rows.slots[row] == ACTIVE:
            link(rows.buckets, row, rows.counts[row])
    for column in range(columns.size):
        if columns.slots[column] == ACTIVE:
            open_line(columns.lines, column, columns.counts[column] + TUNING.spare_entries)
            largest = 0.0
            for k in range(source.start[chosen[column]], source.start[chosen[column] + 1]):
                if rows.slots[source.index[k]] == ACTIVE:
                    append(columns.lines, column, source.index[k], source.value[k])
                    largest = max(largest, abs(source.value[k]))
            _relist_column(active, column, largest)


@helper
def _relist_column(active: ActiveMatrix, column: int, largest: float) -> None:
    """Put a column into the bucket of its count, or drop it if it has no pivot to offer."""
    rows, columns, lines = active.rows, active.columns, active.columns.lines
    active.largest[column] = largest
    columns.counts[column] = lines.end[column] - lines.start[column]
    unlink(columns.buckets, column)
    if largest >= active.min_pivot:
        link(columns.buckets, column, columns.counts[column])
        return
    columns.slots[column] = DEPENDENT
    for k in range(lines.start[column], lines.end[column]):
        row = lines.index[k]
        rows.counts[row] -= 1
        unlink(rows.buckets, row)
        link(rows.buckets, row, rows.counts[row])


@helper
def _purge_row(active: ActiveMatrix, row: int) -> None:
    """Remove the columns that have gone from a row's pattern."""
    expect_short_loops()
    lines = active.rows.lines
    end = lines.start[row]
    if lines.end[row] - end > active.rows.counts[row]:
        for k in range(lines.start[row], lines.end[row]):
            column = lines.index[end] = lines.index[k]
            end += active.columns.slots[column] == ACTIVE
        lines.end[row] = end


@helper
def _find_pivot(active: ActiveMatrix) -> tuple[int, int]:
    """The row and column of the best pivot among the shortest lines, or END if there is none."""
    expect_short_loops()
    rows, columns, lines = active.rows, active.columns, active.columns.lines
    best_row = best_column = wide(END)
    least_cost, searched = np.inf, 0
    for count in range(1, rows.size - active.rank + 1):
        column = columns.buckets.following[columns.size + count]
        while column != END:
            least = max(active.threshold * active.largest[column], active.min_pivot)
            for k in range(lines.start[column], lines.end[column]):
                # The last term prefers the larger of two entries that cause the same fill.
                magnitude = abs(lines.value[k])
                cost = (count - 1) * (rows.counts[lines.index[k]] - 1) + 0.5 * least / magnitude
                if cost < least_cost and magnitude >= least:
                    best_row, best_column, least_cost = lines.index[k], column, cost
            searched += 1
            if searched >= TUNING.searched_lines or least_cost < (count - 1) ** 2 + 1:
                return best_row, best_column
            column = columns.buckets.following[column]

        is_possible = count <= columns.size - active.rank
        row = rows.buckets.following[rows.size + count] if is_possible else END
        while row != END:
            _purge_row(active, row)
            for position in range(rows.lines.start[row], rows.lines.end[row]):
                column = rows.lines.index[position]
                fill = (count - 1) * (columns.counts[column] - 1)
                if fill < least_cost:
                    least = max(active.threshold * active.largest[column], active.min_pivot)
                    magnitude = abs(lines.value[position_of(lines, column, row)])
                    cost = fill + 0.5 * least / magnitude
                    if cost < least_cost and magnitude >= least:
                        best_row, best_column, least_cost = row, column, cost
            following = rows.buckets.following[row]
            if best_column == END:
                unlink(rows.buckets, row)  # It has nothing to offer until it changes.
            else:
                searched += 1
                if searched >= TUNING.searched_lines or least_cost < count * (count - 1) + 1:
                    return best_row, best_column
            row = following
    return best_row, best_column


@helper
def _eliminate(active: ActiveMatrix, row: int, column: int) -> None:
    """Record the pivot's row and column as entries of the factors, and update the rest."""
    expect_short_loops()
    rows, columns, lines = active.rows, active.columns, active.columns.lines
    position = position_of(lines, column, row)
    pivot = lines.value[position]
    remove_at(lines, column, position)
    take_pivot(active, row, column, pivot)
    unlink(rows.buckets, row)
    unlink(columns.buckets, column)
    for k in range(lines.start[column], lines.end[column]):
        record(active.entries, lines.index[k], column, lines.value[k])
        active.multipliers[lines.index[k]] = lines.value[k] / pivot
        rows.counts[lines.index[k]] -= 1

    for k in range(rows.lines.start[row], rows.lines.end[row]):
        other = rows.lines.index[k]
        is_intact = not (rows.lines.has_overflowed or lines.has_overflowed)
        if columns.slots[other] == ACTIVE and is_intact:
            position = position_of(lines, other, row)
            value = lines.value[position]
            remove_at(lines, other, position)
            record(active.entries, row, other, value)
            _relist_column(active, other, _update_column(active, other, column, value))

    for k in range(lines.start[column], lines.end[column]):
        active.multipliers[lines.index[k]] = 0.0
        unlink(rows.buckets, lines.index[k])
        link(rows.buckets, lines.index[k], rows.counts[lines.index[k]])


@helper
def _update_column(active: ActiveMatrix, column: int, pivot_column: int, factor: float) -> float:
    """Subtract `factor` times the multipliers from a column. Return its largest magnitude."""
    expect_short_loops()
    rows, lines, stamps = active.rows, active.columns.lines, active.stamps
    active.effort += COLUMN_EFFORT + lines.end[column] - lines.start[column]
    # The rows in which this column has an entry get a stamp that no earlier update has used.
    stamp, largest, hits = active.effort, 0.0, 0
    for k in range(lines.end[column] - 1, lines.start[column] - 1, -1):
        row, old = lines.index[k], lines.value[k]
        value = lines.value[k] = old - factor * active.multipliers[row]
        hits += active.multipliers[row] != 0.0
        stamps[row] = stamp
        largest = max(largest, abs(value))
        if abs(value) < TUNING.cancellation * abs(old):
            remove_at(lines, column, k)
            remove_at(rows.lines, row, position_of(rows.lines, row, column))
            rows.counts[row] -= 1
    if hits == lines.end[pivot_column] - lines.start[pivot_column]:
        return largest

    for k in range(lines.start[pivot_column], lines.end[pivot_column]):
        row = lines.index[k]
        if stamps[row] != stamp:
            value = -factor * active.multipliers[row]
            largest = max(largest, abs(value))
            append(lines, column, row, value)
            append(rows.lines, row, column, 0.0)
            rows.counts[row] += 1
    return largest
