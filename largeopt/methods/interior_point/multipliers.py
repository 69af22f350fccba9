"""Least-squares estimates of the row multipliers y, for a point that has none or has huge ones.

With x, s and z fixed, the estimate minimizes the 2-norm of the residual of the dual equations. That
takes one KKT solve with the identity in place of the Hessian, as in Wächter and Biegler (2006),
section 3.6.
"""

import numpy as np

from largeopt.kkt.system import KKTSystem
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import norm_max
from largeopt.methods.interior_point.iteration import FilterIteration
from largeopt.methods.interior_point.state import BarrierProblem, State
from largeopt.methods.interior_point.tuning import TUNING
from largeopt.runtime.jit import Floats


def least_squares_multipliers(
    problem: BarrierProblem, kkt: KKTSystem, state: State, accuracy: float
) -> Floats:
    """The estimate of y, to a relative `accuracy`. `state` must have been made with y = 0."""
    n, point = problem.bounds.n, state.point
    # A zero matrix with the Hessian's pattern lets the Newton steps share the symbolic analysis.
    pattern = problem.functions.hessian(point.v[:n], point.y, 1.0).pattern
    zero_hessian = Matrix(pattern, np.zeros(pattern.size))
    kkt.factorize(zero_hessian, state.jacobian, np.ones(n), problem.bounds.inequality)
    residual = state.residuals.dual
    tolerance = accuracy * norm_max(residual)
    return kkt.solve(residual[:n], residual[n:], (tolerance, tolerance))[1]


def with_row_multipliers(problem: BarrierProblem, state: State, y: Floats) -> State:
    """The same point with another y. No function is evaluated."""
    return problem.assemble_state(
        state.evaluation, state.gradient, state.jacobian, y, state.point.z
    )


def with_refitted_bound_multipliers(problem: BarrierProblem, state: State) -> State:
    """Let the multiplier of each active bound take up the dual residual of its variable.

    A quasi-Newton step predicts the new gradient poorly, and never learns the curvature in
    variables that their bounds hold still. Their residuals would stay long after x has converged.
    """
    bounds, t, z = problem.bounds, state.point.t, state.point.z
    refitted = z + bounds.sign * state.residuals.dual[bounds.index]
    ratio = TUNING.multiplier_reset.max_refit_ratio
    fits = (t < z) & (z / ratio < refitted) & (refitted < ratio * z)
    if not fits.any():
        return state
    return problem.assemble_state(
        state.evaluation, state.gradient, state.jacobian, state.point.y, np.where(fits, refitted, z)
    )


class MultiplierReset:
    """Replaces inflated multipliers at a feasible point by small ones that fit as well.

    Linearly dependent rows can gather huge multipliers whose contributions cancel.
    """

    def __init__(self, iteration: FilterIteration, tol: float) -> None:
        self._iteration = iteration
        self._tol = tol
        self._attempts_left = TUNING.multiplier_reset.max_attempts

    def reset_if_inflated(self) -> None:
        """Try the least-squares estimate if the multipliers dwarf the objective's gradient."""
        iteration = self._iteration
        problem, state = iteration.problem, iteration.state
        if not (self._attempts_left and state.primal_error <= self._tol and _is_inflated(state)):
            return
        self._attempts_left -= 1
        without_y = with_row_multipliers(problem, state, np.zeros(state.point.y.size))
        accuracy = TUNING.multiplier_reset.accuracy
        y = least_squares_multipliers(problem, iteration.kkt, without_y, accuracy)
        estimated = with_row_multipliers(problem, state, y)
        allowed_residual = max(norm_max(state.residuals.dual), iteration.barrier.tol)
        if norm_max(estimated.residuals.dual) <= allowed_residual and not _is_inflated(estimated):
            iteration.state = estimated


def _is_inflated(state: State) -> bool:
    gradient_size = max(1.0, norm_max(state.gradient))
    return norm_max(state.point.y) > TUNING.multiplier_reset.inflation_ratio * gradient_size
