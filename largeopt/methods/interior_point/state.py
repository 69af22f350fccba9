"""The barrier problem, and its points with the functions evaluated there.

With v = (x, s), and t the distances of v from its finite bounds, the barrier objective is

    f(x) + mu * (damping't - sum(log t)),

and the constraint violation is the 1-norm of c(x) - s. These are phi and theta in Wächter and
Biegler (2006), whose section 3.7 explains the damping term.

A point is evaluated in two stages. A line search needs only a `PrimalEvaluation`. Once it accepts
one, the multipliers and derivatives are added to make a `State`.
"""

from dataclasses import dataclass

import numpy as np

from largeopt.core.problem import Problem
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import dot, length, norm_max, norm_one
from largeopt.methods.common.filter import FilterPair
from largeopt.methods.common.primal_dual import Bounds, EquationResiduals, PrimalDual
from largeopt.methods.common.steps import along
from largeopt.methods.interior_point.tuning import TUNING
from largeopt.runtime.caching import cached_property
from largeopt.runtime.jit import Floats, Ints, kernel, unsigned
from largeopt.runtime.team import current_team

# A difference `v - bound` below this share of the bound has lost too many digits to be used.
MIN_RELIABLE_DISTANCE = 1e-6
# A running product stays in this range, so that one more factor does not underflow or overflow.
MIN_PRODUCT, MAX_PRODUCT = 1e-100, 1e100


@dataclass(frozen=True)
class PrimalEvaluation:
    """The primal half of a point, with the function values but no derivatives."""

    v: Floats
    t: Floats
    objective: float
    constraints: Floats
    # This is the left-hand side of the primal equations, c(x) - s.
    residual: Floats
    # This is the factor of mu in the barrier objective.
    barrier_term: float
    # A problem with relaxed rows adds this to the objective.
    penalty_term: float = 0.0

    @cached_property
    def violation(self) -> float:
        """The constraint violation that the filter judges."""
        return norm_one(self.residual)

    def score(self, mu: float) -> FilterPair:
        """The pair that the filter compares: the violation and the barrier objective."""
        return FilterPair(
            self.violation, self.objective + self.penalty_term + mu * self.barrier_term
        )

    @property
    def is_finite(self) -> bool:
        """Whether all functions are defined at this point."""
        total = self.objective + self.penalty_term + self.violation + self.barrier_term
        return bool(np.isfinite(total))


@dataclass(frozen=True)
class State:
    """A primal-dual point with its function values, derivatives and optimality errors.

    The errors are the three parts of E_mu in Wächter and Biegler (2006), section 2.1.
    """

    point: PrimalDual
    evaluation: PrimalEvaluation
    gradient: Floats
    jacobian: Matrix
    residuals: EquationResiduals

    @cached_property
    def products(self) -> Floats:
        """The complementarity products t * z, one for each finite bound."""
        return self.point.t * self.point.z

    @cached_property
    def bound_count(self) -> int:
        """The number of finite bounds."""
        return length(self.point.t)

    @cached_property
    def mean_product(self) -> float:
        """The mean complementarity product, or 0 if there are no bounds."""
        return norm_one(self.products) / max(1, self.bound_count)

    @cached_property
    def primal_error(self) -> float:
        """The largest residual of the primal equations."""
        return norm_max(self.residuals.primal)

    @cached_property
    def row_error(self) -> float:
        """The largest residual of c(x) - s = 0, without any relaxation of the rows."""
        constraints, v = self.evaluation.constraints, self.point.v
        return norm_max(constraints - v[v.size - constraints.size :])

    @cached_property
    def dual_error(self) -> float:
        """The largest residual of the dual equations, scaled down if the multipliers are large."""
        y, z = self.point.y, self.point.z
        mean_multiplier = (norm_one(y) + norm_one(z)) / max(1, length(y) + self.bound_count)
        return norm_max(self.residuals.dual) / _error_scale(mean_multiplier)

    def complementarity_error(self, mu: float) -> float:
        """The largest distance of a product from mu, scaled down if the multipliers are large."""
        return norm_max(self.products - mu) / self._complementarity_scale

    @cached_property
    def _complementarity_scale(self) -> float:
        return _error_scale(norm_one(self.point.z) / max(1, self.bound_count))

    def optimality_error(self, mu: float) -> float:
        """The error in the barrier problem for mu. With mu = 0 it is the original problem's."""
        return max(self.primal_error, self.dual_error, self.complementarity_error(mu))


def _error_scale(mean_multiplier: float) -> float:
    return max(1.0, mean_multiplier / TUNING.barrier.multiplier_scaling_threshold)


