"""Leaving a stationary point that is not a minimum.

From a symmetric start, such as all zeros, Newton's steps may keep the symmetry and converge to a
saddle point. There the inertia correction has replaced the Hessian W by W + S, where the
diagonal S is the primal regularization. A product with S and a solve with that matrix amplify most
the direction in which W curves downwards most, relative to S. So inverse iteration with the factors
at hand finds that direction, and a line search on the Lagrangian follows it.
"""

import numpy as np

from largeopt.kkt.regularization import Breakdown
from largeopt.linalg.vectors import dot, norm_max, random_generator
from largeopt.methods.common.newton_system import NewtonSystem
from largeopt.methods.common.primal_dual import EquationResiduals, PrimalDual
from largeopt.methods.interior_point.iteration import FilterIteration
from largeopt.methods.interior_point.state import PrimalEvaluation, State
from largeopt.methods.interior_point.tuning import TUNING


class SaddleEscape:
    """Decides when to look for negative curvature, and restarts the iteration beyond a saddle."""

    def __init__(self, iteration: FilterIteration) -> None:
        self._iteration = iteration
        self._escapes = 0
        self._error_threshold = TUNING.saddle.stationarity_threshold
        self._is_first_point = True

    def escape_if_at_saddle(self) -> None:
        """Move the iteration downhill if it is nearly stationary and has negative curvature.

        A step that needed no regularization has shown that there is no such curvature. So most
        solves pay nothing for this check.
        """
        iteration, tuning = self._iteration, TUNING.saddle
        may_be_saddle = self._is_first_point or iteration.kkt.primal_regularization != 0.0
        self._is_first_point = False
        if not may_be_saddle or self._escapes == tuning.max_escapes:
            return
        error = iteration.state.optimality_error(0.0)
        if not error < self._error_threshold:
            return
        if lower_state := _state_beyond_saddle(iteration):
            iteration.barrier.restart()
            iteration.restart(lower_state)
            self._escapes += 1
            self._error_threshold = tuning.stationarity_threshold
        else:
            self._error_threshold = tuning.recheck_ratio * error


def _state_beyond_saddle(iteration: FilterIteration) -> State | None:
    """A clearly lower point along a direction of negative curvature, if there is one."""
    try:
        system = iteration.factorize()
        if not iteration.kkt.primal_regularization:
            return None
        direction, curvature = _inverse_iteration(iteration, system)
    except Breakdown:
        return None
    return _search_downhill(iteration, direction, curvature) if curvature < 0.0 else None


def _initial_distance(iteration: FilterIteration) -> float:
    """How far the first trial step moves the variable that it moves most."""
    x = iteration.state.point.v[: iteration.problem.bounds.n]
    return TUNING.saddle.initial_step_share * max(1.0, norm_max(x))


def _inverse_iteration(
    iteration: FilterIteration, system: NewtonSystem
) -> tuple[PrimalDual, float]:
    """A direction of least curvature along the active constraints, and that curvature dx' W dx."""
    state, n, tuning = iteration.state, iteration.problem.bounds.n, TUNING.saddle
    distance = _initial_distance(iteration)
    min_decrease = tuning.min_decrease * max(1.0, abs(state.evaluation.objective))
    tolerances = (tuning.solve_accuracy, tuning.solve_accuracy)
    rhs = np.zeros(state.point.v.size)
    zero_per_bound = np.zeros(state.point.t.size)
    # A random start has no symmetry, and the fixed seed keeps solves reproducible.
    dx = random_generator(0, n).normal(size=n)
    for _ in range(tuning.max_inverse_iterations):
        shifted = iteration.kkt.primal_shift * dx
        rhs[:n] = shifted / norm_max(shifted)
        residuals = EquationResiduals(-rhs, np.zeros(state.point.y.size), zero_per_bound)
        direction = system.direction(residuals, zero_per_bound, tolerances)
        dx = direction.v[:n]
        # Since (W + S) dx = rhs along the constraints, dx' W dx needs no product with W.
        regularization_part = dot(dx, iteration.kkt.primal_shift * dx)
        curvature = dot(dx, rhs[:n]) - regularization_part
        # The curvature is at least -dx' S dx. Stop if even that bound predicts too small a
        # decrease over the first trial step. Further iterations only concentrate dx on fewer
        # variables, which predicts less still.
        if regularization_part * distance**2 < min_decrease * norm_max(dx) ** 2:
            break
    return direction, curvature


def _search_downhill(
    iteration: FilterIteration, direction: PrimalDual, curvature: float
) -> State | None:
    """Backtrack until the Lagrangian falls by a fair share of what the curvature predicts."""
    problem, state, mu = iteration.problem, iteration.state, iteration.barrier.mu
    point, tuning = state.point, TUNING.saddle

    def lagrangian(evaluation: PrimalEvaluation) -> float:
        return evaluation.score(mu).merit - dot(point.y, evaluation.residual)

    if problem.directional_derivative(state, direction, mu) > 0.0:
        direction = PrimalDual(-direction.v, -direction.y, -direction.t, -direction.z)
    step_length = _initial_distance(iteration) / norm_max(direction.v[: problem.bounds.n])
    # Go at most half of the way to the nearest bound.
    step_length *= iteration.line_search.max_step_length(point.t, 2 * step_length * direction.t)

    current = lagrangian(state.evaluation)
    min_decrease = tuning.min_decrease * max(1.0, abs(current))
    while (predicted_decrease := -curvature * step_length**2 / 2) > min_decrease:
        trial = problem.evaluate_step(point, direction, step_length)
        target = current - tuning.sufficient_decrease * predicted_decrease
        if trial.is_finite and lagrangian(trial) <= target:
            lower_state = problem.state_at(trial, point.y, point.z)
            if np.isfinite(lower_state.dual_error):
                return lower_state
        step_length /= 2
    return None
