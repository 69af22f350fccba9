"""What CVXPY is told of any solve, be it of a QP or of a nonlinear problem."""

from typing import Any

from cvxpy import settings

from largeopt.core.result import Result, Status

NAME = "LARGEOPT"
CITATION = "@misc{largeopt, title = {largeopt}}"
STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.ACCEPTABLE: settings.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.INTERRUPTED: settings.USER_LIMIT,
}


def status_of(result: Result) -> str:
    return STATUSES.get(result.status, settings.SOLVER_ERROR)


def details_of(result: Result) -> dict[str, Any]:
    """What becomes `problem.solver_stats`."""
    return {
        settings.SOLVE_TIME: result.timings["total"],
        settings.NUM_ITERS: result.iterations,
        settings.EXTRA_STATS: result,
    }
