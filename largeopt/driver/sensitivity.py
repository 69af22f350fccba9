"""How a solution moves with a model's parameters p: the optimality conditions, differentiated.

    [ W   J' ] [ dx ]     [ d(grad f - J'y) / dp ]
    [ J   0  ] [-dy ] = - [ dc / dp              ]     for the active rows and the free variables.

An interior point method leaves neither a slack nor its dual at zero. So Newton steps with the same
matrix first settle which is, and show where both are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from largeopt.backends.base import Backend
from largeopt.core.clock import Clock
from largeopt.core.errors import ProblemError
from largeopt.core.functions import hessian_operator
from largeopt.core.jit import Floats, Ints
from largeopt.core.problem import Problem
from largeopt.core.result import Point, Result
from largeopt.core.sparse import Matrix
from largeopt.core.vectors import dot, norm_max
from largeopt.kkt.regularization import Breakdown
from largeopt.kkt.system import KKTSystem, Resources
from largeopt.methods.primal_dual import FREE_ROW

MOST_STEPS, SETTLED = 12, 1e-9  # relative
ZERO = 1e-8  # a smaller slack or dual, relatively
MOVES = 1e-6  # of the largest derivative: a weakly active constraint that moves more is a kink
UNSOLVED = 1e-4  # of a random right-hand side: the matrix is singular


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Derivatives by a parameter. Each has the shape of its quantity, and then the parameter's."""

    objective: Any
    x: Floats
    y: Floats
    z: Floats

    def value(self, variables: Any) -> Any:
        """Of some of the model's variables."""
        indices = variables._variables(len(self.x)) if hasattr(variables, "_variables") else None
        if indices is None:
            raise ProblemError("value() of a sensitivity takes a model's variables")
        return self.x[indices]

    def dual(self, constraint: Any) -> Any:
        """Of the duals of a model's constraint or variables."""
        if not hasattr(constraint, "_dual_in"):
            raise ProblemError("dual() takes what Model.constrain returned, or variables")
        return constraint._dual_in(self.y, self.z)


def sensitivity(
    problem: Problem, backend: Backend | None, threads: int, result: Result, chosen: Ints
) -> Sensitivity:
    """`chosen` holds the parameters' indices, in the shape of the answer."""
    system = _ActiveSystem(problem, Resources(backend, threads, Clock()), result)
    try:
        with np.errstate(all="ignore"):
            system.settle()
            columns = [system.derivatives(index) for index in chosen.ravel()]
    except Breakdown as error:
        raise _degenerate(str(error)) from None
    m, n = problem.shape
    table = np.reshape(columns, (chosen.size, 1 + 2 * n + m)).T.reshape(
        1 + 2 * n + m, *chosen.shape
    )
    return Sensitivity(table[0][()], table[1 : 1 + n], table[1 + n : 1 + n + m], table[1 + n + m :])


def _degenerate(reason: str) -> ProblemError:
    return ProblemError(f"the solution is too degenerate to have a derivative: {reason}")


