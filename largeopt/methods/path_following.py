"""Following an LP's central path, as in Zhang's lectures.

The primal methods take Newton steps on `c'x - mu * sum(log t)`. The step's length relative to the
distances, `q = dt / t`, tells how far the point is from the path. The short-step method lowers mu
so little that one full step keeps |q| small. The long-step method lowers it by a fixed factor, and
then takes searched steps until the dual estimate is feasible again. The primal-dual method takes
one step on the optimality conditions for each mu.

The lectures assume a feasible interior start, which many LPs do not have. So the primal methods
follow the path of a problem whose data are off by as much as makes their start central, and that
offset falls in proportion to mu.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.jit import Floats
from largeopt.core.options import require_choices, require_number
from largeopt.core.problem import Problem
from largeopt.core.result import Status
from largeopt.core.vectors import dot, norm_max, norm_one
from largeopt.kkt.system import KKTSystem
from largeopt.methods.base import Iterate, Method, Stop, Task, only_point
from largeopt.methods.line_search import Line, armijo
from largeopt.methods.predictor_corrector import PredictorCorrector, convex_system
from largeopt.methods.predictor_corrector.progress import Progress, Standing
from largeopt.methods.predictor_corrector.start import starting_point, warm_point
from largeopt.methods.primal_dual import Bounds, Errors, NewtonSystem, Variables, step_to_boundary

NEAR = 2**0.5 - 1  # the |q| that allows the largest short step: the lectures' gamma
SHORT_FALL = NEAR * (1 - NEAR) / (1 + NEAR)  # over the root of the number of bounds: their delta
PRIMAL_FRACTION, PRIMAL_DUAL_FRACTION = 0.9, 0.999  # of the way to the boundary
MOST_CENTERING_STEPS = 100
SHORT_STEP_LIMIT = 1_000_000  # iterations


@dataclass(frozen=True, kw_only=True)
class PathFollowing(Method):
    """The textbook's interior point methods for LP. docs/methods.md describes the settings."""

    name = "path-following"

    variant: str = "long-step"
    reduction: float = 0.2
    presolve: bool = True
    scaling: bool = True

    def __post_init__(self) -> None:
        require_choices(self, variant=("long-step", "short-step", "primal-dual"))
        require_number("reduction", self.reduction, Real, above=0, below=1)

    @property
    def _iteration_limit(self) -> int:
        return SHORT_STEP_LIMIT if self.variant == "short-step" else 3000

    def _refusal(self, problem: Problem, not_convex: str) -> str:
        if isinstance(problem.functions, Quadratic) and not problem.functions.Q.values.size:
            return ""
        other = "interior-point" if not_convex else "predictor-corrector"
        return f"takes only LPs, but this problem is not linear. Use method={other!r}"

    def _iterates(self, task: Task) -> Iterator[Iterate]:
        data, bounds = task.problem.functions, Bounds.of(task.problem)
        assert isinstance(data, Quadratic)
        if not any(task.problem.shape):
            return only_point(task)
        if not bounds.index.size:  # no barrier, so no path: Newton's step solves it
            return PredictorCorrector()._iterates(task)
        path = _Path(data, bounds, convex_system(task, data), task.tol)
        if task.warm_start:
            point = warm_point(data, bounds, task.warm_start)
        else:
            point = starting_point(data, bounds, path.kkt)
        if self.variant == "primal-dual":
            return path.primal_dual(point, self.reduction)
        if self.variant == "long-step":
            return path.primal(point, self.reduction, long_steps=True)
        return path.primal(point, 1 - SHORT_FALL / np.sqrt(point.t.size), long_steps=False)


@dataclass(frozen=True)
class _Path:
    data: Quadratic
    bounds: Bounds
    kkt: KKTSystem
    tol: float

    def _standing(self, point: Variables) -> Standing:
        return Standing.at(self.data, self.bounds, point)

    def _direction(self, standing: Standing, errors: Errors, pairing: Floats) -> Variables:
        system = NewtonSystem(self.kkt, self.bounds, standing.point, self.data.Q, self.data.A)
        return system.direction(errors, pairing, standing.accuracy(self.tol))

    def primal(self, point: Variables, reduction: float, long_steps: bool) -> Iterator[Iterate]:
        mu = first_mu = dot(point.t, point.z) / point.t.size
        progress = Progress(
            self.data, self.bounds, patience=int(MOST_CENTERING_STEPS / (1 - reduction))
        )
        start = self._standing(point := point._replace(z=mu / point.t))
        yield progress.report(start, 0.0)
        while True:
            mu *= reduction
            for _ in range(MOST_CENTERING_STEPS):
                standing = self._standing(point := point._replace(z=mu / point.t))
                pairs = zip(standing.errors, start.errors, strict=True)
                errors = Errors(*(now - mu / first_mu * first for now, first in pairs))
                direction = self._direction(standing, errors, np.zeros(point.t.size))
                q = direction.t / point.t
                near = norm_max(q) < 1.0 if long_steps else dot(q, q) <= NEAR**2
                length = 1.0 if near else _barrier_step(q)
                point = point.moved(direction, length, 1.0)
                estimate = point._replace(z=np.maximum(point.z, 0.0))
                yield progress.report(self._standing(estimate), length)
                progress.stop_if_stalled()
                if near:
                    break
            else:
                raise Stop(Status.NUMERICAL_ERROR, "Newton's steps do not return to the path")

    def primal_dual(self, point: Variables, reduction: float) -> Iterator[Iterate]:
        progress, length = Progress(self.data, self.bounds), 0.0
        while True:
            standing = self._standing(point)
            yield progress.report(standing, length)
            progress.stop_if_stalled()
            target = reduction * standing.gap / point.t.size
            direction = self._direction(standing, standing.errors, target - point.t * point.z)
            length = _merit_step(standing, direction)
            point = point.moved(direction, length, length)


def _barrier_step(q: Floats) -> float:
    """Armijo's rule on the barrier problem's Lagrangian over mu, with the step's multipliers."""
    longest = min(1.0, PRIMAL_FRACTION * step_to_boundary(np.ones(q.size), q)[0])
    rise = q.sum() - dot(q, q)
    return armijo(Line(lambda a: a * rise - np.log1p(a * q).sum(), 0.0, -dot(q, q)), longest)


def _merit_step(standing: Standing, direction: Variables) -> float:
    """Armijo's rule on the gap plus the equations' errors, which fall linearly."""
    point, errors = standing.point, sum(map(norm_one, standing.errors))
    reach = min(
        step_to_boundary(point.t, direction.t)[0], step_to_boundary(point.z, direction.z)[0]
    )
    slope = dot(point.t, direction.z) + dot(point.z, direction.t) - errors
    bend = dot(direction.t, direction.z)
    line = Line(lambda a: (a * slope + a * a * bend) / abs(slope), 0.0, -1.0)
    return armijo(line, min(1.0, PRIMAL_DUAL_FRACTION * reach))
