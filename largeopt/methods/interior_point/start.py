"""The first point. A cold start follows Wächter and Biegler (2006), section 3.6."""

import numpy as np

from largeopt.core.problem import initial_x
from largeopt.core.result import Point
from largeopt.kkt.system import KKTSystem
from largeopt.linalg.vectors import length, norm_max, norm_one
from largeopt.methods.common.primal_dual import PrimalDual
from largeopt.methods.common.steps import pushed_inside
from largeopt.methods.interior_point.barrier_parameter import BarrierParameter
from largeopt.methods.interior_point.multipliers import (
    least_squares_multipliers,
    with_row_multipliers,
)
from largeopt.methods.interior_point.state import BarrierProblem, State
from largeopt.methods.interior_point.tuning import TUNING


def initial_state(
    problem: BarrierProblem, kkt: KKTSystem, barrier: BarrierParameter, warm_start: Point | None
) -> State:
    """A point strictly inside the bounds, with multipliers. A warm start also sets `barrier.mu`."""
    if warm_start is None:
        return _cold_start(problem, kkt)
    state, barrier.mu = _warm_start(problem, warm_start)
    return state


def _cold_start(problem: BarrierProblem, kkt: KKTSystem) -> State:
    """The problem's own start, pushed inside its bounds."""
    bounds, n, tuning = problem.bounds, problem.bounds.n, TUNING.start
    x = initial_x(problem.original)
    x = pushed_inside(x, bounds.lower[:n], bounds.upper[:n], tuning.bound_push)
    constraints = problem.functions.values(x)[1]
    slacks = pushed_inside(constraints, bounds.lower[n:], bounds.upper[n:], tuning.bound_push)
    v = np.concatenate([x, slacks])
    evaluation = problem.evaluate(v, bounds.distances(v))
    z = np.minimum(1.0, tuning.max_product / evaluation.t)

    if problem.original.y0 is not None:
        return problem.state_at(evaluation, problem.original.y0, z)
    without_y = problem.state_at(evaluation, np.zeros(slacks.size), z)
    if not length(slacks):
        return without_y
    y = least_squares_multipliers(problem, kkt, without_y, tuning.multiplier_accuracy)
    estimated = with_row_multipliers(problem, without_y, y)
    return estimated if norm_max(estimated.point.y) <= tuning.max_multiplier else without_y


def _warm_start(problem: BarrierProblem, earlier: Point) -> tuple[State, float]:
    """An earlier solution moved off its bounds, and the mu that goes with it.

    Next to the bounds the steps would jam. So the worse the point fits the present problem, the
    larger mu is, and the further inside the point is moved.
    """
    bounds, n, tuning = problem.bounds, problem.bounds.n, TUNING.start

    # Express the earlier solution in the variables of this problem.
    x = earlier.x.clip(bounds.lower[:n], bounds.upper[:n])
    constraints = problem.functions.values(x)[1]
    v = np.append(x, constraints).clip(bounds.lower, bounds.upper)
    z = np.maximum(bounds.sign * np.append(earlier.z, earlier.y)[bounds.index], 0.0)
    point = PrimalDual(v, earlier.y, bounds.distances(v), z)

    # Choose mu from what the point's residuals add to the duality gap.
    gradient, jacobian = problem.functions.derivatives(x)
    residuals = bounds.residuals(point, gradient, constraints - v[n:], jacobian)
    gap = norm_one(residuals.primal * earlier.y) + norm_one(residuals.dual[:n] * x)
    mu = max(tuning.min_warm_mu, tuning.warm_gap_share * gap / max(1, length(z)))
    mu = min(mu, TUNING.barrier.initial_mu)

    # Raise t and z until each product is at least mu. Where both are small, both become sqrt(mu).
    widths = (bounds.upper - bounds.lower)[bounds.index]
    min_distances = np.minimum(mu / np.maximum(z, np.sqrt(mu)), tuning.max_warm_push_share * widths)
    v += bounds.spread(np.maximum(min_distances - point.t, 0.0))
    evaluation = problem.evaluate(v, np.maximum(bounds.distances(v), min_distances))
    return problem.state_at(evaluation, earlier.y, np.maximum(z, mu / evaluation.t)), mu
