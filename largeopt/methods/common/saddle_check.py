"""A second-order test, for a point that may be a saddle or a maximum.

At a minimum, the Hessian of the Lagrangian is positive semidefinite on the null space of the
active constraints (Nocedal and Wright (2006), section 12.5). The inertia of the KKT matrix shows
whether it is, so one factorization decides. Without a Hessian, the Lanczos method seeks negative
curvature in that null space, with differences of gradients for the products.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from largeopt.core.problem import Problem
from largeopt.core.result import Point
from largeopt.kkt.factorizer import Resources
from largeopt.kkt.regularization import Breakdown
from largeopt.kkt.system import KKTSystem
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import dot, norm_max
from largeopt.methods.active_set import ActiveSetEstimate
from largeopt.methods.base import NEARLY_SOLVED, Iterate, Task
from largeopt.methods.common.evaluation import with_nonfinite_zeroed
from largeopt.methods.common.newton_system import HUGE_DIAGONAL
from largeopt.methods.common.tuning import TUNING
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import Floats, Mask


def with_saddle_test(task: Task, iterate: Iterate) -> Iterate:
    """The iterate, with a test that runs only if the driver asks for it."""
    if task.is_convex:
        return iterate
    return replace(iterate, is_saddle=lambda: is_saddle(task, iterate.point()))


def is_saddle(task: Task, point: Point) -> bool:
    """Whether the Lagrangian has negative curvature in a direction that no constraint can block.

    In doubt the answer is False, as it is if the factorization fails. Nearly active constraints are
    held too, since a direction that leaves one may be infeasible.
    """
    estimate = ActiveSetEstimate(task.problem, point)
    slack = np.minimum(estimate.values - estimate.lower, estimate.upper - estimate.values)
    may_be_active = estimate.active | (slack < NEARLY_SOLVED)
    m, n = task.problem.shape
    # Huge diagonal entries hold the active variables still, and switch off the inactive rows.
    sigma = np.where(may_be_active[m:], HUGE_DIAGONAL, 0.0)
    D = np.where(may_be_active[:m], 0.0, HUGE_DIAGONAL)

    # The test has its own system and clock. So it leaves the method's factors alone, and can still
    # run once the time limit has passed.
    kkt = KKTSystem(Resources(task.resources.backend, 1, Clock()), convex=False)
    with suppress(Breakdown):
        if not task.has_hessian:
            kkt.factorize(Matrix.empty(n, n), estimate.evaluation.J, sigma + 1.0, D)
            with suppress(ArithmeticError, ValueError):  # A probe may be outside the domain.
                return _probes_find_saddle(task.problem, estimate, kkt, ~may_be_active[m:])
            return False
        W = with_nonfinite_zeroed(task.problem.functions.hessian(point.x, -point.y, 1.0))
        curvature_tolerance = TUNING.saddle_curvature_tolerance * max(1.0, norm_max(W.values))
        kkt.factorize(W, estimate.evaluation.J, sigma + curvature_tolerance, D)
        # The system regularizes the Hessian only if the inertia is not that of a minimum.
        return kkt.primal_regularization > 0.0
    return False


def _probes_find_saddle(
    problem: Problem, estimate: ActiveSetEstimate, projection: KKTSystem, is_free: Mask
) -> bool:
    """Whether a few Lanczos steps find negative curvature, given the factors of a projection."""
    x, y, _ = estimate.point
    room = np.minimum(x - problem.lower, problem.upper - x)
    gradient = estimate.evaluation.lagrangian_gradient(-y)
    basis: list[Floats] = []
    products: list[Floats] = []
    # A random start has no symmetry, and the fixed seed keeps solves reproducible.
    vector = np.random.default_rng(0).normal(size=x.size)
    for _ in range(TUNING.saddle_probes):
        direction = is_free * projection.solve(vector, np.zeros(y.size))[0]
        for earlier in basis:
            direction -= dot(direction, earlier) * earlier
        if not norm_max(direction) > TUNING.saddle_min_direction_share * norm_max(vector):
            break  # The basis spans all that the products can reach.
        direction /= np.sqrt(dot(direction, direction))
        # The probe goes at most half of the way to a bound.
        step = 1 / max(
            1 / TUNING.saddle_probe_step, 2 * norm_max(direction[is_free] / room[is_free])
        )
        moved_gradient, moved_J = problem.functions.derivatives(x + step * direction)
        vector = (moved_gradient - moved_J.transpose_times(y) - gradient) / step
        if not norm_max(vector) < np.inf:
            break
        basis.append(direction)
        products.append(vector)
    if not basis:
        return False
    projected = np.array([[dot(direction, product) for product in products] for direction in basis])
    curvatures = np.linalg.eigvalsh((projected + projected.T) / 2)
    return bool(curvatures[0] < -TUNING.saddle_curvature_tolerance * max(1.0, curvatures[-1]))
