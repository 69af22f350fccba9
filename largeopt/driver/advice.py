"""What to tell the user beside the status: where a solve fell short, and what to try.

An index for `label_of` counts the rows first, and then the variables.
"""

from functools import partial

import numpy as np

from largeopt.core.callbacks import has_user_derivatives
from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, label_of
from largeopt.core.result import Status
from largeopt.driver.magnitudes import finite_or_zero
from largeopt.driver.messages import enumeration, foremost
from largeopt.driver.tuning import TUNING
from largeopt.driver.verification import Measurement
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import any_of, largest, length, norm_max, smallest
from largeopt.runtime.jit import ROUNDING

GO_ON = "Raise {}, or pass this result as warm_start to go on from it."
REMEDIES = {
    Status.ACCEPTABLE: "If that is accurate enough, raise tol. If not, bring the data nearer to 1.",
    Status.INFEASIBLE: "Check the signs, units and bounds of what is named, or relax one of them.",
    Status.UNBOUNDED: "Check the objective's sign, and look for a missing bound or row.",
    Status.ITERATION_LIMIT: GO_ON.format("max_iter"),
    Status.TIME_LIMIT: GO_ON.format("time_limit"),
    Status.INTERRUPTED: "Pass this result as warm_start to go on from it.",
    Status.EVALUATION_ERROR: "Look for a logarithm, root or quotient that is undefined there.",
    Status.NUMERICAL_ERROR: "Bring the data nearer to 1, or try another method or backend.",
}


def advice(problem: Problem, status: Status, measured: Measurement, tol: float) -> tuple[str, ...]:
    """The sentences of `Result.advice`. Warnings about the data come with any status."""
    lines = []
    if status not in (Status.OPTIMAL, Status.UNBOUNDED, Status.EVALUATION_ERROR):
        lines += _largest_errors(problem, measured, tol)
    if status in (Status.ACCEPTABLE, Status.NUMERICAL_ERROR):
        lines += _scale_of_largest_error(problem, measured, tol)
    if status in REMEDIES:
        lines.append(REMEDIES[status])
    if not isinstance(problem.functions, Quadratic):
        if status in (Status.INFEASIBLE, Status.NUMERICAL_ERROR):
            lines.append("The problem is nonlinear, so another start may end differently.")
        has_not_converged = status in (Status.NUMERICAL_ERROR, Status.ITERATION_LIMIT)
        if has_not_converged and has_user_derivatives(problem):
            lines.append("lo.check_derivatives(problem) finds mistakes in your derivatives.")
        if status in (Status.OPTIMAL, Status.ACCEPTABLE):
            lines += _huge_duals(problem, measured)
    for finding in (
        _extreme_coefficients(problem, measured.J),
        _huge_bound(problem),
        _huge_cost(problem),
    ):
        if finding:
            lines.append(f"Badly scaled: {finding}. Other units may help.")
    return (*lines, *_collinearity(problem))


def _largest_errors(problem: Problem, measured: Measurement, tol: float) -> list[str]:
    """Name the rows or variables with the largest errors in the first condition that fails."""
    first_index = 0
    if measured.residuals.primal > tol:
        text = "The rows are most violated in {}."
        errors = measured.primal_errors
    elif measured.residuals.dual > tol:
        text = "The rows hold, but the objective can still be improved, most by {}."
        errors = measured.stationarity_errors
        first_index = problem.shape[0]
    else:
        text = "The rows hold, but an inactive bound has a nonzero dual, most of all in {}."
        errors = measured.complementarity_errors
    failing = np.where(np.abs(errors) > tol, np.abs(errors), 0.0)
    named = enumeration(failing, lambda index: label_of(problem, first_index + index))
    return [text.format(named)] if named else []


def _scale_of_largest_error(problem: Problem, measured: Measurement, tol: float) -> list[str]:
    """State the reference scale of the worst row or variable, beside the terms that it sums."""
    scales, m = measured.scales, problem.shape[0]
    if scales is None or not tol < measured.residuals.worst < np.inf:
        return []
    subject, first = "", m
    if measured.residuals.primal > tol:
        errors, first = measured.primal_errors, 0
    elif measured.residuals.dual > tol:
        errors, subject = measured.stationarity_errors, "the slope of "
    elif largest(measured.complementarity_errors) > tol:
        errors, first = np.maximum(measured.complementarity_errors, 0.0), 0
    else:  # Only the duality gap is too large, so the objective's largest term is named.
        errors = scales.stationarity.term_magnitudes * scales.variables.term_magnitudes
    of_variables = scales.stationarity if subject else scales.variables

    def described(position: int) -> str:
        index = first + position
        scale, entry = (scales.rows, index) if index < m else (of_variables, index - m)
        reference, terms = scale.value[entry], scale.term_magnitudes[entry]
        line = f"The scale of {subject}{label_of(problem, index)} is {reference:.0e}"
        line += f", beside values of {terms:.0e}."
        if terms > TUNING.messages.undecidable_ratio * reference:
            line += " Double precision has too few digits for both: "
            line += "move the origin, or leave out what is huge."
        return line

    line = foremost(errors, described)
    return [line] if line else []


