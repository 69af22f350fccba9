"""The two LPs whose solutions certify that an LP or convex QP is infeasible or unbounded.

Each is feasible and bounded by construction, so a method can solve it even where it failed on the
original problem. Both are built on the equilibrated problem.
"""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, assemble
from largeopt.core.result import Point
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.jit import Floats, Ints
from largeopt.transforms.base import Transform
from largeopt.transforms.equilibration import equilibrate


def elastic_columns(problem: Problem) -> tuple[Ints, Floats]:
    """The row and the coefficient of one elastic variable for each finite side of each row.

    The coefficient is 1 for a lower side and -1 for an upper one, so that a nonnegative elastic
    variable can make up for a violation of that side.
    """
    sides = np.column_stack([problem.row_lower, problem.row_upper])
    rows, which_side = np.nonzero(np.isfinite(sides))
    return rows, np.where(which_side == 0, 1.0, -1.0)


class ElasticProblem(Transform):
    """The LP that minimizes the sum of the rows' violations, within the bounds:

        minimize sum(e)  subject to  row_lower <= A x + E e <= row_upper,  e >= 0.

    If its optimum is positive, its row duals are a certificate of infeasibility by Farkas's lemma.
    `near` is a point to put the origin at, as in `equilibrate`.
    """

    def __init__(self, problem: Problem, near: Point | None) -> None:
        self._equilibration = equilibrate(problem, near)
        scaled = self._equilibration.problem
        data = scaled.functions
        assert isinstance(data, Quadratic)
        m, n = scaled.shape
        self._n = n

        elastic_rows, signs = elastic_columns(scaled)
        count = elastic_rows.size
        A = Matrix.of_entries(
            (m, n + count),
            np.append(data.A.pattern.rows, elastic_rows),
            np.append(data.A.pattern.indices, n + np.arange(count)),
            np.append(data.A.values, signs),
            data.A.pattern.border,
        )
        cost = np.append(np.zeros(n), np.ones(count))
        self.problem = assemble(
            _linear_functions(cost, A),
            np.append(scaled.lower, np.zeros(count)),
            np.append(scaled.upper, np.full(count, np.inf)),
            scaled.row_lower,
            scaled.row_upper,
        )

    def undo(self, point: Point) -> Point:
        return self._equilibration.undo(Point(point.x[: self._n], point.y, point.z[: self._n]))


class RecessionProblem(Transform):
    """The LP that finds the best direction d in the feasible set's recession cone:

        minimize c'd  subject to  Q d = 0,  -1 <= d <= 1,

    where d moves no row towards a finite side and no variable towards a finite bound. If its
    optimum is negative, the objective improves without limit along d from any feasible point.
    """

    def __init__(self, problem: Problem) -> None:
        self._equilibration = equilibrate(problem)
        scaled = self._equilibration.problem
        data = scaled.functions
        assert isinstance(data, Quadratic)
        m, n = scaled.shape
        self._m = m

        # The rows of Q that are not empty become equalities below the rows of A.
        Q = data.Q.mirrored()
        lengths = Matrix(Q.pattern, np.ones(Q.pattern.size)).times(np.ones(n))
        Q = Q.restricted(Q.for_rows(lengths > 0), np.ones(n, bool))
        zeros = np.zeros(Q.pattern.shape[0])
        border = data.A.pattern.border
        if border and Q.pattern.border:
            border = border._replace(rows=np.append(border.rows, m + Q.pattern.border.rows))
        A = Matrix.of_entries(
            (m + zeros.size, n),
            np.append(data.A.pattern.rows, m + Q.pattern.rows),
            np.append(data.A.pattern.indices, Q.pattern.indices),
            np.append(data.A.values, Q.values),
            border,
        )
        sense = -1.0 if problem.maximize else 1.0
        self.problem = assemble(
            _linear_functions(sense * data.c, A),
            # A ghost must be fixed if its variable is.
            A.for_columns(np.sign(_zero_if_finite(scaled.lower))),
            A.for_columns(np.sign(_zero_if_finite(scaled.upper))),
            np.append(_zero_if_finite(scaled.row_lower), zeros),
            np.append(_zero_if_finite(scaled.row_upper), zeros),
        )

    def undo(self, point: Point) -> Point:
        """The x of this problem is a direction, so its scaling is undone but not its origin."""
        scaling = self._equilibration.steps[-1]
        return scaling.undo(Point(point.x, point.y[: self._m], point.z))


def _linear_functions(cost: Floats, A: Matrix) -> Quadratic:
    return Quadratic(Matrix.empty(cost.size, cost.size), cost, A)


def _zero_if_finite(limits: Floats) -> Floats:
    """The limits that a recession direction must obey."""
    return np.where(np.isinf(limits), limits, 0.0)
