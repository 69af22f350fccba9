"""From an optimal point to an optimal basis, by the pushes of Megiddo (1991).

At a complementary point, each variable is at a bound or has a reduced cost of zero. A basis is
optimal if the nonbasic variables have the first property and the basic ones the second. Crossover
starts from a basis with as many variables between their bounds as can be found. A *dual push* then
takes a basic variable's reduced cost to zero, and a *primal push* takes a nonbasic variable to a
bound. If another variable stops a push, the two change places. No push changes the objective, and
each settles one variable for good. See also Bixby and Saltzman (1994).
"""

from collections.abc import Iterator

import numpy as np

from largeopt.core.result import Point
from largeopt.linalg.lu import factors
from largeopt.linalg.lu.factorization import independent_columns
from largeopt.methods.simplex import pivoting
from largeopt.methods.simplex.merits import NONE
from largeopt.methods.simplex.pivoting import FINISHED, INACCURATE, PAUSED
from largeopt.methods.simplex.ratio_tests import (
    Breakpoints,
    dual_ratio_test,
    primal_ratio_test,
    room_to_bound,
)
from largeopt.methods.simplex.tableau import DEAD, EITHER, Tableau
from largeopt.methods.simplex.tuning import TUNING
from largeopt.runtime.jit import INDEX, Floats, Ints, Mask, helper, kernel
from largeopt.runtime.structs import Struct


class _Queue(Struct):
    """The variables to push, of which the first `done` have been."""

    variables: Ints
    count: int
    done: int

    def __init__(self, variables: Ints) -> None:
        self.variables, self.count = variables.astype(INDEX), variables.size


def start_at_point(t: Tableau, point: Point, is_basic: Mask | None) -> None:
    """Make the point complementary, and factorize `is_basic`, or else a basis that suits it."""
    t.x = np.append(point.x, t.matrix.times(np.append(point.x, np.zeros(t.m))))
    t.x, t.z = t.x.clip(t.lower, t.upper), np.append(point.z, point.y)
    bounds = t.favoured_bounds()
    distances = np.abs(t.x - bounds)
    has_bound = np.where(t.z >= 0, t.lower, t.upper) == bounds
    is_active = (has_bound & (distances <= np.abs(t.z))) | (t.lower == t.upper)
    nearest = t.nearest_bounds()
    clearances = np.minimum(t.x - t.lower, t.upper - t.x)
    is_near = clearances < t.primal_tolerance
    t.x = np.where(is_active, bounds, np.where(is_near, nearest, t.x))
    t.z = np.where(is_active & (np.abs(t.z) > t.dual_tolerance), t.z, 0.0)
    if is_basic is None:
        is_basic = _crash_basis(t, is_clear=~(is_active | is_near))
    t.set_basis(np.flatnonzero(is_basic))


def _crash_basis(t: Tableau, is_clear: Mask) -> Mask:
    """Independent variables that are clear of their bounds, and logical ones for the other rows."""
    is_open_row = ~is_clear[t.n :]
    is_candidate = np.append(is_clear[: t.n], np.zeros(t.m, bool))
    candidates = t.matrix.restricted(is_open_row, is_candidate)
    rows, columns = independent_columns(
        candidates, TUNING.crash_threshold, TUNING.min_crash_pivot, t.clock
    )
    is_basic = np.arange(t.size) >= t.n
    is_basic[t.n + np.flatnonzero(is_open_row)[rows]] = False
    is_basic[np.flatnonzero(is_candidate)[columns]] = True
    return is_basic


def dual_pushes(t: Tableau) -> Iterator[int]:
    """Push all basic variables' reduced costs to zero. Yield the reason for each pause."""
    queue, breakpoints = _Queue(np.flatnonzero(t.is_basic & (t.z != 0))), Breakpoints(t.size)
    slots = np.empty(t.size, INDEX)
    while (reason := _push_duals(t, queue, breakpoints, slots)) != FINISHED:
        yield reason


def primal_pushes(t: Tableau) -> Iterator[int]:
    """Push all nonbasic variables to a bound, or free ones to zero. Yield as `dual_pushes` does."""
    targets = t.nearest_bounds()
    queue = _Queue(np.flatnonzero((t.directions == EITHER) & (t.x != targets)))
    while (reason := _push_values(t, queue, targets)) != FINISHED:
        yield reason


@kernel
def _push_duals(t: Tableau, queue: _Queue, breakpoints: Breakpoints, slots: Ints) -> int:
    for k in range(queue.done, queue.count):
        slots[queue.variables[k]] = DEAD
    for slot in range(t.lu.slots):
        if t.basic[slot] != DEAD:
            slots[t.basic[slot]] = slot
    while not pivoting.must_pause(t):
        if queue.done == queue.count:
            return FINISHED
        slot = slots[queue.variables[queue.done]]
        if slot != DEAD and not _push_dual(t, slot, breakpoints) and t.lu.slots > t.lu.size:
            return INACCURATE
        queue.done += 1
    return PAUSED


@helper
def _push_dual(t: Tableau, slot: int, breakpoints: Breakpoints) -> bool:
    """Return false, and change nothing, if the pivot is inaccurate."""
    variable = t.basic[slot]
    z = t.z[variable]
    pivoting.compute_inverse_row(t, slot)
    pivoting.compute_pivot_row(t)
    position = dual_ratio_test(t, breakpoints, np.sign(z), 0.0, abs(z))
    if position == NONE:
        pivoting.move_duals(t, z)
        t.z[variable] = 0.0
        return True
    entering = t.pivot_row.index[position]
    pivoting.compute_spike(t, entering)
    pivot = factors.pivot_of_update(t.lu)
    if not pivoting.pivots_agree(t, pivot, t.pivot_row.value[position]):
        return False
    step = np.sign(z) * max(breakpoints.chosen_length, 0.0)
    pivoting.move_duals(t, step)
    t.z[variable] -= step
    pivoting.exchange(t, slot, entering, pivot, z > 0.0)
    return True


@kernel
def _push_values(t: Tableau, queue: _Queue, targets: Floats) -> int:
    while not pivoting.must_pause(t):
        if queue.done == queue.count:
            return FINISHED
        variable = queue.variables[queue.done]
        is_due = t.directions[variable] == EITHER
        if is_due and not _push_value(t, variable, targets[variable]) and t.lu.slots > t.lu.size:
            return INACCURATE
        queue.done += 1
    return PAUSED


@helper
def _push_value(t: Tableau, variable: int, target: float) -> bool:
    """Return false, and change nothing, if the pivot is inaccurate."""
    distance = target - t.x[variable]
    sign = np.sign(distance)
    pivoting.compute_column(t, variable)
    position = primal_ratio_test(t, sign, abs(distance))
    if position == NONE:
        pivoting.move_basic_values(t, distance)
        t.x[variable] = target
        if target == t.lower[variable] or target == t.upper[variable]:
            pivoting.put_at_bound(t, variable, target == t.lower[variable])
        return True
    slot = t.column.index[position]
    pivoting.compute_eta(t, slot)
    pivot = factors.pivot_of_update(t.lu)
    if not pivoting.pivots_agree(t, pivot, t.column.value[position]):
        return False
    step = sign * max(room_to_bound(t, slot, sign * pivot), 0.0) / abs(pivot)
    pivoting.move_basic_values(t, step)
    t.x[variable] += step
    pivoting.exchange(t, slot, variable, pivot, sign * pivot > 0.0)
    return True
