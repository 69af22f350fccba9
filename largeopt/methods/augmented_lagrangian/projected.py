"""The inner solver that takes limited-memory quasi-Newton steps, projected on the bounds.

It is the two-metric projection method of Bertsekas (1982b). A variable that lies on a bound, and
whose gradient points out of the feasible box, stays there. The other variables follow the inverse
BFGS matrix. The solver needs no Hessian and no factorization.
"""

from dataclasses import dataclass

import numpy as np

from largeopt.core.problem import initial_x
from largeopt.core.result import Point
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import any_of, dot, norm_max, total
from largeopt.methods.augmented_lagrangian.inner_solver import InnerIterate
from largeopt.methods.augmented_lagrangian.subproblem import Subproblem
from largeopt.methods.augmented_lagrangian.tuning import TUNING
from largeopt.methods.base import Snapshot, Task
from largeopt.methods.common.quasi_newton import MEMORY, InverseBFGS
from largeopt.runtime.archive import vector
from largeopt.runtime.jit import Floats

# A checkpoint stores the variables under this key.
SNAPSHOT_KEY = "x"


@dataclass(frozen=True)
class _Evaluation:
    """The original problem and the subproblem at one point."""

    x: Floats
    objective: float
    constraints: Floats
    objective_gradient: Floats
    jacobian: Matrix
    # These are the first-order estimates of the rows' multipliers.
    y: Floats
    # These are the subproblem's value and gradient.
    value: float
    gradient: Floats


def _evaluate(subproblem: Subproblem, x: Floats) -> _Evaluation:
    """Evaluate the subproblem, with the slacks at their best values for this x."""
    layout, problem = subproblem.layout, subproblem.layout.problem
    objective, constraints = problem.functions.values(x)
    objective_gradient, jacobian = problem.functions.derivatives(x)

    # The best slack of a quadratic term is the shifted row's projection on its bounds.
    penalties = subproblem.row_penalties
    shifted = constraints - subproblem.row_multipliers / penalties
    slacks = shifted.clip(problem.row_lower, problem.row_upper)
    quadratic_y = penalties * (slacks - shifted)
    smooth = subproblem.smooth_terms_at(np.append(x, constraints))
    smooth_y = layout.smooth_sides.spread(smooth.multiplier_estimate)[x.size :]

    value = objective + subproblem.quadratic_value(quadratic_y) + total(smooth.value)
    y = quadratic_y * layout.quadratic_rows + smooth_y
    gradient = objective_gradient - jacobian.transpose_times(y)
    return _Evaluation(x, objective, constraints, objective_gradient, jacobian, y, value, gradient)


