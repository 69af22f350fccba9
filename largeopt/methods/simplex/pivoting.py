"""The steps of a pivot that the dual method, the primal method and crossover have in common."""

from largeopt.linalg.lu import factors
from largeopt.linalg.lu.sparse_vectors import add
from largeopt.methods.simplex.pricing import price, set_priced
from largeopt.methods.simplex.tableau import DEAD, DOWN, NEITHER, UP, Tableau
from largeopt.methods.simplex.tuning import TUNING
from largeopt.runtime.jit import codes, helper

# A kernel returns one of these: it has nothing left to do, it has found a ray, it needs new factors
# or has reached its limit of pivots, or the factors have proved inaccurate.
FINISHED, RAY, PAUSED, INACCURATE = codes(4)


@helper
def must_pause(t: Tableau) -> bool:
    is_due = t.lu.work.effort > t.max_effort
    return is_due or t.pivots >= t.max_pivots or factors.is_spent(t.lu)


@helper
def min_pivot(t: Tableau) -> float:
    """The least entry that a ratio test looks at."""
    return t.min_fresh_pivot if t.lu.slots == t.lu.size else TUNING.min_pivot


@helper
def pivots_agree(t: Tableau, first: float, second: float) -> bool:
    """Whether two computations of one pivot are close enough for it to be taken."""
    share = TUNING.fresh_pivot_error if t.lu.slots == t.lu.size else TUNING.pivot_error
    return abs(first - second) <= share * abs(first)


@helper
def add_column(t: Tableau, variable: int, multiple: float) -> None:
    """Add a multiple of a variable's column to the right-hand side of the next solve."""
    columns = t.rows.columns
    for k in range(columns.start[variable], columns.start[variable + 1]):
        add(t.lu.work, t.lu.slot_of_row[columns.index[k]], multiple * columns.value[k])


@helper
def compute_spike(t: Tableau, entering: int) -> None:
    """Make the half of the solve for `column` that an update needs."""
    add_column(t, entering, 1.0)
    factors.solve_for_spike(t.lu)


@helper
def compute_column(t: Tableau, entering: int) -> None:
    compute_spike(t, entering)
    factors.finish_column(t.lu, t.column)


@helper
def compute_eta(t: Tableau, slot: int) -> None:
    """Make the half of the solve for `inverse_row` that an update needs."""
    add(t.lu.work, slot, 1.0)
    factors.solve_for_eta(t.lu)


@helper
def compute_inverse_row(t: Tableau, slot: int) -> None:
    compute_eta(t, slot)
    factors.finish_row(t.lu, t.inverse_row)


@helper
def compute_pivot_row(t: Tableau) -> None:
    t.lu.work.effort += price(t.rows, t.inverse_row, t.lu.row_of_slot, t.pivot_row)


@helper
def move_duals(t: Tableau, step: float) -> None:
    """Add `step` times `inverse_row` to y. The caller updates the leaving variable's z."""
    row = t.pivot_row
    if step != 0.0:
        for k in range(row.count):
            t.z[row.index[k]] -= step * row.value[k]


@helper
def move_basic_values(t: Tableau, step: float) -> None:
    """Follow a step of the variable whose `column` has been computed."""
    column = t.column
    for k in range(column.count):
        t.basic_x[column.index[k]] -= step * column.value[k]


@helper
def put_at_bound(t: Tableau, variable: int, is_lower: bool) -> None:
    """Make a variable nonbasic at one of its bounds."""
    t.x[variable] = t.lower[variable] if is_lower else t.upper[variable]
    is_movable = t.lower[variable] < t.upper[variable]
    t.directions[variable] = (UP if is_lower else DOWN) if is_movable else NEITHER
    set_priced(t.rows, variable, is_movable)


@helper
def exchange(t: Tableau, slot: int, entering: int, pivot: float, leaves_at_lower: bool) -> int:
    """Let `entering`, at its value in x, replace the variable in `slot`. Return its new slot."""
    new = t.lu.slots
    factors.update(t.lu, slot, pivot)
    put_at_bound(t, t.basic[slot], leaves_at_lower)
    t.directions[entering], t.z[entering] = NEITHER, 0.0
    set_priced(t.rows, entering, False)
    t.basic[slot], t.basic[new] = DEAD, entering
    t.basic_x[new], t.weights[new] = t.x[entering], 1.0
    t.basic_lower[new], t.basic_upper[new] = t.lower[entering], t.upper[entering]
    t.pivots += 1
    return new
