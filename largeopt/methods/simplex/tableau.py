"""An LP at a basis, in the form `minimize c'x` subject to `[A, -I] x = 0` and bounds on x.

The last m variables are the *logical* ones, and equal the rows. So the reduced cost of each is its
row's dual. A nonbasic variable has a *direction* in which it may move. It is UP at its lower bound,
DOWN at its upper one, and EITHER if it is free or lies between its bounds. That of a fixed or a
basic variable is NEITHER. The basis is optimal if the basic variables are within their bounds, and
no reduced cost makes a move in its variable's direction pay.

The basic variables are kept by the slots of the factors. `pivoting` has the kernels' part.
"""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.core.result import Point
from largeopt.linalg.lu.factorization import BasisFactorizer
from largeopt.linalg.lu.factors import Factors
from largeopt.linalg.lu.sparse_vectors import Packed
from largeopt.linalg.sparse import Matrix, Pattern
from largeopt.linalg.vectors import dot
from largeopt.methods.simplex.pricing import PricedRows, set_priced
from largeopt.methods.simplex.tuning import TUNING
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import INDEX, Floats, Ints, Mask, kernel
from largeopt.runtime.structs import Struct

DOWN, NEITHER, UP, EITHER = -1, 0, 1, 2
DEAD = -1  # This stands for the variable of a slot that is not in use.


