"""A subproblem in the form that the interior point iteration can solve.

As in Algorithm NCL of Ma et al. (2018), the residual r of each row with a quadratic term is an
unknown of its own, tied to the row by the equation c(x) - s - r = 0. So a step is judged by the
filter, and a large penalty does not shorten it. The optimality condition of r,

    r = (multiplier - y) / penalty,

is linear, and eliminates r in favour of y. That leaves the primal equations

    c(x) - s + (y - multiplier) / penalty = 0,

and adds 1 / penalty to D, where -D is the lower right block of the KKT matrix. A row with smooth
terms keeps the equation c(x) - s = 0, and its terms are functions of s.

Smooth terms, and rows that stay violated, would jam the filter. Steps are then judged by a merit
function instead: the primal-dual augmented Lagrangian of Gill and Robinson (2012), for which the
same Newton direction is one of descent.
"""

from dataclasses import replace

import numpy as np

from largeopt.linalg.sparse import Matrix, summed
from largeopt.linalg.vectors import dot, total
from largeopt.methods.augmented_lagrangian.subproblem import Subproblem
from largeopt.methods.augmented_lagrangian.tuning import TUNING
from largeopt.methods.common.filter import FilterPair
from largeopt.methods.common.primal_dual import PrimalDual
from largeopt.methods.common.steps import along
from largeopt.methods.interior_point.state import BarrierProblem, PrimalEvaluation, State
from largeopt.runtime.jit import EPSILON, Floats
from largeopt.transforms.scaling import ScaledFunctions


class _MeritEvaluation(PrimalEvaluation):
    """An evaluation whose `penalty_term` includes the residual of the primal equations.

    It reports no violation to the filter, which then acts as an Armijo test on the merit function.
    """

    def score(self, mu: float) -> FilterPair:
        return FilterPair(0.0, super().score(mu).merit)


class PenalizedProblem(BarrierProblem):
    """The barrier problem of a subproblem. The bounds without smooth terms get the barrier."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._layout = layout = subproblem.layout
        super().__init__(layout.problem, layout.explicit_bounds)
        self.subproblem = subproblem
        self.inverse_penalties = subproblem.inverse_penalties
        self.uses_merit_function = layout.smooth_term is not None

    def set_subproblem(self, subproblem: Subproblem, scale: float) -> None:
        """Turn to another subproblem, with its objective and terms multiplied by `scale`."""
        self.subproblem = replace(subproblem, scale=scale)
        self.inverse_penalties = self.subproblem.inverse_penalties
        self.functions = self.original.functions
        if scale != 1.0:
            self.functions = ScaledFunctions(self.functions, scale, np.ones(self._layout.m))

    def evaluate(self, v: Floats, t: Floats, y: Floats | None = None) -> PrimalEvaluation:
        """Evaluate the functions. `y` stands for the residuals r, and by default for r = 0."""
        subproblem, layout, n = self.subproblem, self._layout, self.bounds.n
        if y is None:
            y = subproblem.row_multipliers
        barrier_term = self.reconcile_and_sum_barrier(v, t)
        if layout.is_barrier and not self._is_inside_bounds(v[:n]):
            # The functions may not be defined here. An infinite objective gets the point refused.
            return PrimalEvaluation(v, t, np.inf, v[n:], v[n:], barrier_term)

        objective, constraints = self.functions.values(v[:n])
        if layout.smooth_term is not None:
            # The smooth terms must see the rows' true values, so their slacks are set to those.
            v[n:] = np.where(layout.quadratic_rows, v[n:], constraints)
        residual = constraints - v[n:] + self.inverse_penalties * (y - subproblem.row_multipliers)
        penalty_term = subproblem.quadratic_value(y) + total(subproblem.smooth_terms_at(v).value)
        if not self.uses_merit_function:
            return PrimalEvaluation(
                v, t, objective, constraints, residual, barrier_term, penalty_term
            )
        penalty_term += dot(subproblem.row_penalties * residual - y, residual)
        return _MeritEvaluation(v, t, objective, constraints, residual, barrier_term, penalty_term)

    def evaluate_step(
        self, point: PrimalDual, direction: PrimalDual, step_length: float
    ) -> PrimalEvaluation:
        """Evaluate a trial point. Since y stands for the primal unknown r, it moves too."""
        v = along(point.v, step_length, direction.v)
        t = along(point.t, step_length, direction.t)
        y = along(point.y, step_length, direction.y)
        return self.evaluate(v, t, y)

    def assemble_state(
        self, evaluation: PrimalEvaluation, gradient: Floats, jacobian: Matrix, y: Floats, z: Floats
    ) -> State:
        """Complete a point, with the gradient of the smooth terms in its dual equations."""
        layout, tuning, v = self._layout, TUNING.newton, evaluation.v
        if layout.smooth_term is None:
            return super().assemble_state(evaluation, gradient, jacobian, y, z)

        # These are minus the gradient of the smooth terms with respect to v. At a solution, the y
        # of a row with such terms equals its entry, so it is kept near that.
        side_estimates = self.subproblem.smooth_terms_at(v).multiplier_estimate
        estimates = layout.smooth_sides.spread(side_estimates)
        limits = np.outer(tuning.multiplier_range, estimates[layout.n :])
        lowest, highest = np.sort(limits, axis=0)
        y = np.where(layout.quadratic_rows, y, y.clip(lowest, highest))

        state = super().assemble_state(evaluation, gradient, jacobian, y, z)
        dual_residual = state.residuals.dual
        dual_residual -= estimates
        # Remove the part that the rounding of v explains, because no step can reduce it.
        rounding = tuning.ignored_roundings * EPSILON * np.abs(v) * self._smooth_curvature(v)
        dual_residual -= dual_residual.clip(-rounding, rounding)
        return state

    def directional_derivative(self, state: State, direction: PrimalDual, mu: float) -> float:
        """The slope of the barrier objective with all terms, or that of the merit function."""
        subproblem, sides, point = self.subproblem, self._layout.smooth_sides, state.point
        side_estimates = subproblem.smooth_terms_at(point.v).multiplier_estimate
        smooth_slope = -dot(side_estimates, sides.sign * direction.v[sides.index])
        quadratic_slope = dot(self.inverse_penalties * point.y, direction.y)
        if self.uses_merit_function:
            # Along a Newton direction, the derivative of the residual is minus the residual.
            residual = state.evaluation.residual
            weights = point.y - direction.y - 2 * subproblem.row_penalties * residual
            quadratic_slope += dot(weights, residual)
        return super().directional_derivative(state, direction, mu) + quadratic_slope + smooth_slope

    def penalty_curvature(self, state: State) -> Floats | None:
        """The diagonal Hessian of the smooth terms with respect to v, if there are any."""
        if self._layout.smooth_term is None:
            return None
        return self._smooth_curvature(state.point.v)

    def _smooth_curvature(self, v: Floats) -> Floats:
        curvature = self.subproblem.smooth_terms_at(v).curvature
        return summed(self._layout.smooth_sides.index, curvature, v.size)

    def _is_inside_bounds(self, x: Floats) -> bool:
        return not ((x <= self.original.lower) | (x >= self.original.upper)).any()
