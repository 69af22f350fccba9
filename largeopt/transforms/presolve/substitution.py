"""Eliminating variables by solving equations for them.

Any variable of a doubleton equation, which has two entries, can be eliminated: its bounds move to
the other variable. In a longer equation the variable must be free or implied free, and the matrix
must not gain entries. `substitution_kernels` does the work.
"""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, assemble
from largeopt.core.result import Point
from largeopt.linalg.vectors import dot
from largeopt.runtime.jit import INDEX, Mask
from largeopt.transforms.base import Transform, expanded_basis
from largeopt.transforms.presolve import substitution_kernels as kernels
from largeopt.transforms.presolve.implied_bounds import Activities
from largeopt.transforms.presolve.linked_matrix import compressed, linked
from largeopt.transforms.presolve.tuning import TUNING


def substitute_variables(problem: Problem) -> Transform | None:
    """The transform that eliminates variables, or None if too few can be."""
    data, tuning = problem.functions, TUNING.substitution
    assert isinstance(data, Quadratic)
    min_count = tuning.min_row_share * problem.shape[0]
    equations = np.flatnonzero(problem.row_lower == problem.row_upper)
    if equations.size <= min_count:
        return None
    # Sorting 16-bit numbers takes linear time, and the order of very long rows does not matter.
    lengths = np.minimum(data.A.pattern.lengths[equations], 2**15 - 1).astype(np.int16)
    shortest_first = equations[np.argsort(lengths, kind="stable")]

    state = _initial_state(problem, data)
    records = np.zeros((equations.size + 1, kernels.RECORD_SIZE), INDEX)
    stack = kernels.Stack(records, *np.empty((2, state.matrix.values.size), INDEX))
    count = kernels.eliminate_all(state, shortest_first, tuning.rules, stack)
    if count <= min_count:
        return None
    return _Substitution(problem, state, stack._replace(records=records[: count + 1]))


def _initial_state(problem: Problem, data: Quadratic) -> kernels.State:
    (m, n), tuning, entries = problem.shape, TUNING.substitution, data.A.pattern.size
    limits = np.empty((m + n, 2))
    limits[:m, 0], limits[:m, 1] = problem.row_lower, problem.row_upper
    limits[m:, 0], limits[m:, 1] = problem.lower, problem.upper
    # Eliminating a variable of the quadratic term would fill Q.
    is_eligible = np.ones(m + n, bool)
    is_eligible[m:][data.Q.pattern.rows] = False
    is_eligible[m:][data.Q.pattern.indices] = False
    capacity = min(tuning.capacity_per_entry * entries, np.iinfo(INDEX).max)
    return kernels.State(
        matrix=linked(data.A, capacity),
        limits=limits,
        costs=np.append(np.zeros(m), data.c),
        activities=Activities(np.zeros((m, 2)), np.zeros((m, 2), INDEX)),
        growth=np.ones(m + n),
        shifted=np.zeros(m),
        is_eligible=is_eligible,
        is_pending=np.ones(m, bool),
        work=np.array([tuning.work_per_entry * entries], np.int64),
    )


class _Substitution(Transform):
    """The problem without the pivots' rows and columns."""

    keeps_bases = False

    def __init__(self, problem: Problem, state: kernels.State, stack: kernels.Stack) -> None:
        data, m, records = problem.functions, problem.shape[0], stack.records
        assert isinstance(data, Quadratic)
        # Only what postsolve reads is kept, since the linked matrix is several times as large.
        rows, columns = records[1:, kernels.PIVOT_ROW], records[1:, kernels.PIVOT_COLUMN]
        saved = slice(records[-1, kernels.COLUMN_END])
        self._history = kernels.History(
            records=records.copy(),
            pivots=state.matrix.values[records[1:, kernels.PIVOT]],
            sides=state.limits[rows, 0],
            costs=state.costs[columns],
            lines=stack.lines[saved].copy(),
            values=state.matrix.values[stack.entries[saved]],
        )
        is_kept = np.ones(state.costs.size, bool)
        is_kept[rows] = is_kept[columns] = False
        self._kept_rows, self._kept_columns = is_kept[:m], is_kept[m:]

        history, kept_rows, kept_columns = self._history, self._kept_rows, self._kept_columns
        functions = Quadratic(
            Q=data.Q.restricted(kept_columns, kept_columns),
            c=state.costs[m:][kept_columns],
            A=compressed(state.matrix, kept_rows, kept_columns),
            offset=data.offset + dot(history.costs, history.sides / history.pivots),
        )
        lower, upper = (state.limits[m:, end][kept_columns] for end in range(2))
        row_lower, row_upper = (state.limits[:m, end][kept_rows] for end in range(2))
        self.problem = assemble(functions, lower, upper, row_lower, row_upper)

    def undo(self, point: Point) -> Point:
        m = self._kept_rows.size
        primal, dual = np.zeros((2, m + self._kept_columns.size))
        primal[m:][self._kept_columns] = point.x
        dual[:m][self._kept_rows] = point.y
        dual[m:][self._kept_columns] = point.z
        kernels.postsolve(self._history, primal, dual)
        return Point(primal[m:], dual[:m], dual[m:])

    def undo_basis(self, is_basic: Mask) -> Mask:
        """Each eliminated variable is basic, in the place of its equation."""
        is_pivot = ~np.append(self._kept_columns, self._kept_rows)
        return expanded_basis(is_basic, self._kept_columns, self._kept_rows) ^ is_pivot
