"""The first point, and multipliers for a point that has none."""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.jit import Floats
from largeopt.core.problem import Problem, altered
from largeopt.core.result import Point
from largeopt.core.sparse import Matrix
from largeopt.core.vectors import norm_max
from largeopt.methods.interior_point.iteration import Iteration
from largeopt.methods.interior_point.state import State
from largeopt.methods.primal_dual import pushed_inside

MARGIN = 1e-2  # how far inside its bounds a cold start lies, relatively
LARGEST_PRODUCT = 10.0  # of a first z with its distance: a far bound should not set mu
WARM_MARGIN = 1e-6
WARM_BARRIER = 1e-6
LARGEST_ESTIMATE = 1e3  # larger least-squares multipliers come from a nearly singular Jacobian
INFLATED = 1e6  # times the gradient
RELAXATION = 0.1  # times the tolerance


def relaxed(problem: Problem, tol: float) -> Problem:
    """Inequalities widened within the tolerance, so that opposite ones leave an interior.

    The variables' bounds stay: the functions may not be defined beyond them. So do the rows of an
    LP or QP, where large multipliers would turn the width into a duality gap.
    """
    if isinstance(problem.functions, Quadratic):
        return problem
    width = np.where(problem.row_lower < problem.row_upper, RELAXATION * tol, 0.0)
    return altered(
        problem, row_lower=problem.row_lower - width, row_upper=problem.row_upper + width
    )


def first_state(iteration: Iteration, warm_start: Point | None) -> State:
    problem, bounds = iteration.problem, iteration.problem.bounds
    margin, n = WARM_MARGIN if warm_start else MARGIN, bounds.n
    x = warm_start.x if warm_start else problem.program._start()
    x = pushed_inside(x, bounds.lower[:n], bounds.upper[:n], margin)
    s = pushed_inside(problem.functions.values(x)[1], bounds.lower[n:], bounds.upper[n:], margin)
    v = np.concatenate([x, s])
    trial = problem.trial(v, bounds.distances(v))
    if warm_start:
        iteration.barrier.mu = WARM_BARRIER
        z = bounds.sign * np.concatenate([warm_start.z, warm_start.y])[bounds.index]
        return problem.state(
            trial, warm_start.y, np.maximum(z, WARM_BARRIER / np.maximum(trial.t, 1e-3))
        )
    y = problem.program.y0
    state = problem.state(
        trial, np.zeros(s.size) if y is None else y, np.minimum(1.0, LARGEST_PRODUCT / trial.t)
    )
    if y is not None or not s.size:
        return state
    estimated = _with_duals(iteration, state, _least_squares(iteration, state, 1e-6))
    return estimated if norm_max(estimated.point.y) <= LARGEST_ESTIMATE else state


def is_inflated(state: State, tol: float) -> bool:
    """Whether the point is feasible, with multipliers that dwarf the gradient."""
    return state.primal_error <= tol and (
        norm_max(state.point.y) > INFLATED * max(1.0, norm_max(state.gradient))
    )


def deflate(iteration: Iteration) -> None:
    """Dependent rows gather huge multipliers that cancel. Take small ones, if they do as well."""
    state = iteration.state
    bare = _with_duals(iteration, state, np.zeros(state.point.y.size))
    estimated = _with_duals(iteration, state, _least_squares(iteration, bare, 1e-12))
    allowed = max(norm_max(state.errors.dual), iteration.barrier.tol)
    if norm_max(estimated.errors.dual) <= allowed and not is_inflated(estimated, np.inf):
        iteration.state = estimated


def _with_duals(iteration: Iteration, state: State, y: Floats) -> State:
    return iteration.problem.with_duals(state.trial, state.gradient, state.J, y, state.point.z)


def _least_squares(iteration: Iteration, state: State, accuracy: float) -> Floats:
    """The y that makes the dual equations' error least; `state` has y = 0."""
    bounds, y = iteration.problem.bounds, state.point.y
    pattern = iteration.problem.functions.hessian(state.point.v[: bounds.n], y, 1.0).pattern
    no_curvature = Matrix(pattern, np.zeros(pattern.size))
    iteration.kkt.factorize(no_curvature, state.J, np.ones(bounds.n), bounds.inequality)
    error = state.errors.dual
    tolerance = accuracy * norm_max(error)
    return iteration.kkt.solve(error[: bounds.n], error[bounds.n :], (tolerance, tolerance))[1]
