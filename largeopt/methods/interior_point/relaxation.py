"""The barrier problem of the main iteration, whose rows give way in proportion to mu.

The constraints of real models often leave no interior: a balance forces a flow to zero, or two
inequalities oppose each other. The barrier problem then has no solution. Its multipliers grow
without limit, and stay huge after mu has fallen. So each row is relaxed to

    c(x) - s + softness * y = 0,    with the softness a small multiple of mu,

which is the quadratic penalty of Fiacco and McCormick (1968) in primal-dual form. There is always
an interior then, the multipliers of such rows stay near sqrt(mu / softness), and dependent rows
leave the Newton matrix regular. The relaxation vanishes with mu. The variables' own bounds are not
relaxed, since the functions may not be defined beyond them.
"""

from dataclasses import replace

import numpy as np

from largeopt.core.problem import Problem, is_square
from largeopt.linalg.vectors import dot, length, norm_max
from largeopt.methods.common.primal_dual import PrimalDual
from largeopt.methods.common.steps import along
from largeopt.methods.interior_point.state import BarrierProblem, PrimalEvaluation, State
from largeopt.methods.interior_point.tuning import TUNING
from largeopt.runtime.jit import Floats, Ints, kernel, unsigned
from largeopt.runtime.team import current_team


class RelaxedProblem(BarrierProblem):
    """Its `inverse_penalties` is the softness. `evaluate` gives a point with y = 0."""

    inverse_penalties: float

    def __init__(self, problem: Problem, *, has_soft_rows: bool) -> None:
        super().__init__(problem)
        self._rule = TUNING.barrier.soft_rows if has_soft_rows else TUNING.barrier.firm_rows
        self._is_square = is_square(problem)

    def adapted_to(self, state: State, mu: float) -> State:
        """Set the softness for this mu. Without bounds, mu means nothing and the rows stay hard."""
        if not (state.bound_count and length(state.point.y)):
            return state
        # In other units of the objective, mu and y change in proportion to its gradient.
        unit = max(1.0, norm_max(state.gradient))
        softness = min(self._rule.factor * mu / unit, self._rule.maximum) / unit
        return self.with_softness(state, softness)

    def hessian_weights(self, state: State) -> Floats:
        """The equations of a square system decide the step alone, until they hold.

        Their curvature would only call for shifts, which make the solves inaccurate.
        """
        weights = super().hessian_weights(state)
        is_unsolved = self._is_square and state.row_error > TUNING.direction.solved_equations
        return np.zeros(weights.size) if is_unsolved else weights

    def with_softness(self, state: State, softness: float) -> State:
        """Change the softness, and return the same point with its new primal residual."""
        self.inverse_penalties = softness
        old = state.evaluation
        evaluation = self._relaxed(old.v, old.t, old, old.barrier_term, state.point.y)
        residuals = state.residuals._replace(primal=evaluation.residual)
        return replace(state, evaluation=evaluation, residuals=residuals)

    def evaluate_step(
        self, point: PrimalDual, direction: PrimalDual, step_length: float
    ) -> PrimalEvaluation:
        """Evaluate a trial point. Since y stands for the rows' relaxation, it moves too."""
        trial = super().evaluate_step(point, direction, step_length)
        if not self.inverse_penalties:
            return trial
        y = along(point.y, step_length, direction.y)
        bounds, v, t, barrier_term = self.bounds, trial.v, trial.t, trial.barrier_term
        values = along(trial.constraints, self.inverse_penalties, y)
        has_moved = _reset_slacks(bounds.first_bound, bounds.sign, point.t, point.z, values, v, t)
        if current_team().max(has_moved):
            barrier_term = self.reconcile_and_sum_barrier(v, t)
        return self._relaxed(v, t, trial, barrier_term, y)

    def directional_derivative(self, state: State, direction: PrimalDual, mu: float) -> float:
        """The slope of the barrier objective, with that of the penalty term."""
        penalty_slope = self.inverse_penalties * dot(state.point.y, direction.y)
        return super().directional_derivative(state, direction, mu) + penalty_slope

    def _relaxed(
        self, v: Floats, t: Floats, values: PrimalEvaluation, barrier_term: float, y: Floats
    ) -> PrimalEvaluation:
        """An evaluation with the function `values` of another, and the relaxation that y gives."""
        softness, constraints = self.inverse_penalties, values.constraints
        residual = along(constraints - v[self.bounds.n :], softness, y)
        penalty_term = softness / 2 * dot(y, y)
        return PrimalEvaluation(
            v, t, values.objective, constraints, residual, barrier_term, penalty_term
        )


@kernel
def _reset_slacks(
    first_bound: Ints,
    sign: Floats,
    last_t: Floats,
    last_z: Floats,
    values: Floats,
    v: Floats,
    t: Floats,
) -> bool:
    """Move each slack to its row's value where that lowers the barrier. Return whether any moved.

    This is the slack reset of Byrd et al. (2000). Without it, the curvature of a row that is far
    from active counts as a violation, and shortens the steps. A row that seems active is left to
    Newton's method, whose products t z a reset would disturb.
    """
    n, has_moved = v.size - values.size, False
    for i in range(values.size):
        begin, end = unsigned(first_bound[n + i]), unsigned(first_bound[n + i + 1])
        change = values[i] - v[n + i]
        growth = 1.0
        for k in range(begin, end):
            growth *= max(0.0, 1.0 + sign[k] * change / t[k]) if last_z[k] < last_t[k] else 0.0
        if growth > 1.0:
            v[n + i], has_moved = values[i], True
            for k in range(begin, end):
                t[k] += sign[k] * change
    return has_moved
