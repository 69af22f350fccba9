"""Solving a general problem, and checking what the method claims of it."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from largeopt.core.clock import Clock, OutOfTime
from largeopt.core.functions import Functions
from largeopt.core.jit import Floats
from largeopt.core.problem import Problem, altered
from largeopt.core.result import Point, Status
from largeopt.core.sparse import Matrix
from largeopt.core.vectors import norm_max
from largeopt.driver.certificates import heaviest, listed
from largeopt.driver.run import Ending, Run
from largeopt.driver.verification import Measured, measure, slack_products
from largeopt.methods.base import DIVERGED, Method, Stop
from largeopt.methods.primal_dual import pushed_inside
from largeopt.transforms.base import Chain
from largeopt.transforms.fixing import has_no_interior, without_fixed
from largeopt.transforms.gradient_scaling import scale_by_gradients
from largeopt.transforms.scaling import minimization

PLUNGING = -1e10  # below this objective, each step is tried as a ray
STATIONARY = 1e-5  # relative gradient of the violation at which `infeasible` is claimed


def solve_nonlinear(run: Run, method: Method, rescue: Method | None = None) -> NoReturn:
    chain = _prepared(run, method)
    ending = _attempt(run, method, chain)
    if rescue is None:
        raise ending
    run.log.say(f"\n{method.name} ended as {ending.status}: {ending.message}")
    run.log.say(f"{rescue.name} takes over")
    try:
        second = _attempt(run, rescue, chain)
    except (Ending, OutOfTime) as cause:
        solved = isinstance(cause, Ending) and cause.status in (Status.OPTIMAL, Status.INTERRUPTED)
        if solved or not _stays_infeasible(run, ending):
            raise
    else:
        if second.status == Status.INFEASIBLE or not _stays_infeasible(run, ending):
            raise second
    run.method_name = method.name
    raise ending


def _stays_infeasible(run: Run, ending: Ending) -> bool:
    """Whether the rescue has found nothing against the first method's claim."""
    return ending.status == Status.INFEASIBLE and not run.met_feasible_point


def _prepared(run: Run, method: Method) -> Chain:
    with run.clock("prepare"):
        problem, earlier = run.problem, run.options.warm_start
        if earlier is None:
            start = pushed_inside(
                problem._start(), problem.lower, problem.upper, method._start_margin
            )
        else:
            start = earlier.x.clip(problem.lower, problem.upper)
        problem = altered(problem, x0=start, functions=_Timed(problem.functions, run.clock))
        _end_if_undefined(run, problem, start)
        chain = Chain(problem, minimization, without_fixed)
        return chain.then(scale_by_gradients) if method.scaling else chain


def _attempt(run: Run, method: Method, chain: Chain) -> Ending:
    """Raise the ending of a solution or a limit, and return that of a method that gave up."""
    before = None
    try:
        for iterate in run.iterates(method, chain):
            run.end_if_solved(iterate, chain)
            if before and PLUNGING > before.objective > iterate.objective:
                _follow_ray(run, chain.undo(before.point()), chain.undo(iterate.point()))
            before = iterate
    except Stop as stop:
        run.end_if_optimal(run.best())
        claim = None
        if stop.point is not None and stop.status == Status.INFEASIBLE:
            claim = _local_infeasibility(run, chain.undo(stop.point))
        if stop.point is not None and stop.status == Status.UNBOUNDED:
            _end_if_unbounded(run, run.measure(chain.undo(stop.point)))
        return claim or run.failure(stop)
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


def _local_infeasibility(run: Run, point: Point) -> Ending | None:
    """The duals must show that no step lessens a weighted sum of the violations."""
    problem, measured = run.problem, run.measure(point)
    if measured.residuals.primal <= run.options.tol:
        return None
    x, y, z = measured.point
    J, free = problem.functions.derivatives(x)[1], ~has_no_interior(problem)
    size = max(norm_max(y), norm_max(abs(J).transpose_times(np.abs(y))[free]))
    sense = -1.0 if problem.maximize else 1.0
    products = np.append(
        slack_products(
            sense * y, problem.functions.values(x)[1], problem.row_lower, problem.row_upper
        ),
        slack_products(sense * z, x, problem.lower, problem.upper)[free],
    )
    violated, slack = -products[products < 0].sum(), products[products > 0].sum()
    if norm_max((J.transpose_times(y) + z)[free]) <= STATIONARY * size and slack < violated / 2:
        excess = np.where(measured.violations > run.options.tol, measured.violations, 0.0)
        rows = listed([problem._label(i) for i in heaviest(excess)], excess)
        message = f"no step from this point lessens the violation, which is largest in {rows}"
        return Ending(Status.INFEASIBLE, message, measured)
    return None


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
