"""Scaling of variables, rows and objective. A negative objective scale turns max into min."""

from dataclasses import dataclass

import numpy as np

from largeopt.core.functions import Functions, Quadratic
from largeopt.core.jit import Floats
from largeopt.core.problem import Problem, assemble
from largeopt.core.result import Point
from largeopt.core.sparse import Matrix
from largeopt.transforms.base import Transform


class Scaling(Transform):
    """The old x is `columns` times the new, and the new rows are `rows` times the old.

    Only a quadratic problem's columns may be scaled. Powers of two leave no rounding error.
    """

    def __init__(
        self, problem: Problem, objective: float, rows: Floats, columns: Floats | None = None
    ) -> None:
        self.objective_scale, self._rows = objective, rows
        self._columns = columns = np.ones(problem.shape[1]) if columns is None else columns
        old = problem.functions
        functions: Functions
        if isinstance(old, Quadratic):
            Q, A = old.Q.scaled(objective * columns, columns), old.A.scaled(rows, columns)
            functions = Quadratic(Q, objective * columns * old.c, A, objective * old.offset)
        else:
            functions = Scaled(old, objective, rows)
        self.problem = assemble(
            functions,
            *(problem.lower / columns, problem.upper / columns),
            *(problem.row_lower * rows, problem.row_upper * rows),
            x0=None if problem.x0 is None else problem.x0 / columns,
            y0=None if problem.y0 is None else problem.y0 * objective / rows,
        )

    def undo(self, point: Point) -> Point:
        x, y, z = point
        scale = self.objective_scale
        return Point(x * self._columns, y * self._rows / scale, z / self._columns / scale)

    def apply(self, point: Point) -> Point:
        x, y, z = point
        scale = self.objective_scale
        return Point(x / self._columns, y / self._rows * scale, z * self._columns * scale)


def minimization(problem: Problem) -> Scaling | None:
    return Scaling(problem, -1.0, np.ones(problem.shape[0])) if problem.maximize else None


def without_objective(problem: Problem) -> Problem:
    return Scaling(problem, 0.0, np.ones(problem.shape[0])).problem


def power_of_two(scale: Floats) -> Floats:
    return np.exp2(np.rint(np.log2(scale)))


@dataclass(frozen=True)
class Scaled:
    inner: Functions
    objective: float
    rows: Floats

    def values(self, x: Floats) -> tuple[float, Floats]:
        f, rows = self.inner.values(x)
        return self.objective * f, self.rows * rows

    def derivatives(self, x: Floats) -> tuple[Floats, Matrix]:
        gradient, J = self.inner.derivatives(x)
        return self.objective * gradient, J.scaled(self.rows, np.ones(x.size))

    def hessian(self, x: Floats, weights: Floats, objective_weight: float) -> Matrix:
        return self.inner.hessian(x, self.rows * weights, self.objective * objective_weight)
