"""The main loop: Algorithm A of Wächter and Biegler (2006), whose step numbers the comments use.

The rows are relaxed as `relaxation.py` describes. Before each test for convergence, the method
also escapes from saddle points and mends its multipliers, which the paper does not.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from largeopt.core.problem import Problem, altered
from largeopt.core.result import Status
from largeopt.kkt.system import KKTSystem
from largeopt.linalg.vectors import length
from largeopt.methods.base import Iterate, Snapshot, Stop, Task, iterates_without_variables
from largeopt.methods.common.quasi_newton import LimitedMemoryBFGS
from largeopt.methods.common.saddle_check import with_saddle_test
from largeopt.methods.interior_point.barrier_parameter import BarrierParameter
from largeopt.methods.interior_point.iteration import FilterIteration
from largeopt.methods.interior_point.multipliers import (
    MultiplierReset,
    with_refitted_bound_multipliers,
)
from largeopt.methods.interior_point.relaxation import RelaxedProblem
from largeopt.methods.interior_point.restoration import FeasibilityRestoration
from largeopt.methods.interior_point.saddles import SaddleEscape
from largeopt.methods.interior_point.settings import InteriorPoint
from largeopt.methods.interior_point.start import initial_state
from largeopt.methods.interior_point.tuning import TUNING
from largeopt.runtime.archive import vector

# A checkpoint stores the softness of the rows and the opening mu under these keys. An older one
# may lack them.
SOFTNESS_KEY, OPENING_KEY = "softness", "opening_mu"


def iterates(method: InteriorPoint, task: Task) -> Iterator[Iterate]:
    """Yield one iterate after another, until the caller has enough or `Stop` is raised."""
    if not length(task.problem.lower):
        yield from iterates_without_variables(task)

    # Initialize.
    if method.hessian == "limited-memory":
        task = replace(task, has_hessian=False)
    problem = RelaxedProblem(_with_hessian(method, task), has_soft_rows=method.rows == "soft")
    iteration = _initialize(method, task, problem)
    restoration = FeasibilityRestoration(iteration, task)
    saddle_escape = SaddleEscape(iteration)
    multiplier_reset = MultiplierReset(iteration, task.tol)

    while True:
        if task.has_hessian:
            saddle_escape.escape_if_at_saddle()
        else:
            iteration.state = with_refitted_bound_multipliers(problem, iteration.state)
        multiplier_reset.reset_if_inflated()

        # Check for convergence. The caller does that, on the user's own problem.
        iterate = replace(iteration.report(), snapshot=partial(_snapshot, iteration, problem))
        yield iterate if task.has_hessian else with_saddle_test(task, iterate)
        if iteration.has_diverged:
            point = problem.bounds.to_point(iteration.state.point)
            raise Stop(Status.UNBOUNDED, "the iterates diverge", point)
        if iteration.is_stalled:
            raise Stop(Status.NUMERICAL_ERROR, "the iteration makes no more progress")

        # Update mu, compute the Newton direction, search along it, and move.
        moved = not iteration.makes_slow_progress and iteration.advance()

        # If the line search has failed, or gains too little, restore feasibility.
        if not moved:
            iteration.state = problem.with_softness(iteration.state, 0.0)
            yield from restoration.iterates()


def _with_hessian(method: InteriorPoint, task: Task) -> Problem:
    """The task's problem, with a quasi-Newton Hessian if it has no other."""
    problem = task.problem
    if task.has_hessian:
        return problem
    functions = LimitedMemoryBFGS(problem.functions, problem.shape[1], method.memory)
    return altered(problem, functions=functions)


def _initialize(method: InteriorPoint, task: Task, problem: RelaxedProblem) -> FilterIteration:
    """Set up the iteration at a checkpoint, at a warm start, or at the problem's own start."""
    kkt = KKTSystem(task.resources, convex=False, shifts_by_curvature=True)
    barrier = BarrierParameter(
        method.barrier_start, adaptive=method.barrier == "adaptive", tol=task.tol
    )
    if task.resume:
        point = problem.bounds.restored(task.resume)
        start = problem.state_at(problem.evaluate(point.v, point.t), point.y, point.z)
        if SOFTNESS_KEY in task.resume:
            start = problem.with_softness(start, float(vector(task.resume, SOFTNESS_KEY, 1)[0]))
        if OPENING_KEY in task.resume:
            barrier.opening_mu = float(vector(task.resume, OPENING_KEY, 1)[0])
    else:
        start = initial_state(problem, kkt, barrier, task.warm_start)
        if task.warm_start is None:
            barrier.opening_mu = min(TUNING.barrier.initial_mu, start.row_error)
    iteration = FilterIteration(problem, kkt, barrier, start, task.resolution)
    if task.resume:
        iteration.restore(task.resume)
    return iteration


def _snapshot(iteration: FilterIteration, problem: RelaxedProblem) -> Snapshot:
    return iteration.snapshot() | {
        SOFTNESS_KEY: np.array([problem.inverse_penalties]),
        OPENING_KEY: np.array([iteration.barrier.opening_mu]),
    }
