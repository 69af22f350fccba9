"""The main loop of line-search SQP, as in Nocedal and Wright (2006), chapter 18.

Each iteration solves a QP made of the linearized constraints and the Hessian W of the Lagrangian
`f - y'c`. Its solution is the step d, and its multipliers become the new y and z. A line search on
a merit function then chooses how much of d to take. Papadakis and Papalambros (1989) and Zhang
(2023) are the sources of the variants.
"""

from collections.abc import Iterator

import numpy as np

from largeopt.core.functions import Functions
from largeopt.core.problem import initial_x
from largeopt.core.result import Point, Status
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import norm_max
from largeopt.methods.base import Iterate, StallDetector, Stop, Task
from largeopt.methods.common.evaluation import Evaluation, with_nonfinite_zeroed
from largeopt.methods.common.line_search import LevenbergShift
from largeopt.methods.common.saddle_check import is_saddle
from largeopt.methods.sqp.merits import Merit, violations
from largeopt.methods.sqp.search import LineSearch
from largeopt.methods.sqp.subproblem import Linearization, Step, Subproblem
from largeopt.methods.sqp.tuning import TUNING

ELASTIC_PHASE = "elastic"


def sqp_iterates(
    task: Task, functions: Functions, merit: Merit, second_order_correction: bool
) -> Iterator[Iterate]:
    """Yield the start and the iterates after it. `functions` must provide a Hessian."""
    problem = task.problem
    step_solver = _StepSolver(task, merit)
    line_search = LineSearch(problem, merit, step_solver.solve_again, second_order_correction)
    stall_detector = StallDetector()
    levenberg_shift = LevenbergShift()

    point = task.warm_start or _cold_start(task)
    current = Evaluation.at(functions, point.x.clip(problem.lower, problem.upper))
    step: Step | None = None
    step_length = 0.0
    failed_searches = 0
    while True:
        iterate = _report(task, current, point, step, step_length)
        yield iterate
        stall_detector.review(iterate)

        W = with_nonfinite_zeroed(functions.hessian(current.x, -point.y, 1.0))
        step = step_solver.solve(current, W, levenberg_shift.weight, point)
        step_length, current = line_search.search(current, W, step)
        point = Point(current.x, step.y, step.z)

        levenberg_shift.review(step_length)
        failed_searches = 0 if step_length else failed_searches + 1
        if failed_searches == TUNING.max_line_search_failures:
            raise Stop(Status.NUMERICAL_ERROR, "no step lowers the merit function")


def _cold_start(task: Task) -> Point:
    """Return the problem's own start, with zero for any multipliers that it does not give."""
    problem = task.problem
    m, n = problem.shape
    y = np.zeros(m) if problem.y0 is None else problem.y0
    return Point(initial_x(problem), y, np.zeros(n))


class _StepSolver:
    """Finds each step: from the plain QP if that has a solution, and else from the elastic QP."""

    def __init__(self, task: Task, merit: Merit) -> None:
        self._tol = task.tol
        self._merit = merit
        self._plain = Subproblem(task, elastic_norm=None)
        self._elastic = Subproblem(task, elastic_norm=merit.norm)
        # The elastic QP's penalty parameter is this times the size of the gradient.
        self._relative_penalty = TUNING.elastic.initial_penalty

    def solve(self, current: Evaluation, W: Matrix, shift: float, multipliers: Point) -> Step:
        """Return the step from `current`, with at least `shift` added to the diagonal of W."""
        linearization = Linearization(current, current.constraints, W)
        step = self._plain.solve(linearization, shift, multipliers)
        if step is None:
            step = self._solve_elastic(linearization, shift, multipliers)
            self._update_penalty(current, step)
        return step

    def solve_again(self, linearization: Linearization, step: Step) -> Step | None:
        """Solve the QP that gave `step` again, for a corrected linearization."""
        subproblem = self._elastic if step.is_elastic else self._plain
        multipliers = Point(linearization.evaluation.x, step.y, step.z)
        return subproblem.solve(linearization, step.shift, multipliers, step.penalty)

    def _solve_elastic(
        self, linearization: Linearization, shift: float, multipliers: Point
    ) -> Step:
        """Solve the elastic QP, with ever more damping until that succeeds."""
        penalty = self._relative_penalty * max(1.0, norm_max(linearization.evaluation.gradient))
        levenberg_shift = LevenbergShift(shift)
        while True:
            step = self._elastic.solve(linearization, levenberg_shift.weight, multipliers, penalty)
            if step is not None:
                return step
            levenberg_shift.grow()
            # Both sides may have overflowed.
            if not levenberg_shift.weight < TUNING.elastic.max_damping_ratio * penalty:
                raise Stop(Status.NUMERICAL_ERROR, "the QP of this point cannot be solved")

    def _update_penalty(self, current: Evaluation, step: Step) -> None:
        """Increase the penalty if the elastic step does too little for feasibility.

        Raise `Stop` if the penalty is at its maximum and the step does next to nothing.
        """
        tuning = TUNING.elastic
        violation = self._merit.violation(current.constraints)
        reduction = violation - self._merit.violation(step.predicted_constraints)
        if violation > self._tol and reduction < tuning.min_violation_reduction * violation:
            is_stationary = reduction < tuning.negligible_violation_reduction * violation
            if is_stationary and self._relative_penalty >= tuning.max_penalty:
                point = Point(current.x, step.y, step.z)
                raise Stop(Status.INFEASIBLE, "the violation cannot be lessened", point)
            increased = tuning.penalty_growth * self._relative_penalty
            self._relative_penalty = min(increased, tuning.max_penalty)


def _report(
    task: Task, current: Evaluation, multipliers: Point, step: Step | None, step_length: float
) -> Iterate:
    """Measure the KKT errors at `current`. `step` is the one that led there, if any did."""
    problem = task.problem
    point = Point(current.x, multipliers.y, multipliers.z)

    # A positive multiplier belongs to a lower bound, and a negative one to an upper bound. The
    # slack is capped at 1, so that a multiplier of an infinite bound has a finite error.
    duals = np.append(point.y, point.z)
    values = np.append(current.constraints, current.x)
    lower = np.append(problem.row_lower, problem.lower)
    upper = np.append(problem.row_upper, problem.upper)
    slack = np.where(duals > 0, values - lower, upper - values).clip(0.0, 1.0)

    dual_scale = max(1.0, norm_max(current.gradient))
    return Iterate(
        lambda: point,
        current.objective,
        primal=norm_max(violations(problem, current.constraints)),
        dual=norm_max(current.lagrangian_gradient(-point.y) - point.z) / dual_scale,
        complementarity=norm_max(duals * slack) / dual_scale,
        step=step_length,
        regularization=step.shift if step else 0.0,
        phase=ELASTIC_PHASE if step and step.is_elastic else "",
        is_saddle=lambda: is_saddle(task, point),
    )
