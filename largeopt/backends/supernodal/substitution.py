"""Solving with static factors: L y = b forwards, and then L'x = inv(D) y backwards."""

import numpy as np

from largeopt.backends.supernodal.left_looking import Factor
from largeopt.backends.supernodal.panel_solves import (
    solve_lower,
    solve_upper,
    subtract_product,
    subtract_transposed,
)
from largeopt.backends.supernodal.panels import Layout, Panels
from largeopt.backends.supernodal.sweeps import Sweeps, sweeps_of
from largeopt.backends.supernodal.tuning import TUNING
from largeopt.runtime.jit import Floats, Ints, kernel
from largeopt.runtime.pointers import at
from largeopt.runtime.simd import LANES, expect_short_loops
from largeopt.runtime.tasks import DONE, Board, claim, hand_back, is_done, run_tasks


class Substitution:
    """Solves with factors of one layout."""

    def __init__(self, layout: Layout, task_start: Ints, threads: int) -> None:
        self._layout = layout
        self._sweeps = sweeps_of(layout, task_start)
        n, panels = layout.order.size, layout.panels
        self._y = np.zeros(n + self._sweeps.slot_row.size + LANES)
        self._x = np.zeros(n + LANES)
        work = TUNING.costs.row * n + panels.rows.size + panels.value_start[-1] / 2
        self._threads = max(1, min(threads, int(work / TUNING.min_thread_work)))
        # The threads' scratch vectors lie well apart, so that they share no line of the cache.
        self._sums = np.zeros((self._threads, TUNING.max_panel_width + 4 * LANES))

    def solve(self, factor: Factor, rhs: Floats) -> Floats:
        """Both sweeps, for a layout without a border."""
        solution = np.empty(rhs.size)
        self._sweep(0, 2, factor, rhs, solution)
        return solution

    def forward(self, factor: Factor, rhs: Floats) -> Floats:
        """The forward sweep alone. Its result is in the pivots' order, and valid until the next."""
        self._sweep(0, 1, factor, rhs, solution=np.empty(0))
        return self._y[: rhs.size]

    def backward(self, factor: Factor, border_solution: Floats) -> Floats:
        """The sweep that follows `forward`, given the solution on the layout's border."""
        solution = np.empty(self._layout.order.size)
        self._x[solution.size - border_solution.size : solution.size] = border_solution
        self._sweep(1, 2, factor, np.empty(0), solution)
        return solution

    def _sweep(self, first: int, end: int, factor: Factor, rhs: Floats, solution: Floats) -> None:
        """Make the sweeps from `first` up to `end`. The forward one has the number 0."""
        sweeps, panels, order = self._sweeps, self._layout.panels, self._layout.order
        y, x, sums = self._y, self._x, self._sums

        def work(board: Board) -> int:
            own_sums = sums[board.thread]
            return _work(board, sweeps, panels, factor, order, rhs, y, x, own_sums, solution)

        count = sweeps.first_panel.size
        run_tasks(work, end * count, self._threads, done=first * count)


@kernel
def _work(
    board: Board,
    sweeps: Sweeps,
    panels: Panels,
    factor: Factor,
    order: Ints,
    rhs: Floats,
    forward: Floats,
    backward: Floats,
    sums: Floats,
    solution: Floats,
) -> int:
    expect_short_loops()
    needs, needs_start = at(sweeps.needs, 0), at(sweeps.needs_start, 0)
    column_start, row_start = at(panels.column_start, 0), at(panels.row_start, 0)
    value_start, nodes = at(panels.value_start, 0), at(order, 0)
    y, x, slots = at(forward, 0), at(backward, 0), at(forward, order.size)
    count = sweeps.first_panel.size
    while True:
        entry = claim(board)
        if entry < 0:
            return entry
        k = needs_start[entry + 1] - 1
        while k >= needs_start[entry] and is_done(board, needs[k]):
            k -= 1
        if k >= needs_start[entry]:
            hand_back(board, entry, needs[k])
            continue

        t = min(entry, 2 * count - 1 - entry)
        first_panel, end_panel = at(sweeps.first_panel, 0)[t], at(sweeps.end_panel, 0)[t]
        first_row, end_row = at(sweeps.first_row, 0)[t], at(sweeps.end_row, 0)[t]
        first_column = column_start[first_panel]
        end_column = first_column if first_row else column_start[end_panel]
        end_panel = min(end_panel, panels.eliminated)
        if entry < count:
            for j in range(first_column, end_column):
                y[j] = at(rhs, 0)[nodes[j]]
            for k in range(at(sweeps.incoming_start, 0)[t], at(sweeps.incoming_start, 0)[t + 1]):
                slot = at(sweeps.incoming, 0)[k]
                y[at(sweeps.slot_row, 0)[slot]] += slots[slot]
            for slot in range(at(sweeps.slot_start, 0)[t], at(sweeps.slot_start, 0)[t + 1]):
                slots[slot] = 0.0
            for p in range(first_panel, end_panel):
                first, width = column_start[p], column_start[p + 1] - column_start[p]
                panel = at(factor.values, value_start[p])
                if width > 1 and not first_row:
                    solve_lower(panel, width, at(y, first))
                height = min(end_row, row_start[p + 1] - row_start[p]) - first_row
                targets = at(sweeps.targets, row_start[p] + first_row)
                below = at(panel, (width + first_row) * width)
                subtract_product(below, width, height, at(y, first), targets, y)
            for j in range(first_column, min(end_column, column_start[panels.eliminated])):
                x[j] = y[j] * at(factor.inverses, 0)[j]
        else:
            for p in range(end_panel - 1, first_panel - 1, -1):
                first, width = column_start[p], column_start[p + 1] - column_start[p]
                panel = at(factor.values, value_start[p])
                height = min(end_row, row_start[p + 1] - row_start[p]) - first_row
                rows = at(panels.rows, row_start[p] + first_row)
                below = at(panel, (width + first_row) * width)
                subtract_transposed(below, width, height, rows, x, at(sums, 0), at(x, first))
                if width > 1 and not first_row:
                    solve_upper(panel, width, at(x, first))
            for j in range(first_column, end_column):
                at(solution, 0)[nodes[j]] = x[j]
        hand_back(board, entry, DONE)
