"""Solving a general problem, with a second method if the first gives up."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from largeopt.core.clock import Clock
from largeopt.core.functions import Functions
from largeopt.core.jit import Floats
from largeopt.core.problem import Problem, altered
from largeopt.core.result import Point, Status
from largeopt.core.sparse import Matrix
from largeopt.driver.local_claims import end_if_unbounded, follow_ray, local_infeasibility
from largeopt.driver.run import Ending, Run
from largeopt.methods.base import Method, Stop
from largeopt.methods.primal_dual import pushed_inside
from largeopt.transforms.base import Chain
from largeopt.transforms.fixing import has_no_interior, without_fixed
from largeopt.transforms.gradient_scaling import scale_by_gradients
from largeopt.transforms.scaling import minimization

NEARLY_FEASIBLE = 1e-6
OVERRULING = (Status.INFEASIBLE, Status.UNBOUNDED, Status.INTERRUPTED)  # a first claim
NUDGE = 1e-3  # relative
PLUNGING = -1e10  # below this objective, each step is tried as a ray


def solve_nonlinear(run: Run, method: Method, rescue: Method | None = None) -> NoReturn:
    first_start = run.problem._start() if run.warm_start is None else run.warm_start.x
    if rescue and run.resumed and run.resumed.belongs_to(rescue):
        method, rescue = rescue, None
    ending, start = _attempt(run, method, first_start)
    if rescue is None:
        raise ending
    run.log.say(f"\n{method.name} ended as {ending.status}: {ending.message}")
    run.log.say(f"{rescue.name} takes over")
    run.warm_start = None
    if start is None:
        start = (
            _nudged(run.problem, first_start) if ending.status == Status.INFEASIBLE else first_start
        )
    try:
        raise _attempt(run, rescue, start)[0]
    except Ending as second:
        cut_short = second.status == Status.ITERATION_LIMIT and run.options.max_iter is not None
        refuted = run.met_feasible_point or second.status in OVERRULING or cut_short
        if ending.status != Status.INFEASIBLE or refuted:
            raise
    run.method_name = method.name
    raise ending


def _nudged(problem: Problem, start: Floats) -> Floats:
    """Without its symmetry, which may have led to a saddle of the violation."""
    offsets = np.random.default_rng(0).uniform(0.0, NUDGE, start.size) * np.maximum(1.0, abs(start))
    nudged = pushed_inside(start + offsets, problem.lower, problem.upper, NUDGE)
    objective, rows = problem.functions.values(nudged)
    return nudged if np.isfinite(objective + rows.sum()) else start


def _prepared(run: Run, method: Method, start: Floats) -> Chain:
    with run.clock("prepare"):
        problem, margin = run.problem, method._start_margin if run.warm_start is None else 0.0
        if run.resumed:  # the same start gives the same scaling
            start, margin = run.resumed.start, 0.0
        start = pushed_inside(start, problem.lower, problem.upper, margin)
        problem = altered(problem, x0=start, functions=_Timed(problem.functions, run.clock))
        _end_if_undefined(run, problem, start)
        chain = Chain(problem, minimization, without_fixed)
        return chain.then(scale_by_gradients) if method.scaling else chain


def _attempt(run: Run, method: Method, start: Floats) -> tuple[Ending, Floats | None]:
    """Raise the ending of a solution or of a limit. If the method gives up, return its ending,
    and its last point if that is worth going on from.
    """
    chain, last = _prepared(run, method, start), None
    run.try_active_set(method, chain, convex=False)
    try:
        for iterate in run.iterates(method, chain):
            run.end_if_solved(iterate, chain)
            if last and PLUNGING > last.objective > iterate.objective:
                follow_ray(run, chain.undo(last.point()), chain.undo(iterate.point()))
            last = iterate
    except Stop as stop:
        run.end_if_optimal(run.best())
        if stop.point is None:
            promising = last and last.primal <= NEARLY_FEASIBLE
            return run.failure(stop), chain.undo(last.point()).x if last and promising else None
        if stop.status == Status.UNBOUNDED:
            end_if_unbounded(run, chain.undo(stop.point))
            return run.failure(stop), None
        return local_infeasibility(run, chain.undo(stop.point)) or run.failure(stop), None
    raise AssertionError("a method ends only by raising Stop")


def _end_if_undefined(run: Run, problem: Problem, start: Floats) -> None:
    f, rows = problem.functions.values(start)
    what, bad_rows, bad_objective = "value", np.flatnonzero(~np.isfinite(rows)), not np.isfinite(f)
    if not (bad_objective or bad_rows.size):
        gradient, J = problem.functions.derivatives(start)
        free = ~has_no_interior(problem)
        what, bad_objective = "derivative", not np.isfinite(gradient[free]).all()
        bad_rows = np.flatnonzero(
            ~np.isfinite(J.restricted(np.ones(rows.size, bool), free).row_maxima())
        )
    if bad_objective or bad_rows.size:
        culprit = "the objective" if bad_objective else problem._label(bad_rows[0])
        raise Ending(
            Status.EVALUATION_ERROR,
            f"the {what} of {culprit} is not finite at the start point: "
            "give a start, or bounds, within its domain",
            run.measure(Point(start, np.zeros(rows.size), np.zeros(start.size))),
        )


@dataclass(frozen=True)
class _Timed:
    inner: Functions
    clock: Clock

    def values(self, x: Floats) -> tuple[float, Floats]:
        with self.clock("evaluate"):
            return self.inner.values(x)

    def derivatives(self, x: Floats) -> tuple[Floats, Matrix]:
        with self.clock("evaluate"):
            return self.inner.derivatives(x)

    def hessian(self, x: Floats, weights: Floats, objective_weight: float) -> Matrix:
        with self.clock("evaluate"):
            return self.inner.hessian(x, weights, objective_weight)