class BarrierProblem:
    """Evaluates the barrier problem of `original`, for any mu.

    `bounds` are the bounds that get a logarithmic barrier, by default all. A subclass that
    relaxes the rows sets `inverse_penalties`: the factors with which the multipliers y enter the
    primal equations.
    """

    def __init__(self, original: Problem, bounds: Bounds | None = None) -> None:
        self.original = original
        self.functions = original.functions
        self.bounds = bounds = bounds or Bounds.of(original)
        self.inverse_penalties: Floats | float = 0.0
        has_two_bounds = np.isfinite(bounds.lower) & np.isfinite(bounds.upper)
        self._damping = np.where(has_two_bounds[bounds.index], 0.0, TUNING.barrier.linear_damping)
        self._damping_gradient = bounds.spread(self._damping)

    def evaluate(self, v: Floats, t: Floats) -> PrimalEvaluation:
        """Evaluate the functions. The result owns `v` and `t`, and may have adjusted them."""
        n = self.bounds.n
        barrier_term = self.reconcile_and_sum_barrier(v, t)
        objective, constraints = self.functions.values(v[:n])
        return PrimalEvaluation(v, t, objective, constraints, constraints - v[n:], barrier_term)

    def evaluate_step(
        self, point: PrimalDual, direction: PrimalDual, step_length: float
    ) -> PrimalEvaluation:
        """Evaluate the functions at the trial point `point + step_length * direction`."""
        v = along(point.v, step_length, direction.v)
        t = along(point.t, step_length, direction.t)
        return self.evaluate(v, t)

    def reconcile_and_sum_barrier(self, v: Floats, t: Floats) -> float:
        """Make `v` and `t` agree, in place, and return the barrier objective's factor of mu."""
        bounds = self.bounds
        sum_of_logs = _reconcile_and_sum_logs(bounds.index, bounds.sign, bounds.value, v, t)
        return dot(self._damping, t) - current_team().sum(sum_of_logs)

    def state_at(self, evaluation: PrimalEvaluation, y: Floats, z: Floats) -> State:
        """Complete a point with multipliers, and evaluate the derivatives there."""
        gradient, jacobian = self.functions.derivatives(evaluation.v[: self.bounds.n])
        return self.assemble_state(evaluation, gradient, jacobian, y, z)

    def assemble_state(
        self, evaluation: PrimalEvaluation, gradient: Floats, jacobian: Matrix, y: Floats, z: Floats
    ) -> State:
        """Complete a point with multipliers, where the derivatives are known already."""
        point = PrimalDual(evaluation.v, y, evaluation.t, z)
        residuals = self.bounds.residuals(point, gradient, evaluation.residual, jacobian)
        return State(point, evaluation, gradient, jacobian, residuals)

    def reevaluate(self, point: PrimalDual) -> State:
        """Evaluate a point anew after the problem has changed, and leave `point` as it is."""
        return self.state_at(self.evaluate(point.v.copy(), point.t.copy()), point.y, point.z)

    def residuals_with_linear_damping(self, state: State, mu: float) -> EquationResiduals:
        """The residuals with the gradient of the linear damping term, for a Newton step."""
        dual = along(state.residuals.dual, mu, self._damping_gradient)
        return state.residuals._replace(dual=dual)

    def directional_derivative(self, state: State, direction: PrimalDual, mu: float) -> float:
        """The slope of the barrier objective along a direction."""
        barrier_slope = dot(self._damping - 1.0 / state.point.t, direction.t)
        return dot(state.gradient, direction.v[: self.bounds.n]) + mu * barrier_slope

    def adapted_to(self, state: State, mu: float) -> State:
        """Change whatever else depends on mu, and return the point as it then evaluates."""
        return state

    def hessian_weights(self, state: State) -> Floats:
        """The weight of each row's Hessian in the Newton matrix."""
        return -state.point.y

    def penalty_curvature(self, state: State) -> Floats | None:
        """The diagonal Hessian of the penalty term with respect to v, if there is one."""
        return None


@kernel
def _reconcile_and_sum_logs(
    index: Ints, sign: Floats, bound: Floats, v: Floats, t: Floats
) -> float:
    """Undo the rounding that parts v from t, keep v within its bounds, and return sum(log t)."""
    total, product = 0.0, 1.0
    for k in range(index.size):
        i = unsigned(index[k])
        distance = sign[k] * (v[i] - bound[k])
        if distance > MIN_RELIABLE_DISTANCE * abs(bound[k]) and 0.5 * t[k] < distance < 2.0 * t[k]:
            t[k] = distance
        else:
            # The distance has lost its digits, or is a factor of 2 from t. Trust t, and move v.
            v[i] = bound[k] + sign[k] * t[k]
        # A logarithm costs as much as twenty multiplications, so take one of many factors at once.
        product *= t[k]
        if not MIN_PRODUCT < product < MAX_PRODUCT:
            total += np.log(product)
            product = 1.0
    return total + np.log(product)