class _ActiveSystem:
    """It minimizes. Vectors over constraints hold the rows, and then the variables."""

    def __init__(self, problem: Problem, resources: Resources, result: Result) -> None:
        assert problem.parametric is not None
        self._problem, self._parametric = problem, problem.parametric
        self._sense = -1.0 if problem.maximize else 1.0
        self._kkt, self._m = KKTSystem(resources, convex=False), problem.shape[0]
        self._lower = np.append(problem.row_lower, problem.lower)
        self._upper = np.append(problem.row_upper, problem.upper)
        self._point = Point(result.x, self._sense * result.y, self._sense * result.z)

    def _linearize(self) -> None:
        (x, y, z), functions, m = self._point, self._problem.functions, self._m
        gradient, self._J = functions.derivatives(x)
        self._W = functions.hessian(x, -y, self._sense)
        self._times_W = hessian_operator(self._W, x.size)
        self._slopes = self._sense * gradient
        values, duals = np.append(functions.values(x)[1], x), np.append(y, z)
        sizes = np.maximum(1.0, np.append(abs(self._J).times(np.abs(x)), np.abs(x)))
        pulls = duals / max(1.0, norm_max(gradient))
        below, above = (values - self._lower) / sizes, (self._upper - values) / sizes
        equality, at_lower = self._lower == self._upper, (pulls > below) & (below <= above)
        self._active = equality | at_lower | ((-pulls > above) & (above < below))
        self._weak = ~equality & (np.maximum(np.abs(pulls), np.minimum(below, above)) < ZERO)
        self._miss = np.where(
            self._active, np.where(at_lower, self._lower, self._upper) - values, 0
        )
        sigma, d = FREE_ROW * self._active[m:], np.where(self._active[:m], 0.0, FREE_ROW)
        self._kkt.factorize(self._W, self._J, sigma, d)

    def _step(self, unbalanced: Floats, miss: Floats) -> Point:
        """It cancels `unbalanced` in the dual equations, and moves active constraints by `miss`."""
        rows, pinned = self._active[: self._m], self._active[self._m :]
        moved = miss[self._m :] * pinned
        top = -(unbalanced + self._times_W(moved)) * ~pinned
        bottom = (miss[: self._m] - self._J.times(moved)) * rows
        accuracy = 1e-14 * max(norm_max(top), norm_max(bottom))
        dx, dy = self._kkt.solve(top, bottom, (accuracy, accuracy))
        dx, dy = np.where(pinned, moved, dx), -dy * rows
        self._left = unbalanced + self._times_W(dx) - self._J.transpose_times(dy)
        return Point(dx, dy, self._left * pinned)

    def settle(self) -> None:
        for _ in range(MOST_STEPS):
            self._linearize()
            self._require_regular()
            x, y = self._point.x, self._point.y * self._active[: self._m]
            dx, dy, z = self._step(self._slopes - self._J.transpose_times(y), self._miss)
            earlier, self._point = self._point, Point(x + dx, y + dy, z)
            changes = zip(earlier, self._point, strict=True)
            if all(norm_max(b - a) <= SETTLED * max(1.0, norm_max(b)) for a, b in changes):
                return self._linearize()
        raise _degenerate("it cannot be told which constraints are active")

    def _require_regular(self) -> None:
        if self._kkt.shift:
            raise _degenerate("it is not an isolated minimum")
        m, probe = self._m, np.random.default_rng(0).uniform(1, 2, self._active.size)
        dx = self._step(probe[m:], np.append(probe[:m], np.zeros(probe.size - m))).x
        misses = (self._J.times(dx) - probe[:m]) * self._active[:m], self._left * ~self._active[m:]
        if norm_max(misses[0]) > UNSOLVED:
            label = self._problem._label(int(np.abs(misses[0]).argmax()))
            raise _degenerate(f"{label} depends on other active constraints")
        if not norm_max(misses[1]) <= UNSOLVED:
            label = self._problem._label(m + int(np.abs(misses[1]).argmax()))
            raise _degenerate(f"the optimal value of {label} is not unique")
        self._whole: tuple[Floats, Matrix, Any] | None = None

    def derivatives(self, index: int) -> Floats:
        """Of the objective, x, y and z."""
        (x, y, _), functions = self._point, self._parametric.inner
        whole = self._parametric.whole(x)
        if self._whole is None:
            curvature = hessian_operator(functions.hessian(whole, -y, self._sense), whole.size)
            self._whole = (*functions.derivatives(whole), curvature)
        (gradient, J, curvature), unit = self._whole, np.zeros(whole.size)
        unit[x.size + index] = 1.0
        rows = J.times(unit)
        dx, dy, dz = self._step(curvature(unit)[: x.size], np.append(-rows, np.zeros(x.size)))
        motion = np.where(self._active, np.append(dy, dz), np.append(rows + self._J.times(dx), dx))
        kinks = np.abs(motion) * self._weak
        if norm_max(kinks) > MOVES * max(norm_max(motion), ZERO):
            label = self._problem._label(int(kinks.argmax()))
            raise _degenerate(f"{label} is at its bound with a zero dual, so the two sides differ")
        objective = gradient[x.size + index] - self._sense * dot(y, rows)
        return np.concatenate([[objective], dx, self._sense * dy, self._sense * dz])
