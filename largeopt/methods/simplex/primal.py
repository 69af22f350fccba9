"""The pivots of the primal simplex method, with the Devex pricing of Harris (1973).

The basic variables stay within their bounds. Each pivot moves the variable that gains most for each
unit of distance, which is measured in the variables of a *reference framework*.
"""

import numpy as np

from largeopt.linalg.lu import factors
from largeopt.methods.simplex import pivoting
from largeopt.methods.simplex.merits import NONE, Merits, best_item, set_merit
from largeopt.methods.simplex.pivoting import FINISHED, INACCURATE, PAUSED, RAY
from largeopt.methods.simplex.ratio_tests import primal_ratio_test, room_to_bound
from largeopt.methods.simplex.tableau import EITHER, NEITHER, Tableau
from largeopt.methods.simplex.tuning import TUNING
from largeopt.runtime.jit import Floats, helper, kernel
from largeopt.runtime.simd import always_inline
from largeopt.runtime.structs import Struct


class PrimalPivots(Struct):
    """The work space of the primal method. `entering` is the variable that was chosen last.

    `is_reference` is 1 for the variables of the framework. `widening` says by how much each
    variable's bounds are still to be perturbed when it enters the basis.
    """

    merits: Merits
    weights: Floats
    is_reference: Floats
    widening: Floats
    entering: int

    def __init__(self, t: Tableau, widening: Floats) -> None:
        self.merits, self.widening = Merits(t.size), widening
        self.weights, self.is_reference = (
            np.ones(t.size),
            np.abs(np.sign(t.directions), dtype=float),
        )

    def run(self, t: Tableau) -> int:
        """Pivot from a basis that is primal feasible, and return the reason for stopping."""
        return _primal_pivots(t, self)


@kernel
def _primal_pivots(t: Tableau, own: PrimalPivots) -> int:
    for j in range(t.size):
        _rate(t, own, j)
    while not pivoting.must_pause(t):
        entering = own.entering = best_item(own.merits)
        if entering == NONE:
            return FINISHED
        pivoting.compute_column(t, entering)
        sign = -np.sign(t.z[entering])
        distance = (t.upper[entering] if sign > 0 else t.lower[entering]) - t.x[entering]
        position = primal_ratio_test(t, sign, abs(distance))
        if position == NONE:
            if abs(distance) == np.inf:
                return RAY
            pivoting.move_basic_values(t, distance)
            pivoting.put_at_bound(t, entering, sign < 0)
            set_merit(own.merits, entering, 0.0)
            continue
        slot, pivot = t.column.index[position], t.column.value[position]
        pivoting.compute_inverse_row(t, slot)
        if pivoting.pivots_agree(t, pivot, _inverse_row_times(t, entering)):
            _pivot(t, own, slot, entering, pivot, sign)
        elif t.lu.slots > t.lu.size:
            return INACCURATE
        else:
            set_merit(own.merits, entering, 0.0)
    return PAUSED


@helper
def _rate(t: Tableau, own: PrimalPivots, j: int) -> None:
    always_inline()
    gain = abs(t.z[j]) if t.directions[j] == EITHER else -t.directions[j] * t.z[j]
    set_merit(own.merits, j, gain * gain / own.weights[j] if gain > t.dual_tolerance else 0.0)


@helper
def _inverse_row_times(t: Tableau, variable: int) -> float:
    """Compute the pivot row, and return its entry for this variable."""
    pivoting.compute_pivot_row(t)
    for k in range(t.pivot_row.count):
        if t.pivot_row.index[k] == variable:
            return t.pivot_row.value[k]
    return 0.0


@helper
def _pivot(
    t: Tableau, own: PrimalPivots, slot: int, entering: int, pivot: float, sign: float
) -> None:
    leaving, leaves_at_lower = t.basic[slot], sign * pivot > 0.0
    room = room_to_bound(t, slot, sign * pivot)
    if room < 0.0 and t.lower[leaving] < t.upper[leaving]:
        # The variable is slightly beyond its bound, which would make the step go backwards.
        bounds = t.lower if leaves_at_lower else t.upper
        bounds[leaving] = t.basic_x[slot]
    step = sign * max(room, 0.0) / abs(pivot)
    pivoting.move_basic_values(t, step)
    t.x[entering] += step
    t.lower[entering] -= own.widening[entering]
    t.upper[entering] += own.widening[entering]
    own.widening[entering] = 0.0

    weight = own.is_reference[entering]
    for k in range(t.column.count):
        weight += own.is_reference[t.basic[t.column.index[k]]] * t.column.value[k] ** 2
    is_stale = own.weights[entering] > TUNING.devex_error * max(weight, 1.0)
    weight /= pivot**2
    dual_step, row = t.z[entering] / pivot, t.pivot_row
    for k in range(row.count):
        j = row.index[k]
        t.z[j] -= dual_step * row.value[k]
        own.weights[j] = max(own.weights[j], weight * row.value[k] ** 2)
        _rate(t, own, j)
    t.z[leaving], own.weights[leaving] = -dual_step, max(weight, 1.0)
    pivoting.exchange(t, slot, entering, factors.pivot_of_update(t.lu), leaves_at_lower)
    _rate(t, own, entering)
    _rate(t, own, leaving)
    if is_stale:
        _start_framework(t, own)


@helper
def _start_framework(t: Tableau, own: PrimalPivots) -> None:
    for j in range(t.size):
        own.weights[j], own.is_reference[j] = 1.0, t.directions[j] != NEITHER
        _rate(t, own, j)
    t.lu.work.effort += t.size