def _huge_duals(problem: Problem, measured: Measurement) -> list[str]:
    """Warn if the rows' duals dwarf the objective's slopes: they cancel, or the rows are flat."""
    scales, (x, y, z) = measured.scales, measured.point
    if scales is None or not length(y):
        return []
    # Each size is a change of the objective, over the distance that a variable may move.
    ranges = np.minimum(scales.ranges, np.maximum(np.abs(x), 1.0))
    gradient = measured.J.transpose_times(y) + z
    objective_change = max(norm_max(gradient * ranges), abs(measured.objective), 1.0)
    row_ranges = np.maximum(abs(measured.J).times(ranges), scales.rows.value)
    row_changes = finite_or_zero(np.abs(y) * row_ranges)
    huge = np.where(row_changes > TUNING.messages.huge_dual_ratio * objective_change, np.abs(y), 0)
    if not any_of(huge):
        return []
    rows = enumeration(huge, partial(label_of, problem))
    return [
        f"The duals reach {largest(huge):.0e}, in {rows}. The rows and bounds there may leave no "
        "room to move, as at a flow of zero. Such duals are no prices, and another start may end "
        "better."
    ]


def _extreme_coefficients(problem: Problem, J: Matrix) -> str:
    """Describe the Jacobian's extreme entries if they are too far apart, or else return "".

    A nonlinear function's derivative may well be near zero, so there only huge entries count.
    """
    magnitudes = np.nan_to_num(np.abs(J.values), posinf=0.0)

    def described(entry: int) -> str:
        row = label_of(problem, J.pattern.rows[entry])
        variable = label_of(problem, problem.shape[0] + J.pattern.indices[entry])
        return f"{magnitudes[entry]:.0e} in {row} for {variable}"

    max_ratio = TUNING.messages.max_coefficient_ratio
    is_quadratic = isinstance(problem.functions, Quadratic)
    least = smallest(magnitudes[magnitudes > 0]) if is_quadratic else 1.0
    if not norm_max(magnitudes) > max_ratio * least:
        return ""
    if not is_quadratic:
        return f"coefficients reach {foremost(magnitudes, described)}"
    lowest = foremost(1.0 * (magnitudes == least), described)
    return f"coefficients range from {lowest} to {foremost(magnitudes, described)}"


def _huge_bound(problem: Problem) -> str:
    """Describe the largest finite bound if it is huge, or else return ""."""
    bounds = np.abs(
        np.concatenate([problem.row_lower, problem.lower, problem.row_upper, problem.upper])
    )
    bounds[np.isinf(bounds)] = 0.0
    if (size := norm_max(bounds)) >= TUNING.messages.huge_value:
        label = foremost(bounds, lambda index: label_of(problem, index % sum(problem.shape)))
        return f"{label} has a bound of size {size:.0e}"
    return ""


def _huge_cost(problem: Problem) -> str:
    """Describe the largest cost of an LP or QP if it is huge, or else return ""."""
    if not isinstance(problem.functions, Quadratic):
        return ""
    costs = problem.functions.c
    if (size := norm_max(costs)) >= TUNING.messages.huge_value:
        label = foremost(costs, lambda index: label_of(problem, problem.shape[0] + index))
        return f"{label} has a cost of size {size:.0e}"
    return ""


def _collinearity(problem: Problem) -> list[str]:
    """Warn of two nearly parallel columns in a least-squares objective.

    Multiplying out a sum of squares halves the digits that tell such columns apart. Scaled to a
    unit diagonal, Q holds the cosines between them.
    """
    functions, m = problem.functions, problem.shape[0]
    if not (isinstance(functions, Quadratic) and functions.Q.pattern.has_entries):
        return []
    Q = functions.Q
    scaling = finite_or_zero(1 / np.sqrt(np.abs(Q.diagonal())))
    gaps = 1 - np.abs(Q.scaled(scaling, scaling).values)
    is_nearly_parallel = (gaps > ROUNDING) & (gaps < TUNING.messages.parallel_tol)

    def described(entry: int) -> str:
        first, second = Q.pattern.rows[entry], Q.pattern.indices[entry]
        return f"{label_of(problem, m + first)} from {label_of(problem, m + second)}"

    if not (pair := foremost(is_nearly_parallel.astype(float), described)):
        return []
    return [
        f"Badly scaled: the objective hardly tells {pair}, so their values may be "
        "far off. In a fit, subtract a typical value from inputs such as dates, "
        "or give the residuals variables of their own."
    ]