class Tableau(Struct):
    """The state that the dual and primal methods and crossover share. `set_basis` starts it."""

    size: int
    rows: PricedRows
    lu: Factors

    # These have an entry for each variable. The costs and bounds may be perturbed or shifted. While
    # a kernel pivots, x is out of date for the basic variables.
    costs: Floats
    lower: Floats
    upper: Floats
    x: Floats
    z: Floats
    directions: Ints

    # These have an entry for each slot. The weights are those of dual steepest-edge pricing.
    basic: Ints
    basic_x: Floats
    basic_lower: Floats
    basic_upper: Floats
    weights: Floats

    # These belong to the latest pivot: inv(B) times the entering column, the leaving variable's row
    # of inv(B), and that row times the columns that can enter.
    column: Packed
    inverse_row: Packed
    pivot_row: Packed

    primal_tolerance: float
    dual_tolerance: float
    min_fresh_pivot: float
    pivots: int

    # A kernel returns when the pivots or the effort of the solves reach these.
    max_pivots: int
    max_effort: int

    def __init__(self, problem: Problem, clock: Clock) -> None:
        program = problem.functions
        assert isinstance(program, Quadratic)
        self.m, self.n = m, n = problem.shape
        self.size, self.clock = n + m, clock
        self.matrix = _with_logical_columns(program.A.without_zeros())
        self.offset = program.offset
        self.true_costs = np.append(program.c, np.zeros(m))
        self.true_lower = np.append(problem.lower, problem.row_lower)
        self.true_upper = np.maximum(np.append(problem.upper, problem.row_upper), self.true_lower)
        self.costs = self.true_costs.copy()
        self.lower, self.upper = self.true_lower.copy(), self.true_upper.copy()
        self.x, self.z = np.zeros((2, n + m))
        self.directions = np.zeros(n + m, INDEX)

        self.rows = PricedRows(self.matrix)
        self.factorizer = BasisFactorizer(self.matrix.by_columns, clock)
        self.lu = self.factorizer.factors
        slots = self.lu.max_slots
        self.basic = np.full(slots, DEAD, INDEX)
        self.basic_x, self.basic_lower, self.basic_upper = np.zeros((3, slots))
        self.weights = np.ones(slots)
        self.column, self.inverse_row = Packed(slots), Packed(slots)
        self.pivot_row = Packed(n + m)
        self.primal_tolerance, self.dual_tolerance = TUNING.tolerances[0]
        self.min_fresh_pivot = TUNING.min_fresh_pivot

    @property
    def updates(self) -> int:
        """The number of pivots since the factorization."""
        return self.lu.slots - self.m

    @property
    def effort(self) -> int:
        """The work so far, in units of about one entry of a sparse product."""
        overhead = TUNING.pivot_effort + self.m // TUNING.rows_per_pivot_effort
        return self.lu.work.effort + self.pivots * overhead

    @property
    def is_basic(self) -> Mask:
        is_basic = np.zeros(self.size + 1, bool)
        is_basic[self.basic] = True
        return is_basic[:DEAD]

    def point(self) -> Point:
        """A copy of the variables and the duals."""
        return Point(self.x[: self.n].copy(), self.z[self.n :].copy(), self.z[: self.n].copy())

    def objective(self) -> float:
        return dot(self.true_costs, self.x) + self.offset

    def set_basis(self, variables: Ints) -> None:
        """Make these variables basic, and factorize. The others keep their values.

        Only the first m count. If there are fewer, a logical one is repeated, and the factorization
        mends that.
        """
        self.basic[:], self.weights[:], self.lu.slots = DEAD, 1.0, self.m
        self.basic[: self.m] = self.n
        self.basic[: min(self.m, variables.size)] = variables[: self.m]
        self.place(self.x)
        self.refactorize()

    def refactorize(self) -> None:
        """Factorize afresh. A variable that makes the basis singular leaves it, at its value."""
        is_live = self.basic != DEAD
        old, m = self.basic[is_live], self.m
        weights = np.ones(self.size)
        weights[old] = self.weights[is_live]
        new = self.factorizer.factorize(old)
        self.basic[:m], self.basic[m:], self.weights[:m] = new, DEAD, weights[new]
        if self.factorizer.was_singular:
            self.place(self.x)
        self.load_basic_values()

        # The values and the duals are usually recomputed as well.
        effort = self.factorizer.effort + self.matrix.pattern.size + 4 * self.size
        self.lu.work.effort += effort
        self.max_effort = self.lu.work.effort + int(TUNING.solve_effort_share * effort)

    def place(self, x: Floats) -> None:
        """Set the nonbasic variables to x, within their bounds, and so set their directions."""
        _place(self, x, self.is_basic)

    def load_basic_values(self) -> None:
        """Copy the basic variables' values and bounds to their slots."""
        _load_basic_values(self)

    def store_basic_values(self) -> None:
        """Bring x up to date after pivots."""
        _store_basic_values(self)

    def compute_values(self, refinements: int = 0) -> None:
        """Solve for the basic variables."""
        self.basic_x[:] = 0.0
        self.store_basic_values()
        for _ in range(1 + refinements):
            self.basic_x[: self.lu.slots] -= self.lu.solve(self.matrix.times(self.x))
            self.store_basic_values()
        self.load_basic_values()

    def compute_duals(self, refinements: int = 0) -> None:
        """Solve for the reduced costs."""
        self.z = self.reduced_costs(self.costs, refinements)

    def reduced_costs(self, costs: Floats, refinements: int) -> Floats:
        """`costs - [A, -I]'y`, for the y that makes it zero for the basic variables."""
        basic = self.basic[: self.lu.slots]
        y, z = np.zeros(self.m), costs
        for _ in range(1 + refinements):
            y += self.lu.solve_transposed(z[basic])  # The solve passes over the dead slots.
            z = costs - self.matrix.transpose_times(y)
        z[basic[basic != DEAD]] = 0.0
        return z

    def primal_infeasibilities(self) -> Floats:
        """By how much each basic variable is beyond a bound. It may be negative."""
        excess = np.maximum(self.basic_lower - self.basic_x, self.basic_x - self.basic_upper)
        return excess[self.basic != DEAD]

    def primal_infeasibility(self) -> float:
        return float(self.primal_infeasibilities().max(initial=0.0))

    def dual_infeasibilities(self) -> Floats:
        """What a unit step in its direction would gain for each variable. It may be negative."""
        return np.where(self.directions == EITHER, np.abs(self.z), -self.directions * self.z)

    def dual_infeasibility(self) -> float:
        return float(self.dual_infeasibilities().max(initial=0.0))

    def nearest_bounds(self) -> Floats:
        """For each variable the bound that is nearest to x, or zero if it has none."""
        bounds = np.where(self.x - self.lower <= self.upper - self.x, self.lower, self.upper)
        return np.where(np.isfinite(bounds), bounds, 0.0)

    def favoured_bounds(self) -> Floats:
        """The bounds that the reduced costs favour where those are finite, or else the nearest."""
        bounds = np.where(self.z >= 0, self.lower, self.upper)
        return np.where(np.isfinite(bounds), bounds, self.nearest_bounds())

    def widen_bounds_to_value(self, j: int) -> None:
        """Accept a basic variable's value from now on, with a margin for its rounding."""
        low, high = self.x[j] - self.primal_tolerance, self.x[j] + self.primal_tolerance
        for lower, upper in ((self.lower, self.upper), (self.true_lower, self.true_upper)):
            lower[j], upper[j] = min(lower[j], low), max(upper[j], high)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Change the bounds. A variable that was at one of them moves with it."""
        self.lower, self.upper = lower.copy(), upper.copy()
        x = np.where(self.directions == UP, lower, np.where(self.directions == DOWN, upper, self.x))
        self.place(np.where(np.isfinite(x), x, 0.0))
        self.load_basic_values()


def _with_logical_columns(A: Matrix) -> Matrix:
    """The matrix [A, -I]."""
    (m, n), pattern = A.pattern.shape, A.pattern
    ends = pattern.indptr[1:]
    indptr = pattern.indptr + np.arange(m + 1, dtype=INDEX)
    indices = np.insert(pattern.indices, ends, np.arange(n, n + m, dtype=INDEX))
    return Matrix(Pattern((m, n + m), indptr, indices), np.insert(A.values, ends, -1.0))


@kernel
def _place(t: Tableau, x: Floats, is_basic: Mask) -> None:
    for j in range(t.size):
        direction = NEITHER
        if not is_basic[j]:
            value = t.x[j] = min(max(x[j], t.lower[j]), t.upper[j])
            if t.lower[j] < t.upper[j]:
                direction = UP if value == t.lower[j] else DOWN if value == t.upper[j] else EITHER
        t.directions[j] = direction
        set_priced(t.rows, j, direction != NEITHER)


@kernel
def _load_basic_values(t: Tableau) -> None:
    for slot in range(t.lu.slots):
        j = t.basic[slot]
        if j != DEAD:
            t.basic_x[slot], t.basic_lower[slot] = t.x[j], t.lower[j]
            t.basic_upper[slot] = t.upper[j]


@kernel
def _store_basic_values(t: Tableau) -> None:
    for slot in range(t.lu.slots):
        if t.basic[slot] != DEAD:
            t.x[t.basic[slot]] = t.basic_x[slot]
