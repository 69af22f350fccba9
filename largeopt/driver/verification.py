"""The residuals of a point on the user's own problem. docs/results.md states the formulas."""

from dataclasses import dataclass

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.jit import EPSILON, Floats
from largeopt.core.problem import Problem
from largeopt.core.result import Point, Residuals
from largeopt.core.sparse import Matrix
from largeopt.core.vectors import dot, norm_max, norm_one
from largeopt.transforms.fixing import has_no_interior

ULPS = 8 * EPSILON
GAP_WEIGHT = 0.01  # of a general problem's duality gap
REACH_WEIGHT = 1e-5  # of what doubling x would gain: far out, a tiny slope is still a slope
MOST_EXCUSED = 1e-2  # of the gradient: huge duals that cancel must not hide all of it
LARGEST_NOISE = 5e-6  # a larger dual residual is never put down to rounding
OBJECTIVE_NOISE = 1e-6  # relative: what rounding may do to the objective


@dataclass(frozen=True)
class Measured:
    point: Point
    objective: float
    residuals: Residuals
    violations: Floats  # of each row, relative
    slopes: Floats  # each variable's dual residual, relative
    J: Matrix
    is_saddle: bool = False


def measure(problem: Problem, point: Point, tol: float) -> Measured:
    """Measure the point as it will be returned: within its bounds, with duals of the right sign."""
    sense = -1.0 if problem.maximize else 1.0
    x = np.minimum(np.maximum(point.x, problem.lower), problem.upper)
    y = sense * admissible(sense * point.y, problem.row_lower, problem.row_upper)
    z = sense * admissible(sense * point.z, problem.lower, problem.upper)
    objective, rows = problem.functions.values(x)
    gradient, J = problem.functions.derivatives(x)
    reduced_cost = gradient - J.transpose_times(y)
    fixed = has_no_interior(problem)
    z[fixed] = reduced_cost[fixed]
    stationarity = np.where(fixed, 0.0, reduced_cost - z)

    magnitudes = abs(J)
    row_size = np.fmax(np.fmax(1.0, np.abs(rows)), magnitudes.times(np.abs(x)))
    row_size[np.isinf(row_size)] = 1.0
    violations = np.maximum(problem.row_lower - rows, rows - problem.row_upper).clip(0) / row_size
    pulls = np.maximum(np.abs(gradient), magnitudes.transpose_times(np.abs(y)))
    dual_size = max(1.0, norm_max(pulls[~fixed]))
    dual_size = min(dual_size, max(1.0, norm_max(gradient[~fixed])) * max(1.0, MOST_EXCUSED / tol))

    if tol < norm_max(stationarity) / dual_size <= LARGEST_NOISE:
        rounding = norm_max(_rounding_noise(problem, x, y, reduced_cost)[~fixed])
        noise = rounding + problem._derivative_noise(x, y)
        stationarity -= stationarity.clip(-noise, noise)

    row_products = slack_products(sense * y, rows, problem.row_lower, problem.row_upper)
    if not isinstance(problem.functions, Quadratic):  # a violation is the primal residual's matter
        row_products = row_products.clip(0)
    products = np.where(fixed, 0.0, slack_products(sense * z, x, problem.lower, problem.upper))
    relative = norm_max(row_products / row_size), norm_max(products / np.maximum(1.0, np.abs(x)))
    complementarity = max(relative) / dual_size
    if isinstance(problem.functions, Quadratic):  # the duality gap bounds the objective's error
        sums = pulls + abs(problem.functions.Q).symmetric_times(np.abs(x))
        beyond_rounding = stationarity - stationarity.clip(-ULPS * sums, ULPS * sums)
        gap = abs(row_products.sum()) + abs(products.sum()) + abs(dot(beyond_rounding, x))
        gap += _lost_to_cancellation(problem, x, gradient, objective)
    else:  # many small products can add up to a poor objective
        gap = GAP_WEIGHT * (row_products.sum() + products.sum())
        gap += REACH_WEIGHT * abs(dot(stationarity, x))
    complementarity = max(complementarity, gap / max(1.0, abs(objective)))

    errors = (norm_max(violations), norm_max(stationarity) / dual_size, complementarity)
    if not np.isfinite(objective + sum(errors) + dual_size):
        errors = (np.inf, np.inf, np.inf)
    details = (violations, stationarity / dual_size, J)
    return Measured(Point(x, y, z), float(objective), Residuals(*map(float, errors)), *details)


def _lost_to_cancellation(problem: Problem, x: Floats, gradient: Floats, objective: float) -> float:
    """Far along a flat direction, the objective is a difference of huge terms, and so is noise."""
    unforced = x - np.minimum(np.maximum(0.0, problem.lower), problem.upper)
    noise = EPSILON * norm_one(gradient * unforced)
    return max(0.0, noise - OBJECTIVE_NOISE * max(1.0, abs(objective)))


def _rounding_noise(problem: Problem, x: Floats, y: Floats, reduced_cost: Floats) -> Floats:
    """How much `grad f - J'y` changes when x moves by its last few bits."""
    nudge = ULPS * np.abs(x) * np.random.default_rng(0).choice((-1.0, 1.0), x.size)
    changes = []
    for moved in (x + nudge, x - nudge):
        gradient, J = problem.functions.derivatives(moved.clip(problem.lower, problem.upper))
        changes.append(np.abs(gradient - J.transpose_times(y) - reduced_cost))
    return np.maximum(*changes)


def admissible(duals: Floats, lower: Floats, upper: Floats) -> Floats:
    """Without the entries that press on a bound which is not there."""
    return np.where(np.isfinite(np.where(duals > 0, lower, upper)), duals, 0.0)


def slack_products(duals: Floats, values: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each dual times the distance from the bound that it presses on."""
    return duals * (values - np.where(duals > 0, lower, np.where(duals < 0, upper, values)))
