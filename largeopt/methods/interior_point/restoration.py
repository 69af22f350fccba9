"""The feasibility restoration phase: step A-9 and section 3.3 of Wächter and Biegler (2006).

When the main iteration finds no acceptable step, a second iteration minimizes the constraint
violation (see `restoration_problem.py`). It runs until it reaches a point with less violation that
the main filter accepts. If it converges first, the problem is locally infeasible.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from largeopt.core.result import Status
from largeopt.kkt.system import KKTSystem
from largeopt.linalg.vectors import length, norm_max
from largeopt.methods.base import Iterate, Stop, Task
from largeopt.methods.interior_point.barrier_parameter import BarrierParameter
from largeopt.methods.interior_point.iteration import FilterIteration
from largeopt.methods.interior_point.line_search import Step
from largeopt.methods.interior_point.restoration_problem import RestorationProblem
from largeopt.methods.interior_point.state import PrimalEvaluation, State
from largeopt.methods.interior_point.tuning import TUNING
from largeopt.runtime.caching import cached_property

PHASE = "restoration"


class FeasibilityRestoration:
    """Runs the restoration phases of the iteration `main`."""

    def __init__(self, main: FilterIteration, task: Task) -> None:
        self._main = main
        self._task = task
        self._feasible_returns = 0

    # Most solves need no restoration. So its problem and its KKT system are built on first use,
    # and then shared by all later phases.
    @cached_property
    def _problem(self) -> RestorationProblem:
        return RestorationProblem(self._main.problem.original)

    @cached_property
    def _kkt(self) -> KKTSystem:
        return KKTSystem(self._task.resources, convex=False, shifts_by_curvature=True)

    def iterates(self) -> Iterator[Iterate]:
        """Run one phase. It ends with the main iteration at a new point, or raises `Stop`."""
        main, start, task = self._main, self._main.state, self._task
        negligible = max(TUNING.restoration.feasible_start_factor * task.tol, task.resolution)
        if start.primal_error <= negligible:
            self._return_at_feasible_point(start.evaluation)
            return

        # The main iteration must not come back to the point at which it failed.
        start_score = start.evaluation.score(main.barrier.mu)
        main.line_search.filter.add(start_score)
        inner = self._new_iteration(start)
        while True:
            if not inner.advance():
                self._reset_elastic_variables(inner)
            trial = self._evaluate_in_main(inner)
            if self._is_acceptable(trial, start_score.violation):
                self._return_to_main(trial)
                return
            if inner.state.optimality_error(0.0) <= task.tol or inner.is_stalled:
                if norm_max(trial.residual) <= TUNING.restoration.feasible_end_factor * task.tol:
                    self._return_at_feasible_point(trial)
                    return
                raise self._infeasible(inner, "the violation cannot be lessened")
            yield self._report(inner, trial)
            if inner.has_diverged:
                point = self._problem.reported_point(inner.state.point)
                raise Stop(Status.UNBOUNDED, "the iterates diverge", point)
            self._update_proximity_term(inner)

    def _new_iteration(self, start: State) -> FilterIteration:
        """An iteration on the restoration problem, from the main iteration's point `start`."""
        # A mu far below what the rows add to the objective would jam the steps against the bounds.
        mean_violation = start.evaluation.violation / length(start.point.y)
        mu = max(
            self._main.barrier.mu, start.primal_error, TUNING.restoration.penalty * mean_violation
        )
        barrier = BarrierParameter(mu, adaptive=True, tol=self._task.tol)
        self._problem.set_reference(start.point, mu)
        state = self._problem.state_from_main(start.evaluation, start.point.z, mu)
        return FilterIteration(self._problem, self._kkt, barrier, state, self._task.resolution)

    def _reset_elastic_variables(self, inner: FilterIteration) -> None:
        """Restore feasibility within the restoration phase, which needs only a new choice of p."""
        if inner.last_step.length == 0.0:
            # The iteration has not moved since p was last chosen, so a new choice cannot help.
            raise self._infeasible(inner, "the restoration phase failed")
        main_z = self._problem.to_main(inner.state.point).z
        evaluation = self._evaluate_in_main(inner)
        inner.restart(self._problem.state_from_main(evaluation, main_z, inner.barrier.mu))

    def _update_proximity_term(self, inner: FilterIteration) -> None:
        """Follow a change of mu. That changes the objective, so the filter's entries are void."""
        if self._problem.set_proximity_weights(inner.barrier.mu):
            inner.state = self._problem.reevaluate(inner.state.point)
            inner.line_search.filter.clear()

    def _evaluate_in_main(self, inner: FilterIteration) -> PrimalEvaluation:
        point = self._problem.to_main(inner.state.point)
        return self._main.problem.evaluate(point.v, point.t)

    def _is_acceptable(self, trial: PrimalEvaluation, start_violation: float) -> bool:
        """Whether the violation has fallen enough, and the main filter admits the point."""
        main = self._main
        return (
            trial.is_finite
            and trial.violation <= TUNING.restoration.violation_ratio * start_violation
            and main.line_search.filter.admits(trial.score(main.barrier.mu))
        )

    def _report(self, inner: FilterIteration, trial: PrimalEvaluation) -> Iterate:
        """The inner iterate, shown with the objective and the violation of the main problem."""
        return replace(
            inner.report(),
            point=partial(self._problem.reported_point, inner.state.point),
            objective=trial.objective,
            primal=norm_max(trial.residual),
            phase=PHASE,
        )

    def _infeasible(self, inner: FilterIteration, reason: str) -> Stop:
        return Stop(Status.INFEASIBLE, reason, self._problem.reported_point(inner.state.point))

    def _return_to_main(self, trial: PrimalEvaluation) -> None:
        """Move the main iteration to `trial`, with new multipliers."""
        main = self._main
        old = main.state.point
        # The bound multipliers change as if the whole phase had been one Newton step.
        dz = (main.barrier.mu - old.z * trial.t) / old.t
        z = old.z + main.line_search.max_step_length(old.z, dz) * dz
        if norm_max(z) > TUNING.restoration.max_bound_multiplier:
            z = np.ones(z.size)
        state = main.problem.state_at(trial, np.zeros(old.y.size), z)
        main.barrier.restart()
        main.accept(Step(state, 1.0, phase=PHASE))

    def _return_at_feasible_point(self, trial: PrimalEvaluation) -> None:
        """At a feasible point there is nothing to restore, but the filter may be in the way."""
        self._feasible_returns += 1
        if self._feasible_returns > TUNING.restoration.max_feasible_returns:
            raise Stop(Status.NUMERICAL_ERROR, "no step improves on this feasible point")
        self._main.line_search.filter.clear()
        self._return_to_main(trial)
