"""Removing the fixed variables, whose bounds leave no interior for a method to work in."""

import numpy as np

from largeopt.core.functions import Functions, Quadratic
from largeopt.core.problem import Problem, assemble
from largeopt.core.restriction import Restricted
from largeopt.core.result import Point
from largeopt.linalg.vectors import any_of
from largeopt.runtime.jit import Floats, Mask
from largeopt.transforms.base import Transform, expanded_basis
from largeopt.transforms.cancellation import difference_or_zero
from largeopt.transforms.tuning import TUNING


def has_no_interior(problem: Problem) -> Mask:
    """For each variable, whether its bounds are equal up to rounding."""
    width = problem.upper - problem.lower
    return np.isfinite(width) & (width <= TUNING.max_fixed_width * np.abs(problem.lower))


def without_fixed(problem: Problem) -> Transform | None:
    """The transform that holds each fixed variable at its lower bound, or None if there is none."""
    fixed = has_no_interior(problem)
    return _WithoutFixed(problem, kept=~fixed) if any_of(fixed) else None


def restricted_quadratic(data: Quadratic, rows: Mask, columns: Mask, x: Floats) -> Quadratic:
    """The chosen rows and columns of an LP or QP, with the other variables fixed at `x`.

    The objective absorbs the fixed variables in its linear and constant terms. The rows have no
    constant term, so the caller must subtract the fixed variables' contribution from their sides.
    """
    fixed_x = np.where(columns, 0.0, x)
    Q = data.Q.restricted(columns, columns)
    A = data.A.restricted(rows, columns)
    gradient, _ = data.derivatives(fixed_x)
    offset, _ = data.values(fixed_x)
    return Quadratic(Q, gradient[columns], A, offset)


class _WithoutFixed(Transform):
    """The problem in the `kept` variables alone.

    `undo` leaves the dual of a fixed variable at zero. Its true value is the reduced cost, which
    the driver's verification fills in.
    """

    def __init__(self, problem: Problem, kept: Mask) -> None:
        self._kept = kept
        self._fixed_x = np.where(kept, 0.0, problem.lower)
        original = problem.functions
        row_lower, row_upper = problem.row_lower, problem.row_upper
        functions: Functions
        if isinstance(original, Quadratic):
            all_rows = np.ones(problem.shape[0], bool)
            functions = restricted_quadratic(original, all_rows, kept, self._fixed_x)
            contribution = original.A.times(self._fixed_x)
            magnitude = abs(original.A).times(np.abs(self._fixed_x))
            row_lower = difference_or_zero(row_lower, contribution, magnitude)
            row_upper = difference_or_zero(row_upper, contribution, magnitude)
        else:
            functions = Restricted(original, kept, self._fixed_x)
        self.problem = assemble(
            functions,
            problem.lower[kept],
            problem.upper[kept],
            row_lower,
            row_upper,
            x0=None if problem.x0 is None else problem.x0[kept],
            y0=problem.y0,
        )

    def undo(self, point: Point) -> Point:
        x = self._fixed_x.copy()
        x[self._kept] = point.x
        z = np.zeros(self._kept.size)
        z[self._kept] = point.z
        return Point(x, point.y, z)

    def apply(self, point: Point) -> Point:
        return Point(point.x[self._kept], point.y, point.z[self._kept])

    def undo_basis(self, is_basic: Mask) -> Mask:
        return expanded_basis(is_basic, self._kept, np.ones(self.problem.shape[0], bool))

    def apply_basis(self, is_basic: Mask) -> Mask:
        return np.delete(is_basic, np.flatnonzero(~self._kept))
