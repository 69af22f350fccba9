"""How accurately the subproblems are solved, and when the outer iterations are given up."""

import numpy as np

from largeopt.core.problem import Problem
from largeopt.core.result import Status
from largeopt.linalg.vectors import dot, norm_max, total
from largeopt.methods.augmented_lagrangian.inner_solver import InnerIterate
from largeopt.methods.augmented_lagrangian.subproblem import TermLayout
from largeopt.methods.augmented_lagrangian.tuning import TUNING
from largeopt.methods.base import Iterate, Stop


class OuterProgress:
    """Follows the outer iterations, and asks for more accurate subproblems when they stagnate.

    An outer iteration *stagnates* if it does not reduce the violation enough. It *stalls* if it
    does not improve on the best optimality error so far. `inner_tol`, if given, is the user's
    fixed tolerance for the subproblems, and `tol` is the tolerance for the problem itself.
    """

    def __init__(self, layout: TermLayout, inner_tol: float | None, tol: float) -> None:
        self._layout = layout
        self._inner_tol = inner_tol
        self._tol = tol
        self._may_end_early = layout.smooth_term is None
        self._previous_violation = np.inf
        self._successive_stagnations = 0
        self._best_error = np.inf
        self._successive_stalls = 0

    @property
    def inexactness(self) -> float:
        """The error that a subproblem may be left with, as a multiple of the violation."""
        tuning = TUNING.outer_loop
        has_only_quadratic_terms = self._layout.smooth_term is None
        loosest = tuning.inexactness if has_only_quadratic_terms else tuning.smooth_inexactness
        tightenings = max(0, self._successive_stagnations - tuning.max_stagnations)
        return loosest * tuning.tightening**tightenings

    def solves_subproblem(self, current: InnerIterate) -> bool:
        """Whether an inner iterate is good enough for the next update of the multipliers."""
        if self._inner_tol is not None:
            return current.error <= self._inner_tol
        # The update of a quadratic term needs only its violation. So while all goes well, the
        # subproblem ends as soon as the violations are larger than their uncertainty.
        violation = total(current.violations)
        if self._may_end_early and violation > 0.0 and current.violation_uncertainty <= violation:
            return True
        return current.error <= self.inexactness * min(1.0, norm_max(current.violations))

    def record(self, current: InnerIterate, report: Iterate) -> None:
        """Take note of a subproblem's last iterate. Raise `Stop` if further ones are of no use."""
        tuning = TUNING.outer_loop
        target = max(tuning.stagnation_ratio * self._previous_violation, self._tol)
        stagnates = report.primal > target
        self._previous_violation = report.primal
        self._successive_stagnations = self._successive_stagnations + 1 if stagnates else 0

        improves = report.error < tuning.best_error_ratio * self._best_error
        self._best_error = min(self._best_error, report.error)
        self._successive_stalls = 0 if improves else self._successive_stalls + 1

        # Before giving up, try whether more accurate subproblems help.
        if self._successive_stagnations >= tuning.max_stagnations:
            self._may_end_early = False
        if self._may_end_early and self._successive_stalls >= tuning.max_stalls:
            self._may_end_early = False
            self._successive_stalls = 0

        if stagnates:
            is_stationary = _violation_is_stationary(self._layout.problem, current)
            if is_stationary or self._successive_stalls >= tuning.max_infeasible_stalls:
                raise Stop(Status.INFEASIBLE, "the violation cannot be lessened", current.point)
        elif self._successive_stalls >= tuning.max_stalls:
            raise Stop(Status.NUMERICAL_ERROR, "the iteration makes no more progress")


def _violation_is_stationary(problem: Problem, current: InnerIterate) -> bool:
    """Whether a step as large as the variables would hardly change the violation, weighted by y."""
    x, y, z = current.point
    constraints = current.constraints
    violation = dot(y, constraints.clip(problem.row_lower, problem.row_upper) - constraints)
    violation_gradient = current.jacobian.transpose_times(y) + z
    change = dot(np.abs(violation_gradient), np.maximum(1.0, np.abs(x)))
    return change < TUNING.outer_loop.stationarity_tolerance * violation
