"""The problem that the restoration phase solves, after Wächter and Biegler (2006), section 3.3:

    minimize    rho * sum(p) + sqrt(min(1, mu)) / 2 * |(x - x_R) / max(1, |x_R|)|^2
    subject to  row_lower <= c(x) + E p <= row_upper,    p >= 0,    and the bounds of x.

There is one elastic variable p for each finite side of a row. Its column of E holds 1 for a lower
side and -1 for an upper one. So the first term is the 1-norm of the violation. The second is a
proximity term, which keeps x near the reference point x_R where the phase began.

The vector v of this problem is (x, p, s), where that of the main problem is (x, s).
"""

import numpy as np

from largeopt.core.problem import Problem, assemble
from largeopt.core.result import Point
from largeopt.linalg.sparse import Matrix, summed
from largeopt.linalg.vectors import any_of, dot, total
from largeopt.methods.common.embedding import Embedding
from largeopt.methods.common.primal_dual import PrimalDual
from largeopt.methods.interior_point.state import BarrierProblem, PrimalEvaluation, State
from largeopt.methods.interior_point.tuning import TUNING
from largeopt.runtime.jit import Floats
from largeopt.transforms.auxiliary import elastic_columns


class _ElasticFunctions:
    """The objective and the rows of the restoration problem, as `Functions` of (x, p)."""

    def __init__(self, problem: Problem) -> None:
        self._original = problem.functions
        self._m, self.n = problem.shape
        # Each elastic variable enters one row, with one sign.
        self.rows, self.signs = elastic_columns(problem)
        self.reference = np.zeros(self.n)
        self.proximity_weights = np.zeros(self.n)
        count = self.rows.size
        columns = self.n + np.arange(count)
        elastic_part = Matrix.of_entries((self._m, self.n + count), self.rows, columns, self.signs)
        self._embedding = Embedding(self.n, elastic_part)

    def values(self, variables: Floats) -> tuple[float, Floats]:
        x, p = variables[: self.n], variables[self.n :]
        distance = x - self.reference
        proximity = dot(distance, self.proximity_weights * distance) / 2
        objective = TUNING.restoration.penalty * total(p) + proximity
        constraints = self._original.values(x)[1] + summed(self.rows, self.signs * p, self._m)
        return objective, constraints

    def derivatives(self, variables: Floats) -> tuple[Floats, Matrix]:
        x = variables[: self.n]
        x_gradient = self.proximity_weights * (x - self.reference)
        p_gradient = np.full(self.rows.size, TUNING.restoration.penalty)
        jacobian = self._embedding.jacobian(self._original.derivatives(x)[1])
        return np.append(x_gradient, p_gradient), jacobian

    def hessian(self, variables: Floats, weights: Floats, objective_weight: float) -> Matrix:
        constraint_part = self._original.hessian(variables[: self.n], weights, 0.0)
        return self._embedding.hessian(constraint_part, objective_weight * self.proximity_weights)


class RestorationProblem(BarrierProblem):
    """The restoration problem of `main`, with the maps between the points of the two."""

    def __init__(self, main: Problem) -> None:
        self._elastic = elastic = _ElasticFunctions(main)
        count = elastic.rows.size
        lower = np.append(main.lower, np.zeros(count))
        upper = np.append(main.upper, np.full(count, np.inf))
        super().__init__(assemble(elastic, lower, upper, main.row_lower, main.row_upper))
        # This marks the entries of t and z that the main problem has too: those of x and of s.
        self._is_main_bound = (self.bounds.index < elastic.n) | (self.bounds.index >= self.bounds.n)

    def set_reference(self, main_point: PrimalDual, mu: float) -> None:
        """Centre the proximity term on a point of the main problem."""
        self._elastic.reference = main_point.v[: self._elastic.n]
        self.set_proximity_weights(mu)

    def set_proximity_weights(self, mu: float) -> bool:
        """Let the proximity term fade with mu, so that in the end only the violation counts.

        Return whether the term has changed.
        """
        scales = np.maximum(1.0, np.abs(self._elastic.reference))
        previous = self._elastic.proximity_weights
        self._elastic.proximity_weights = np.sqrt(min(1.0, mu)) / scales**2
        return any_of(previous != self._elastic.proximity_weights)

    def state_from_main(self, main: PrimalEvaluation, main_z: Floats, mu: float) -> State:
        """Extend a point of the main problem by the elastic variables that suit it best."""
        n, is_main = self._elastic.n, self._is_main_bound
        p = self._best_elastic_variables(main.residual, mu)
        t = np.empty(is_main.size)
        t[is_main] = main.t
        t[~is_main] = p
        z = np.empty(is_main.size)
        z[is_main] = np.minimum(main_z, TUNING.restoration.penalty)
        z[~is_main] = mu / p
        v = np.concatenate([main.v[:n], p, main.v[n:]])
        return self.state_at(self.evaluate(v, t), np.zeros(main.constraints.size), z)

    def to_main(self, point: PrimalDual) -> PrimalDual:
        """A copy of a point without the elastic variables and their bounds."""
        v = np.concatenate([point.v[: self._elastic.n], point.v[self.bounds.n :]])
        return PrimalDual(v, point.y, point.t[self._is_main_bound], point.z[self._is_main_bound])

    def reported_point(self, point: PrimalDual) -> Point:
        """A point as the caller of the method sees it, with the multipliers of this problem."""
        x, y, z = self.bounds.to_point(point)
        return Point(x[: self._elastic.n], y, z[: self._elastic.n])

    def _best_elastic_variables(self, residual: Floats, mu: float) -> Floats:
        """The p that minimize the barrier objective for fixed x and s.

        For the two elastic variables of an equality, this is the root of a quadratic equation.
        A row with one side takes the same formula.
        """
        rho = TUNING.restoration.penalty
        side_violation = -self._elastic.signs * residual[self._elastic.rows]
        vertex = (mu + rho * side_violation) / (2 * rho)
        root = vertex + np.hypot(mu, rho * side_violation) / (2 * rho)
        # The exact root exceeds this limit, but cancellation can take the computed one below it.
        return np.maximum(root, mu / (2 * rho))
