"""The ratio tests, which find the variable that stops a step of the duals or of the primal values.

Both follow Harris (1973): a step may pass a bound by the tolerance, and of the variables that would
stop it within that margin, the one with the largest pivot is taken. The dual test also passes over
boxed variables for as long as the dual objective rises, since those can change their bound instead
(Koberstein (2005), chapter 3).
"""

import numpy as np

from largeopt.methods.simplex.merits import NONE
from largeopt.methods.simplex.pivoting import min_pivot
from largeopt.methods.simplex.tableau import EITHER, Tableau
from largeopt.methods.simplex.tuning import TUNING
from largeopt.runtime.jit import INDEX, Floats, Ints, helper
from largeopt.runtime.structs import Struct


class Breakpoints(Struct):
    """The `count` entries of the pivot row whose reduced costs a dual step takes through zero.

    Each has its position in that row, the step's `length` there, the magnitude of its `pivot`, and
    the `drop` in the slope of the dual objective. After a test, the variables of the first `passed`
    in `order` change their bounds, if their lengths are at most `chosen_length`.
    """

    position: Ints
    length: Floats
    pivot: Floats
    drop: Floats
    order: Ints
    count: int
    passed: int
    chosen_length: float

    def __init__(self, size: int) -> None:
        self.position, self.order = np.empty((2, size), INDEX)
        self.length, self.pivot, self.drop = np.empty((3, size))


@helper
def _find_breakpoints(t: Tableau, points: Breakpoints, sign: float, slope: float) -> float:
    """List those before the first that ends the step by itself, and return its Harris length."""
    row, least, count, wall = t.pivot_row, min_pivot(t), 0, np.inf
    for k in range(row.count):
        j, entry = row.index[k], sign * row.value[k]
        direction = np.sign(entry) if t.directions[j] == EITHER else t.directions[j]
        pivot, slack = direction * entry, direction * t.z[j]
        if (pivot > least) & (slack <= wall * pivot):
            slack = max(slack, -t.dual_tolerance / 2)
            drop = np.inf if t.directions[j] == EITHER else pivot * (t.upper[j] - t.lower[j])
            points.position[count], points.order[count] = k, count
            points.length[count], points.pivot[count] = slack / pivot, pivot
            points.drop[count] = drop
            count += 1
            if drop >= slope:
                wall = min(wall, (slack + t.dual_tolerance) / pivot)
    points.count = count
    return wall


@helper
def _pass_breakpoints(points: Breakpoints, slope: float) -> int:
    """Put those first that leave the slope positive, and return their number.

    This is Hoare's selection of a weighted median, which takes linear time where sorting would not.
    """
    order, length = points.order, points.length
    begin, end = 0, points.count
    while end - begin > 1:
        splitter, i, j = length[order[(begin + end - 1) // 2]], begin - 1, end
        while True:
            i, j = i + 1, j - 1
            while length[order[i]] < splitter:
                i += 1
            while length[order[j]] > splitter:
                j -= 1
            if i >= j:
                break
            order[i], order[j] = order[j], order[i]
        drop = 0.0
        for k in range(begin, j + 1):
            drop += points.drop[order[k]]
        if drop >= slope:
            end = j + 1
        else:
            begin, slope = j + 1, slope - drop
    return end if end == 0 or points.drop[order[begin]] < slope else begin


@helper
def dual_ratio_test(
    t: Tableau, points: Breakpoints, sign: float, slope: float, max_length: float
) -> int:
    """The entering variable's position in the pivot row, or NONE if none stops the step.

    y moves along `sign` times `inverse_row`, by at most `max_length`. The dual objective first
    rises with `slope`. If that is zero, no variable changes its bound.
    """
    if _find_breakpoints(t, points, sign, slope) >= max_length and max_length < np.inf:
        return NONE
    order, length, pivot = points.order, points.length, points.pivot
    passed = points.passed = _pass_breakpoints(points, slope) if slope > 0.0 else 0
    if passed == points.count:
        return NONE

    reach = np.inf
    for k in range(passed, points.count):
        reach = min(reach, length[order[k]] + t.dual_tolerance / pivot[order[k]])
    chosen, largest = 0, 0.0
    for k in range(passed, points.count):
        if length[order[k]] <= reach and pivot[order[k]] > largest:
            chosen, largest = order[k], pivot[order[k]]

    # If that pivot is small, stop at the last breakpoint before it that has a good one.
    wanted = 0.0
    for k in range(passed):
        wanted = max(wanted, TUNING.small_pivot_share * min(1.0, pivot[order[k]]))
    if largest < wanted:
        longest = -np.inf
        for k in range(passed):
            if pivot[order[k]] >= wanted and length[order[k]] > longest:
                chosen, longest = order[k], length[order[k]]
    points.chosen_length = length[chosen]
    return points.position[chosen]


@helper
def room_to_bound(t: Tableau, slot: int, rate: float) -> float:
    """How far a basic variable is from the bound that it nears as it falls at `rate`."""
    if rate > 0.0:
        return t.basic_x[slot] - t.basic_lower[slot]
    return t.basic_upper[slot] - t.basic_x[slot]


@helper
def primal_ratio_test(t: Tableau, sign: float, max_length: float) -> int:
    """The leaving variable's position in `column`, or NONE if none stops the step.

    The entering variable moves in the direction of `sign`, by at most `max_length`.
    """
    column, least, reach = t.column, min_pivot(t), max_length
    for k in range(column.count):
        pivot = abs(column.value[k])
        room = max(
            room_to_bound(t, column.index[k], sign * column.value[k]), -t.primal_tolerance / 2
        )
        if (pivot > least) & (room + t.primal_tolerance < reach * pivot):
            reach = (room + t.primal_tolerance) / pivot
    if reach == max_length:
        return NONE
    chosen, largest = NONE, least
    for k in range(column.count):
        pivot = abs(column.value[k])
        room = room_to_bound(t, column.index[k], sign * column.value[k])
        if (pivot > largest) & (room <= reach * pivot):
            chosen, largest = k, pivot
    return chosen
