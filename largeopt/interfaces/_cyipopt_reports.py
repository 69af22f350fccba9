"""The dictionaries in which cyipopt reports a solution, an iterate and its violations.

Ipopt's Lagrangian is f + mult_g'g - mult_x_L'x + mult_x_U'x, and largeopt's is f - y'g - z'x.
"""

from typing import Any

import numpy as np

from largeopt.core.problem import Problem
from largeopt.core.result import Point, Result, Status, point_of
from largeopt.interfaces._ipopt import split_bound_duals
from largeopt.runtime.jit import Floats

# These are the values of Ipopt's ApplicationReturnStatus.
RETURN_CODES = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 4,
    Status.INTERRUPTED: 5,
    Status.ITERATION_LIMIT: -1,
    Status.NUMERICAL_ERROR: -3,
    Status.TIME_LIMIT: -4,
    Status.EVALUATION_ERROR: -13,
}


def iterate_report(problem: Problem, point: Point) -> dict[str, Floats]:
    at_lower, at_upper = split_bound_duals(problem, point.z)
    return {
        "x": point.x,
        "g": problem.functions.values(point.x)[1],
        "mult_g": -point.y,
        "mult_x_L": at_lower,
        "mult_x_U": 0.0 - at_upper,
    }


def solution_report(problem: Problem, result: Result) -> dict[str, Any]:
    message = f"{result.status}: {result.message}"
    if result.status == Status.INTERRUPTED:
        message += " (premature termination)"  # Scripts for cyipopt look for these words.
    return {
        **iterate_report(problem, point_of(result)),
        "obj_val": result.objective,
        "status": RETURN_CODES[result.status],
        "status_msg": message.encode(),
    }


def refusal_report(x: Floats, m: int, status: int, cause: str) -> dict[str, Any]:
    """The report of a solve that a bad derivative has ended. Nothing is known but the start x."""
    sizes = {"g": m, "mult_g": m, "mult_x_L": x.size, "mult_x_U": x.size}
    unknown = {key: np.full(size, np.nan) for key, size in sizes.items()}
    return {"x": x, **unknown, "obj_val": np.nan, "status": status, "status_msg": cause.encode()}


def violation_report(problem: Problem, point: Point) -> dict[str, Floats]:
    """A dual is multiplied with the distance to the bound that its sign points to."""
    iterate = iterate_report(problem, point)
    x, g = point.x, iterate["g"]
    gradient, jacobian = problem.functions.derivatives(x)
    is_inequality = problem.row_lower < problem.row_upper
    y_lower, y_upper = split_bound_duals(problem, point.y * is_inequality)

    def product(dual: Floats, distance: Floats) -> Floats:
        return dual * np.where(np.isfinite(distance), distance, 0.0)

    return {
        "x_L_violation": np.maximum(problem.lower - x, 0.0),
        "x_U_violation": np.maximum(x - problem.upper, 0.0),
        "compl_x_L": product(iterate["mult_x_L"], x - problem.lower),
        "compl_x_U": product(iterate["mult_x_U"], problem.upper - x),
        "grad_lag_x": gradient - jacobian.transpose_times(point.y) - point.z,
        "g_violation": np.maximum(problem.row_lower - g, g - problem.row_upper).clip(0.0),
        "compl_g": product(y_lower, g - problem.row_lower)
        - product(y_upper, problem.row_upper - g),
    }
