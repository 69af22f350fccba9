"""The factors B = L U of a basis: solves with them, and the update of Forrest and Tomlin (1972).

Pivot number s has *slot* s, which indexes both its row and its column. When a column of B is
replaced, its slot p is given up, and the new column takes a new slot at the end. U gains that
column, the *spike*, and stays triangular because row p is replaced by a combination of its rows
with a single nonzero. L gains that combination as a new row. So no index ever changes, and an
update only appends. Entries of U that point to a dead slot stay, and do no harm, since a solve
multiplies that slot by zero.

Both factors are kept by rows and by columns, so that each solve can pass over zeros.
"""

import numpy as np

from largeopt.linalg.lu.lines import append, open_line
from largeopt.linalg.lu.sparse_vectors import (
    Accumulator,
    Packed,
    Triangle,
    add,
    add_packed,
    clear_bit,
    move_into,
    set_bit,
    set_size,
    solve_backwards,
    solve_forwards,
)
from largeopt.linalg.lu.tuning import TUNING
from largeopt.runtime.jit import INDEX, Floats, Ints, helper, kernel
from largeopt.runtime.structs import Struct


class Factors(Struct):
    """The factors of a matrix of order `size`, which now have `slots` slots.

    Each line of U is divided by its own pivot. `is_live` is 1 for a slot in use, and it and
    `inverse_pivots` are 0 for a dead one. `work` takes the right-hand side of a solve, and is zero
    between solves. `spike` and `eta` are what the latest solves have left for an update.
    """

    size: int
    slots: int
    max_slots: int
    L_columns: Triangle
    L_rows: Triangle
    U_columns: Triangle
    U_rows: Triangle
    inverse_pivots: Floats
    is_live: Floats
    ones: Floats
    slot_of_row: Ints
    row_of_slot: Ints
    work: Accumulator
    spike: Packed
    eta: Packed

    def __init__(self, size: int) -> None:
        self.size = size
        self.max_slots = slots = size + min(TUNING.max_updates, 2 * size + 1)
        self.L_columns, self.L_rows = Triangle(slots), Triangle(slots)
        self.U_columns, self.U_rows = Triangle(slots), Triangle(slots)
        self.inverse_pivots, self.is_live = np.zeros((2, slots))
        self.ones = np.ones(slots)
        self.slot_of_row, self.row_of_slot = np.zeros((2, size), INDEX)
        self.work, self.spike, self.eta = Accumulator(slots), Packed(slots), Packed(slots)
        self.work.drop_tolerance = TUNING.drop_tolerance

    @property
    def triangles(self) -> tuple[Triangle, ...]:
        return self.L_columns, self.L_rows, self.U_columns, self.U_rows

    def solve(self, by_row: Floats) -> Floats:
        """`inv(B) @ by_row`, with an entry for each slot. No small entry is dropped."""
        by_slot = np.zeros(self.slots)
        _solve_dense(self, by_row, by_slot)
        return by_slot

    def solve_transposed(self, by_slot: Floats) -> Floats:
        """`inv(B).T @ by_slot`, with an entry for each row. No small entry is dropped."""
        by_row = np.zeros(self.size)
        _solve_transposed_dense(self, by_slot, by_row)
        return by_row


@helper
def solve_for_spike(lu: Factors) -> None:
    """Solve with L for the column in `work`, and move the result to `spike`."""
    solve_forwards(lu.L_columns, lu.work)
    move_into(lu.spike, lu.work, lu.is_live)


@helper
def finish_column(lu: Factors, column: Packed) -> None:
    """Solve with U for the spike, which gives inv(B) times the spike's column, by slots."""
    add_packed(lu.work, lu.spike)
    solve_backwards(lu.U_columns, lu.work)
    move_into(column, lu.work, lu.inverse_pivots)


@helper
def solve_in_place(lu: Factors) -> None:
    """Solve with B for `work`. The result still has to be multiplied by `inverse_pivots`."""
    solve_forwards(lu.L_columns, lu.work)
    solve_backwards(lu.U_columns, lu.work)


@helper
def solve_for_eta(lu: Factors) -> None:
    """Solve with U' for `work`, and move the result to `eta`."""
    solve_forwards(lu.U_rows, lu.work)
    move_into(lu.eta, lu.work, lu.inverse_pivots)


