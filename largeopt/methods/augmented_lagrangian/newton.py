"""The inner solver that takes sparse Newton steps, by the interior point method's iteration.

`penalized_problem.py` gives the problem that this iteration sees. One iteration serves all
subproblems, so each starts from the point, the multipliers and the barrier parameter of the last.
"""

from typing import NamedTuple

import numpy as np

from largeopt.core.result import Point
from largeopt.kkt.system import KKTSystem
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import norm_max
from largeopt.methods.augmented_lagrangian.inner_solver import InnerIterate
from largeopt.methods.augmented_lagrangian.penalized_problem import PenalizedProblem
from largeopt.methods.augmented_lagrangian.subproblem import Subproblem
from largeopt.methods.augmented_lagrangian.tuning import TUNING
from largeopt.methods.base import Snapshot, Task
from largeopt.methods.common.primal_dual import PrimalDual
from largeopt.methods.interior_point.barrier_parameter import BarrierParameter
from largeopt.methods.interior_point.iteration import FilterIteration
from largeopt.methods.interior_point.start import initial_state
from largeopt.methods.interior_point.state import State
from largeopt.methods.interior_point.tuning import TUNING as INTERIOR_POINT_TUNING
from largeopt.runtime.archive import vector
from largeopt.runtime.jit import Floats

# A checkpoint stores under this key the scale, and then whether the merit function is in use.
SNAPSHOT_KEY = "newton"


class _ScaledState(NamedTuple):
    """A state of the iteration, with the scale that the subproblem had there."""

    state: State
    scale: float


