"""The reductions that only remove rows and columns, and so never change an entry of the matrix.

Four kinds of row are removed:

- An *empty* or *redundant* row holds for every x within the bounds.
- A *singleton* row has one variable left, and becomes a bound on it.
- A *forcing* row can hold only with each of its variables at one bound, and fixes them there.

So are these columns:

- A *fixed* column has equal bounds.
- An *empty* or *dominated* column can move in the direction that its cost favours without
  endangering any row, so it is fixed at its bound in that direction.
- A *slack* column is a singleton: it has one entry left. If it has no cost, its row's sides widen
  by the range of its term. If it has a cost it must be implied free. Its row's dual is then known
  to be cost / entry, and the row's other costs are reduced by that multiple of the row.

A fixed column stays in its rows' sums, between equal bounds, until the reduced problem is built.
Each reduction pushes a record on a stack, which postsolve reads backwards. `removal_kernels` does
that work.
"""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, assemble
from largeopt.core.result import Point
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.jit import INDEX, Mask
from largeopt.transforms.base import Transform, expanded_basis
from largeopt.transforms.cancellation import difference_or_zero
from largeopt.transforms.fixing import restricted_quadratic
from largeopt.transforms.presolve import removal_kernels as kernels
from largeopt.transforms.presolve.tuning import TUNING


def remove_rows_and_columns(problem: Problem) -> Transform | None:
    """The transform that applies these reductions, or None if none of them applies."""
    removal = _Removal(problem)
    return removal if removal.problem.shape != problem.shape else None


def _compressed(matrix: Matrix) -> kernels.Compressed:
    return kernels.Compressed(*matrix.arrays)


class _Removal(Transform):
    """The problem that is left when no more of these reductions apply."""

    keeps_bases = False

    def __init__(self, problem: Problem) -> None:
        data = problem.functions
        assert isinstance(data, Quadratic)
        m, n = problem.shape
        self._data = data
        self._by_row = _compressed(data.A)
        self._by_column = _compressed(data.A.by_columns)
        self._state = kernels.State(
            bounds=np.column_stack([problem.lower, problem.upper]),
            sides=np.column_stack([problem.row_lower, problem.row_upper]),
            row_is_kept=np.ones(m, bool),
            column_status=np.full(n, kernels.KEPT, INDEX),
            row_is_pending=np.ones(m, bool),
            column_is_pending=np.ones(n, bool),
        )
        # Each record removes a row or a column, so there are at most m + n.
        self._stack = kernels.Stack(
            indices=np.empty((m + n, 3), INDEX),
            numbers=np.empty((m + n, 3)),
            size=np.zeros(1, np.int64),
        )
        # Removing a slack column with a cost changes the other costs, and settles part of its row's
        # dual. Postsolve adds that part to the dual of the reduced problem.
        self._costs = data.c.copy()
        self._dual_offsets = np.zeros(m)
        self._sweep()

        status = self._state.column_status
        self._kept_columns = status == kernels.KEPT
        self._fixed_x = np.where(status == kernels.FIXED, self._state.bounds[:, 0], 0.0)
        is_unchanged = self._state.row_is_kept.all() and self._stack.size[0] == 0
        self.problem = problem if is_unchanged else self._reduced_problem()

    def _sweep(self) -> None:
        """Examine the rows and the columns in turn, until no reduction has affected any."""
        state, tuning = self._state, TUNING.removal
        # A variable of the quadratic term has no constant cost, so it is never dominated or slack.
        is_quadratic = np.zeros(self._costs.size, bool)
        is_quadratic[self._data.Q.pattern.rows] = True
        is_quadratic[self._data.Q.pattern.indices] = True
        singleton_work = tuning.singleton_work_per_entry * self._by_row.indices.size
        singleton_work += tuning.singleton_work_allowance

        for _ in range(tuning.max_sweeps):
            kernels.sweep_rows(
                self._by_row, self._by_column, state, self._stack, TUNING.bound_tolerance
            )
            kernels.sweep_columns(
                self._by_row,
                self._by_column,
                state,
                self._stack,
                is_quadratic=is_quadratic,
                costs=self._costs,
                dual_offsets=self._dual_offsets,
                bound_tolerance=TUNING.bound_tolerance,
                cancellation_tolerance=TUNING.cancellation_tolerance,
                min_pivot_share=tuning.min_pivot_share,
                singleton_work=singleton_work,
            )
            if not (state.row_is_pending.any() or state.column_is_pending.any()):
                break

    def _reduced_problem(self) -> Problem:
        """The kept rows and columns, with the fixed columns moved into the sides and the costs."""
        data, state = self._data, self._state
        kept_rows, kept_columns = state.row_is_kept, self._kept_columns

        # Subtracting dual * row from the costs lowered the objective by dual * side.
        size = self._stack.size[0]
        slack_records = self._stack.numbers[:size][self._stack.indices[:size, 0] == kernels.SLACK]
        active_sides, _, duals = slack_records[slack_records[:, 2] != 0].T
        offset = data.offset + (duals * active_sides).sum()
        with_new_costs = Quadratic(data.Q, self._costs, data.A, offset)
        functions = restricted_quadratic(with_new_costs, kept_rows, kept_columns, self._fixed_x)

        contribution = data.A.times(self._fixed_x)
        magnitude = abs(data.A).times(np.abs(self._fixed_x))
        sides = difference_or_zero(state.sides, contribution[:, None], magnitude[:, None])
        lower, upper = np.ascontiguousarray(state.bounds[kept_columns].T)
        row_lower, row_upper = np.ascontiguousarray(sides[kept_rows].T)
        return assemble(functions, lower, upper, row_lower, row_upper)

    def undo(self, point: Point) -> Point:
        x = self._fixed_x.copy()
        x[self._kept_columns] = point.x
        y = self._dual_offsets.copy()
        y[self._state.row_is_kept] += point.y
        z = np.zeros(x.size)
        z[self._kept_columns] = point.z
        # Only the slack columns are still missing from x. They are not in Q, so this gradient is
        # already the final one.
        gradient, _ = self._data.derivatives(x)
        kernels.postsolve(
            self._by_row, self._by_column, self._stack, self._state.bounds, gradient, x, y, z
        )
        return Point(x, y, z)

    def undo_basis(self, is_basic: Mask) -> Mask:
        return expanded_basis(is_basic, self._kept_columns, self._state.row_is_kept)