@helper
def finish_row(lu: Factors, row: Packed) -> None:
    """Solve with L' for `eta`. The result has the slots that the rows had at the factorization."""
    add_packed(lu.work, lu.eta)
    solve_backwards(lu.L_rows, lu.work)
    move_into(row, lu.work, lu.ones)
    while row.count and row.index[row.count - 1] >= lu.size:
        row.count -= 1


@helper
def pivot_of_update(lu: Factors) -> float:
    """The entry of inv(B) times the spike's column, in the slot for whose unit vector `eta` is."""
    eta, spike, full = lu.eta, lu.spike, lu.work.value
    for k in range(eta.count):
        full[eta.index[k]] = eta.value[k]
    product = 0.0
    for k in range(spike.count):
        product += spike.value[k] * full[spike.index[k]]
    for k in range(eta.count):
        full[eta.index[k]] = 0.0
    return product


@helper
def update(lu: Factors, slot: int, pivot: float) -> None:
    """Replace the column in `slot` by that of the spike, which gets the next slot.

    `eta` must be for the unit vector of `slot`, and `pivot` is that of `pivot_of_update`.
    """
    new, eta, spike = lu.slots, lu.eta, lu.spike
    lu.slots += 1
    set_size(lu.work, lu.slots)
    old_pivot = 1 / lu.inverse_pivots[slot]
    lu.inverse_pivots[new], lu.is_live[new] = 1 / (old_pivot * pivot), 1.0
    lu.inverse_pivots[slot] = lu.is_live[slot] = 0.0
    clear_bit(lu.U_columns.nonempty, slot)
    clear_bit(lu.U_rows.nonempty, slot)

    open_line(lu.L_columns.lines, new, 0)
    open_line(lu.L_rows.lines, new, eta.count)
    for k in range(eta.count):
        add_entry(lu.L_rows, new, eta.index[k], -old_pivot * eta.value[k])
        add_entry(lu.L_columns, eta.index[k], new, -old_pivot * eta.value[k])

    open_line(lu.U_rows.lines, new, 0)
    open_line(lu.U_columns.lines, new, spike.count)
    for k in range(spike.count):
        row, value = spike.index[k], spike.value[k]
        if row != slot:
            add_entry(lu.U_columns, new, row, value * lu.inverse_pivots[new])
            add_entry(lu.U_rows, row, new, value * lu.inverse_pivots[row])


@helper
def add_entry(triangle: Triangle, line: int, index: int, value: float) -> None:
    append(triangle.lines, line, index, value)
    set_bit(triangle.nonempty, line)


@helper
def is_spent(lu: Factors) -> bool:
    """Whether there is no room for another update, or there was none for the last."""
    overflows = lu.L_columns.lines.has_overflowed + lu.L_rows.lines.has_overflowed
    overflows += lu.U_columns.lines.has_overflowed + lu.U_rows.lines.has_overflowed
    return overflows > 0 or lu.slots == lu.max_slots


@kernel
def _solve_dense(lu: Factors, by_row: Floats, by_slot: Floats) -> None:
    for row in range(lu.size):
        if by_row[row] != 0.0:
            add(lu.work, lu.slot_of_row[row], by_row[row])
    lu.work.drop_tolerance = 0.0
    solve_in_place(lu)
    move_into(lu.spike, lu.work, lu.inverse_pivots)
    lu.work.drop_tolerance = TUNING.drop_tolerance
    for k in range(lu.spike.count):
        by_slot[lu.spike.index[k]] = lu.spike.value[k]


@kernel
def _solve_transposed_dense(lu: Factors, by_slot: Floats, by_row: Floats) -> None:
    for slot in range(lu.slots):
        if by_slot[slot] != 0.0:
            add(lu.work, slot, by_slot[slot])
    lu.work.drop_tolerance = 0.0
    solve_for_eta(lu)
    finish_row(lu, lu.spike)
    lu.work.drop_tolerance = TUNING.drop_tolerance
    for k in range(lu.spike.count):
        by_row[lu.row_of_slot[lu.spike.index[k]]] = lu.spike.value[k]
