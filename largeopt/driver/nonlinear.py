"""Solving a general problem, and checking what the method claims of it."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from largeopt.core.clock import Clock
from largeopt.core.functions import Functions
from largeopt.core.jit import Floats
from largeopt.core.problem import Problem, altered
from largeopt.core.result import Point, Status
from largeopt.core.sparse import Matrix
from largeopt.core.vectors import norm_max
from largeopt.driver.certificates import heaviest, listed
from largeopt.driver.run import Ending, Run
from largeopt.driver.verification import Measured, measure
from largeopt.methods.base import DIVERGED, Method, Stop
from largeopt.methods.primal_dual import pushed_inside
from largeopt.transforms.base import Chain
from largeopt.transforms.fixing import has_no_interior, without_fixed
from largeopt.transforms.gradient_scaling import scale_by_gradients
from largeopt.transforms.scaling import minimization

NEARLY_SOLVED = 1e-4  # from this error on, an iterate that gains little is measured
PLUNGING = -1e10  # below this objective, each step is tried as a ray
STATIONARY = 1e-5  # relative gradient of the violation at which `infeasible` is claimed


def solve_nonlinear(run: Run, method: Method) -> NoReturn:
    with run.clock("prepare"):
        problem, earlier = run.problem, run.options.warm_start
        start = (
            problem._start() if earlier is None else earlier.x.clip(problem.lower, problem.upper)
        )
        if earlier is None:
            start = pushed_inside(start, problem.lower, problem.upper, method._start_margin)
        problem = altered(problem, x0=start, functions=_Timed(problem.functions, run.clock))
        _end_if_undefined(run, problem, start)
        chain = Chain(problem, minimization, without_fixed, scale_by_gradients)
    previous, before = np.inf, None
    try:
        for iterate in run.iterates(method, chain):
            stagnant = previous / 2 < iterate.error <= NEARLY_SOLVED
            if iterate.error <= run.options.tol or stagnant:
                run.end_if_optimal(run.measure(chain.undo(iterate.point())))
            if before and PLUNGING > before.objective > iterate.objective:
                _follow_ray(run, chain.undo(before.point()), chain.undo(iterate.point()))
            previous, before = min(previous, iterate.error), iterate
    except Stop as stop:
        run.end_if_optimal(run.best())
        if stop.point is not None:
            point = chain.undo(stop.point)
            if stop.status == Status.INFEASIBLE:
                _end_if_locally_infeasible(run, point)
            elif stop.status == Status.UNBOUNDED:
                _end_if_unbounded(run, run.measure(point))
        raise run.failure(str(stop)) from None
    raise AssertionError("a method ends only by raising Stop")


def _end_if_undefined(run: Run, problem: Problem, start: Floats) -> None:
    f, rows = problem.functions.values(start)
    what, bad_rows, bad_objective = "value", np.flatnonzero(~np.isfinite(rows)), not np.isfinite(f)
    if not (bad_objective or bad_rows.size):
        gradient, J = problem.functions.derivatives(start)
        free = ~has_no_interior(problem)
        what, bad_objective = "derivative", not np.isfinite(gradient[free]).all()
        bad_rows = J.pattern.rows[~np.isfinite(J.values) & free[J.pattern.indices]]
    if bad_objective or bad_rows.size:
        culprit = "the objective" if bad_objective else problem._label(bad_rows[0])
        raise Ending(
            Status.EVALUATION_ERROR,
            f"the {what} of {culprit} is not finite at the start point: "
            "give a start, or bounds, within its domain",
            run.measure(Point(start, np.zeros(rows.size), np.zeros(start.size))),
        )


def _end_if_locally_infeasible(run: Run, point: Point) -> None:
    """The duals must show that no step lessens a weighted sum of the violations."""
    problem, measured = run.problem, run.measure(point)
    if measured.residuals.primal <= run.options.tol:
        return
    x, y, z = measured.point
    J, free = problem.functions.derivatives(x)[1], ~has_no_interior(problem)
    size = max(norm_max(y), norm_max(abs(J).transpose_times(np.abs(y))[free]))
    if norm_max((J.transpose_times(y) + z)[free]) <= STATIONARY * size:
        excess = np.where(measured.violations > run.options.tol, measured.violations, 0.0)
        rows = listed([problem._label(i) for i in heaviest(excess)], excess)
        message = f"no step from this point lessens the violation, which is largest in {rows}"
        raise Ending(Status.INFEASIBLE, message, measured)


def _follow_ray(run: Run, earlier: Point, later: Point) -> None:
    """Regularization caps the steps along a direction without curvature, so look ahead."""
    problem, step = run.problem, later.x - earlier.x
    far = later.x + step * (DIVERGED / norm_max(step))
    if not ((problem.lower <= far) & (far <= problem.upper)).all():
        return
    first, second, third = np.array(
        [problem.functions.values(x)[0] for x in (earlier.x, later.x, far)]
    )
    if (third - second) / (second - first) > DIVERGED / norm_max(step) / 2:
        _end_if_unbounded(run, measure(problem, later._replace(x=far), run.options.tol))


def _end_if_unbounded(run: Run, measured: Measured) -> None:
    if measured.residuals.primal <= run.options.tol:
        problem = run.problem
        largest = problem._label(problem.shape[0] + heaviest(measured.point.x)[0])
        message = f"the iterates diverge while the objective improves, {largest} the most"
        raise Ending(Status.UNBOUNDED, message, measured)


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
