"""The pivots of the dual simplex method, with the steepest edges of Forrest and Goldfarb (1992).

The reduced costs keep their signs. Each pivot takes the basic variable that is furthest beyond a
bound, relative to the norm of its row of inv(B), and puts it on that bound. Koberstein (2005) and
Huangfu and Hall (2018) describe the whole method.
"""

import numpy as np

from largeopt.linalg.lu import factors
from largeopt.linalg.lu.sparse_vectors import Packed, add_packed, clear, move_into
from largeopt.methods.simplex import pivoting
from largeopt.methods.simplex.merits import NONE, Merits, best_item, set_merit
from largeopt.methods.simplex.pivoting import FINISHED, INACCURATE, PAUSED, RAY
from largeopt.methods.simplex.ratio_tests import Breakpoints, dual_ratio_test
from largeopt.methods.simplex.tableau import DEAD, DOWN, Tableau
from largeopt.methods.simplex.tuning import TUNING
from largeopt.runtime.jit import helper, kernel
from largeopt.runtime.simd import always_inline
from largeopt.runtime.structs import Struct


class DualPivots(Struct):
    """The work space of the dual method. `leaving` is the slot that was chosen last."""

    merits: Merits
    breakpoints: Breakpoints
    change: Packed
    leaving: int

    def __init__(self, t: Tableau) -> None:
        self.merits, self.breakpoints = Merits(t.lu.max_slots), Breakpoints(t.size)
        self.change = Packed(t.lu.max_slots)

    def run(self, t: Tableau) -> int:
        """Pivot from a basis that is dual feasible, and return the reason for stopping."""
        self.merits.clear()
        return _dual_pivots(t, self)


@kernel
def _dual_pivots(t: Tableau, own: DualPivots) -> int:
    for slot in range(t.lu.slots):
        if t.basic[slot] != DEAD:
            _rate(t, own.merits, slot)
    while not pivoting.must_pause(t):
        slot = own.leaving = best_item(own.merits)
        if slot == NONE:
            return FINISHED
        pivoting.compute_inverse_row(t, slot)
        if not _confirm_weight(t, own.merits, slot):
            continue
        pivoting.compute_pivot_row(t)
        excess = _excess(t, slot)
        slope = abs(excess) - t.primal_tolerance / 2
        position = dual_ratio_test(t, own.breakpoints, np.sign(excess), slope, np.inf)
        if position == NONE:
            return RAY
        entering, entry = t.pivot_row.index[position], t.pivot_row.value[position]
        pivoting.compute_column(t, entering)
        pivot = factors.pivot_of_update(t.lu)
        if pivoting.pivots_agree(t, pivot, entry):
            _pivot(t, own, slot, entering, pivot, excess)
        elif t.lu.slots > t.lu.size:
            return INACCURATE
        else:
            set_merit(own.merits, slot, 0.0)
    return PAUSED


@helper
def _excess(t: Tableau, slot: int) -> float:
    """How far a basic variable is above its upper bound, or minus how far below its lower one."""
    always_inline()
    x = t.basic_x[slot]
    return x - min(max(x, t.basic_lower[slot]), t.basic_upper[slot])


@helper
def _rate(t: Tableau, merits: Merits, slot: int) -> None:
    always_inline()
    excess = _excess(t, slot)
    # Dividing by the tolerance keeps the merit within the range of single precision.
    merit = excess * excess / (t.primal_tolerance * t.weights[slot])
    set_merit(merits, slot, merit if abs(excess) > t.primal_tolerance else 0.0)


@helper
def _confirm_weight(t: Tableau, merits: Merits, slot: int) -> bool:
    """Compute the chosen row's true weight, and return whether the choice still looks good."""
    weight = 0.0
    for k in range(t.inverse_row.count):
        weight += t.inverse_row.value[k] ** 2
    is_confirmed = not weight > TUNING.weight_error * t.weights[slot]
    t.weights[slot] = weight
    _rate(t, merits, slot)
    return is_confirmed


@helper
def _pivot(
    t: Tableau, own: DualPivots, slot: int, entering: int, pivot: float, excess: float
) -> None:
    leaving, weight = t.basic[slot], t.weights[slot] / pivot**2
    if own.breakpoints.chosen_length > 0.0:
        _flip_passed_variables(t, own, entering)
    else:
        _shift_to_zero(t, entering)
    dual_step = t.z[entering] / pivot
    pivoting.move_duals(t, dual_step)
    t.z[leaving] = -dual_step

    bound = t.basic_lower[slot] if excess < 0.0 else t.basic_upper[slot]
    step = (t.basic_x[slot] - bound) / pivot
    t.x[entering] += step
    _update_values_and_weights(t, own.merits, step, pivot, weight)
    new = pivoting.exchange(t, slot, entering, pivot, excess < 0.0)
    t.weights[new] = max(weight, TUNING.min_weight)
    set_merit(own.merits, slot, 0.0)
    _rate(t, own.merits, new)


@helper
def _shift_to_zero(t: Tableau, variable: int) -> None:
    """Shift a cost whose reduced cost is slightly wrong, and would make the objective fall."""
    t.costs[variable] -= t.z[variable]
    t.z[variable] = 0.0


@helper
def _flip_passed_variables(t: Tableau, own: DualPivots, entering: int) -> None:
    """Move the variables that the ratio test has passed to their other bounds."""
    points, change, flips = own.breakpoints, own.change, 0
    for k in range(points.passed):
        j = t.pivot_row.index[points.position[points.order[k]]]
        if points.length[points.order[k]] <= points.chosen_length and j != entering:
            if points.length[points.order[k]] < 0.0:
                _shift_to_zero(t, j)
            old = t.x[j]
            pivoting.put_at_bound(t, j, t.directions[j] == DOWN)
            pivoting.add_column(t, j, t.x[j] - old)
            flips += 1
    if flips:
        factors.solve_in_place(t.lu)
        move_into(change, t.lu.work, t.lu.inverse_pivots)
        for k in range(change.count):
            t.basic_x[change.index[k]] -= change.value[k]
            _rate(t, own.merits, change.index[k])


@helper
def _update_values_and_weights(
    t: Tableau, merits: Merits, step: float, pivot: float, new_weight: float
) -> None:
    """The weights need the product of each row of inv(B) with the leaving one."""
    lu, column, factor = t.lu, t.column, 2 / pivot
    add_packed(lu.work, t.inverse_row)
    factors.solve_in_place(lu)
    for k in range(column.count):
        slot, entry = column.index[k], column.value[k]
        product = lu.work.value[slot] * lu.inverse_pivots[slot]
        weight = t.weights[slot] + entry * (entry * new_weight - factor * product)
        t.weights[slot] = max(weight, TUNING.min_weight)
        t.basic_x[slot] -= step * entry
        _rate(t, merits, slot)
    clear(lu.work)