class NewtonSolver:
    """An `InnerSolver` that takes primal-dual Newton steps.

    A large penalty times a violation gives huge multipliers. So the iteration sees the subproblem
    multiplied by a scale that keeps them moderate, and `current` undoes that scale.
    """

    def __init__(self, subproblem: Subproblem, task: Task) -> None:
        self._unscaled = subproblem
        self._problem = problem = PenalizedProblem(subproblem)
        self._tol = task.tol
        self._successive_tiny_steps = 0

        kkt = KKTSystem(task.resources, convex=False)
        barrier = BarrierParameter(
            INTERIOR_POINT_TUNING.barrier.initial_mu,
            adaptive=True,
            tol=task.tol,
            floor_share=TUNING.newton.mu_floor_share,
        )
        if task.resume:
            start = self._restored_state(task.resume)
        else:
            # The residuals depend on y, so the point is evaluated again once it has its y.
            first = initial_state(problem, kkt, barrier, task.warm_start)
            start = self._state_at(first.point, first.gradient, first.jacobian)
        self._iteration = FilterIteration(problem, kkt, barrier, start, task.resolution)
        if task.resume:
            self._iteration.restore(task.resume)

    def set_subproblem(
        self, subproblem: Subproblem, inexactness: float, start: InnerIterate | None = None
    ) -> None:
        """Turn to another subproblem, from the current point or else from the earlier `start`."""
        if start is None:
            state, scale = self._iteration.state, self._scale
        else:
            assert isinstance(start.solver_state, _ScaledState)
            state, scale = start.solver_state
        self._unscaled = subproblem
        self._successive_tiny_steps = 0
        if inexactness < TUNING.outer_loop.inexactness:
            # This holds once the violation has stagnated, and always with smooth terms.
            self._problem.uses_merit_function = True
        self._iteration.barrier.floor_share = TUNING.newton.mu_floor_share * inexactness
        self._rescale_and_restart(state.point, state, scale)
        self._iteration.barrier.restart()

    def advance(self) -> bool:
        """Take a step. Return False if further steps on this subproblem are of no use."""
        iteration, tuning = self._iteration, TUNING.newton
        if iteration.is_stalled or self._successive_tiny_steps >= tuning.max_tiny_steps:
            return False
        state = iteration.state
        if norm_max(state.point.y) > tuning.rescaling_trigger * tuning.max_scaled_multiplier:
            self._rescale_and_restart(state.point, state, self._scale)

        moved = not iteration.makes_slow_progress and iteration.advance()
        if not moved and self._restore_primal_equations():
            moved = iteration.advance()

        if iteration.last_step.is_tiny:
            self._successive_tiny_steps += 1
        else:
            self._successive_tiny_steps = 0
        return moved

    def current(self) -> InnerIterate:
        """Describe the current point, in the units of the unscaled subproblem."""
        iteration, state, scale = self._iteration, self._iteration.state, self._scale
        evaluation, layout = state.evaluation, self._unscaled.layout

        x, y, z = layout.explicit_bounds.to_point(state.point)
        if layout.is_barrier:
            # The bounds have smooth terms, whose multipliers are part of the dual equations.
            z = state.gradient - state.jacobian.transpose_times(y) - state.residuals.dual[: x.size]
        point = Point(x, y / scale, z / scale)
        estimates, violations = self._unscaled.estimates_and_violations(evaluation.v, point.y)
        side_violation = norm_max(violations[layout.m :])

        # The complementarity products count as an error only while they may still fall.
        mu_floor = iteration.barrier.infeasibility_floor(state)
        if state.mean_product > TUNING.newton.mu_floor_margin * mu_floor:
            error = state.optimality_error(0.0)
        else:
            error = max(state.primal_error, state.dual_error)

        return InnerIterate(
            point=point,
            objective=evaluation.objective / scale,
            constraints=evaluation.constraints,
            gradient=state.gradient / scale,
            jacobian=state.jacobian,
            multiplier_estimates=estimates,
            violations=violations,
            error=error,
            violation_uncertainty=evaluation.violation,
            dual_error=state.dual_error,
            complementarity_error=max(state.complementarity_error(0.0), side_violation),
            step_length=iteration.last_step.length,
            primal_regularization=iteration.kkt.primal_regularization,
            solver_state=_ScaledState(state, scale),
        )

    def snapshot(self) -> Snapshot:
        """What a new solver needs as its task's `resume`, to go on from the current point."""
        own = np.array([self._scale, self._problem.uses_merit_function])
        return self._iteration.snapshot() | {SNAPSHOT_KEY: own}

    @property
    def _scale(self) -> float:
        return self._problem.subproblem.scale

    def _restored_state(self, saved: Snapshot) -> State:
        """Set the problem up as it was at a `snapshot`, and evaluate the point stored there."""
        problem = self._problem
        scale, uses_merit_function = vector(saved, SNAPSHOT_KEY, 2).tolist()
        problem.uses_merit_function = bool(uses_merit_function)
        problem.set_subproblem(self._unscaled, scale)
        point = problem.bounds.restored(saved)
        gradient, jacobian = problem.functions.derivatives(point.v[: problem.bounds.n])
        return self._state_at(point, gradient, jacobian)

    def _state_at(self, point: PrimalDual, gradient: Floats, jacobian: Matrix) -> State:
        """Evaluate the present subproblem at a point whose derivatives are known."""
        evaluation = self._problem.evaluate(point.v.copy(), point.t.copy(), point.y)
        return self._problem.assemble_state(evaluation, gradient, jacobian, point.y, point.z)

    def _rescale_and_restart(self, point: PrimalDual, state: State, old_scale: float) -> None:
        """Choose a scale that suits the multipliers of `point`, and restart the iteration there.

        `state` supplies the derivatives. It has the same x as `point`, and both have `old_scale`.
        """
        limit = TUNING.newton.max_scaled_multiplier
        scale = limit / max(limit, norm_max(point.y) / old_scale)
        self._problem.set_subproblem(self._unscaled, scale)
        factor = scale / old_scale
        self._iteration.barrier.mu *= factor
        point = point._replace(y=factor * point.y, z=factor * point.z)
        self._iteration.restart(self._state_at(point, factor * state.gradient, state.jacobian))

    def _restore_primal_equations(self) -> bool:
        """Satisfy the primal equations without moving x. Return False if they hold already.

        This replaces the restoration phase. A row with a quadratic term is satisfied by the right
        y, and any other by the right s. From such a point, Newton's direction is one of descent.
        """
        state, layout = self._iteration.state, self._unscaled.layout
        if state.primal_error <= TUNING.newton.negligible_residual_factor * self._tol:
            return False
        v = state.point.v.copy()
        v[layout.n :] = np.where(layout.quadratic_rows, v[layout.n :], state.evaluation.constraints)
        penalties = layout.quadratic_rows * self._problem.subproblem.row_penalties
        y = state.point.y - penalties * state.residuals.primal
        self._rescale_and_restart(state.point._replace(v=v, y=y), state, self._scale)
        return True