class ProjectedQuasiNewtonSolver:
    """An `InnerSolver` that needs only first derivatives."""

    def __init__(self, subproblem: Subproblem, task: Task) -> None:
        self._subproblem = subproblem
        self._problem = problem = subproblem.layout.problem
        self._inverse_hessian = InverseBFGS(MEMORY)
        if task.resume:
            x = vector(task.resume, SNAPSHOT_KEY, problem.shape[1])
        else:
            x = task.warm_start.x if task.warm_start else initial_x(problem)
        self._current = _evaluate(subproblem, x.clip(problem.lower, problem.upper))
        self._step_length = 0.0
        self._best_error = np.inf
        self._stalled_steps = 0

    def set_subproblem(
        self, subproblem: Subproblem, inexactness: float, start: InnerIterate | None = None
    ) -> None:
        """Turn to another subproblem, from the current point or else from the earlier `start`."""
        # New multipliers change the curvature only a little, but new penalties change it a lot.
        if any_of(subproblem.penalties != self._subproblem.penalties):
            self._inverse_hessian.clear()
        self._subproblem = subproblem
        self._current = _evaluate(subproblem, self._current.x if start is None else start.point.x)
        self._step_length = 0.0
        self._best_error = np.inf
        self._stalled_steps = 0

    def advance(self) -> bool:
        """Take a step. Return False if further steps on this subproblem are of no use."""
        current, tuning = self._current, TUNING.quasi_newton
        free = self._free_variables(current.x, -current.gradient)
        new = self._line_search(self._inverse_hessian.times(-current.gradient, free))
        if new is None and self._inverse_hessian.clear():
            # With its pairs forgotten, the matrix gives the direction of steepest descent.
            new = self._line_search(self._inverse_hessian.times(-current.gradient, free))
        if new is None:
            return False
        self._inverse_hessian.learn(new.x - current.x, new.gradient - current.gradient)
        self._current = new

        error = norm_max(free * current.gradient)
        value_fell = new.value < current.value - tuning.value_noise * abs(current.value)
        if error < self._best_error or value_fell:
            self._stalled_steps = 0
        else:
            self._stalled_steps += 1
        self._best_error = min(error, self._best_error)
        return self._stalled_steps < tuning.max_stalled_steps

    def current(self) -> InnerIterate:
        """Describe the current point. The bound multipliers take up the blocked gradient."""
        current = self._current
        projected_gradient = current.gradient * self._free_variables(current.x, -current.gradient)
        error = norm_max(projected_gradient)
        v = np.append(current.x, current.constraints)
        estimates, violations = self._subproblem.estimates_and_violations(v, current.y)
        return InnerIterate(
            point=Point(current.x, current.y, current.gradient - projected_gradient),
            objective=current.objective,
            constraints=current.constraints,
            gradient=current.objective_gradient,
            jacobian=current.jacobian,
            multiplier_estimates=estimates,
            violations=violations,
            error=error,
            violation_uncertainty=error,
            dual_error=error,
            complementarity_error=norm_max(violations[current.y.size :]),
            step_length=self._step_length,
        )

    def snapshot(self) -> Snapshot:
        """What a new solver needs as its task's `resume`. It learns the curvature anew."""
        return {SNAPSHOT_KEY: self._current.x}

    def _free_variables(self, x: Floats, direction: Floats) -> Floats:
        """1 for each variable that no bound keeps from following `direction`, and else 0."""
        problem = self._problem
        return np.where(direction > 0, x < problem.upper, x > problem.lower).astype(float)

    def _line_search(self, direction: Floats) -> _Evaluation | None:
        """A point on the projected path that meets the Wolfe conditions, or at least the first.

        The step is extended until one is too long, and then the bracket is bisected.
        """
        current, problem, tuning = self._current, self._problem, TUNING.quasi_newton
        best = None
        step_length = 1.0
        too_short, too_long = 0.0, np.inf
        for _ in range(tuning.max_trials):
            x = (current.x + step_length * direction).clip(problem.lower, problem.upper)
            step = x - current.x
            if not any_of(step):
                break
            trial = _evaluate(self._subproblem, x)
            if _decreases_sufficiently(current, trial, step):
                best = trial
                self._step_length = step_length
                # The curvature condition counts only the variables that could move further.
                remaining_slope = dot(trial.gradient, step * self._free_variables(x, step))
                if remaining_slope >= tuning.curvature * dot(current.gradient, step):
                    break
                too_short = step_length
            else:
                too_long = step_length
            if too_long == np.inf:
                step_length = tuning.extrapolation * step_length
            else:
                step_length = (too_short + too_long) / 2
        return best


def _decreases_sufficiently(current: _Evaluation, trial: _Evaluation, step: Floats) -> bool:
    """Armijo's condition, or its approximate form where rounding hides the change in value."""
    tuning = TUNING.quasi_newton
    initial_slope = dot(current.gradient, step)
    final_slope = dot(trial.gradient, step)
    increase = trial.value - current.value
    if not (initial_slope < 0 and np.isfinite(increase + final_slope)):
        return False
    if increase <= tuning.sufficient_decrease * initial_slope:
        return True
    is_within_noise = increase <= tuning.value_noise * abs(current.value)
    return is_within_noise and final_slope <= -tuning.curvature * initial_slope
