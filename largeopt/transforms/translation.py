"""Moving the origin: the original x is the new x plus `origin`.

If the solution is far from zero, most digits of x go to its offset. With the origin nearby they go
to the part that is still unknown. The duals do not change.
"""

from dataclasses import dataclass

import numpy as np

from largeopt.core.functions import Functions, Quadratic
from largeopt.core.problem import Problem, assemble
from largeopt.core.result import Point
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import any_of
from largeopt.runtime.jit import Floats
from largeopt.transforms.base import Transform
from largeopt.transforms.cancellation import difference_or_zero


def translation(problem: Problem, origin: Floats) -> Transform | None:
    """The transform that moves the origin to `origin`, or None if that is zero."""
    return _Translation(problem, origin) if any_of(origin) else None


class _Translation(Transform):
    """An LP or QP gets new data and so keeps its type. Other functions are wrapped."""

    def __init__(self, problem: Problem, origin: Floats) -> None:
        self._origin = origin
        # A free variable that is not basic must be zero.
        self.keeps_bases = not origin[np.isinf(problem.lower) & np.isinf(problem.upper)].any()
        original = problem.functions
        row_lower, row_upper = problem.row_lower, problem.row_upper
        functions: Functions
        if isinstance(original, Quadratic):
            offset, rows_at_origin = original.values(origin)
            row_magnitude = abs(original.A).times(np.abs(origin))
            row_lower = difference_or_zero(row_lower, rows_at_origin, row_magnitude)
            row_upper = difference_or_zero(row_upper, rows_at_origin, row_magnitude)
            # The new linear cost is the gradient at the origin, c + Q origin.
            Q_origin = original.Q.symmetric_times(origin)
            cost_magnitude = abs(original.Q).symmetric_times(np.abs(origin))
            c = difference_or_zero(original.c, -Q_origin, cost_magnitude)
            functions = Quadratic(original.Q, c, original.A, offset)
        else:
            functions = _TranslatedFunctions(original, origin)
        self.problem = assemble(
            functions,
            problem.lower - origin,
            problem.upper - origin,
            row_lower,
            row_upper,
            x0=None if problem.x0 is None else problem.x0 - origin,
            y0=problem.y0,
        )

    def undo(self, point: Point) -> Point:
        return point._replace(x=point.x + self._origin)

    def apply(self, point: Point) -> Point:
        return point._replace(x=point.x - self._origin)


@dataclass(frozen=True)
class _TranslatedFunctions:
    """The functions `inner`, evaluated at x + `origin`."""

    inner: Functions
    origin: Floats

    def values(self, x: Floats) -> tuple[float, Floats]:
        return self.inner.values(x + self.origin)

    def derivatives(self, x: Floats) -> tuple[Floats, Matrix]:
        return self.inner.derivatives(x + self.origin)

    def hessian(self, x: Floats, weights: Floats, objective_weight: float) -> Matrix:
        return self.inner.hessian(x + self.origin, weights, objective_weight)
