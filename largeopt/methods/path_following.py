"""The textbook methods that follow the central path of an LP, as in Zhang (2023).

The primal methods take Newton steps on the barrier function `c'x - mu * sum(log t)`, where t
holds the distances to the bounds. The relative step `q = dt / t` measures how far the point is
from the central path. The short-step method lowers mu so little that one full step keeps the norm
of q small. The long-step method lowers mu by a fixed factor, and then takes line search steps
until all |q| < 1, which makes the multiplier estimate `z = mu (1 - q) / t` positive again.

The primal-dual method takes one Newton step on the perturbed KKT conditions for each mu.

The source assumes a strictly feasible start, which many LPs do not have. So the primal methods
follow the path of a perturbed problem, whose data are offset by just what puts the start on its
central path. That offset falls in proportion to mu.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.options import require_choices, require_number
from largeopt.core.problem import Problem
from largeopt.core.result import Status
from largeopt.kkt.system import KKTSystem
from largeopt.linalg.vectors import dot, norm_max, norm_one
from largeopt.methods.base import (
    Algorithm,
    Iterate,
    Method,
    Stop,
    Task,
    iterates_of,
    iterates_without_variables,
    register,
)
from largeopt.methods.common.line_search import Line, armijo
from largeopt.methods.common.newton_system import NewtonSystem
from largeopt.methods.common.primal_dual import Bounds, EquationResiduals, PrimalDual
from largeopt.methods.common.steps import step_to_boundary
from largeopt.methods.predictor_corrector import PredictorCorrector
from largeopt.methods.predictor_corrector.iteration import convex_kkt_system
from largeopt.methods.predictor_corrector.progress import IterateResiduals, ProgressMonitor
from largeopt.methods.predictor_corrector.start import cold_start, warm_start
from largeopt.methods.tuning import TUNING
from largeopt.runtime.jit import Floats


@dataclass(frozen=True, kw_only=True)
class PathFollowing(Method):
    """The textbook path-following interior point methods, for LP alone.

    They follow the lectures of Zhang (2023), and are meant for study and comparison:
    `PredictorCorrector` solves the same problems in fewer iterations. The start need not be
    feasible. Unless `max_iter` is given, a solve stops after 3,000 iterations, or after a million
    short steps. A problem that is not an LP is refused when it is solved.

    Parameters
    ----------
    variant : {"long-step", "short-step", "primal-dual"}, default "long-step"
        ``"long-step"`` lowers the barrier parameter by `reduction`, and then takes primal Newton
        steps until the point is near the central path again. ``"short-step"`` lowers it so little
        that one full step suffices, which takes thousands of iterations. ``"primal-dual"`` takes
        one primal-dual Newton step for each value, without a predictor.
    reduction : float, default 0.2
        The factor, strictly between 0 and 1, by which the barrier parameter is multiplied. The
        short-step variant ignores it, and derives its own from the number of bounds.
    presolve : bool, default True
        Whether to remove the rows and columns that need no iteration first.
    scaling : bool, default True
        Whether to scale the problem first. Turn it off to iterate in the problem's own units.

    Raises
    ------
    LargeoptError
        If a setting or a variant is unknown, or `reduction` is out of range.

    Examples
    --------
    >>> import largeopt as lo
    >>> problem = lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)
    >>> method = lo.methods.PathFollowing(variant="primal-dual", presolve=False)
    >>> result = lo.solve(problem, method=method)
    >>> print(result.status, round(result.objective, 5))
    optimal 1.0
    """

    name = "path-following"

    variant: str = "long-step"
    reduction: float = 0.2
    presolve: bool = True
    scaling: bool = True

    def __post_init__(self) -> None:
        require_choices(self, variant=("long-step", "short-step", "primal-dual"))
        require_number("reduction", self.reduction, Real, above=0, below=1)


def _iteration_limit(method: PathFollowing) -> int:
    if method.variant == "short-step":
        return TUNING.path_following.max_short_step_iterations
    return TUNING.max_iterations


def _refusal(method: PathFollowing, problem: Problem, why_not_convex_qp: str) -> str:
    """Return why the problem is refused, or "" if it is an LP."""
    if isinstance(problem.functions, Quadratic) and not problem.functions.Q.values.size:
        return ""
    alternative = "interior-point" if why_not_convex_qp else "predictor-corrector"
    return f"takes only LPs, but this problem is not linear. Use method={alternative!r}"


def _iterates(method: PathFollowing, task: Task) -> Iterator[Iterate]:
    """Choose the starting point, and run the variant that the settings name."""
    program, bounds = task.problem.functions, Bounds.of(task.problem)
    assert isinstance(program, Quadratic)
    if not any(task.problem.shape):
        return iterates_without_variables(task)
    if not bounds.index.size:
        # Without bounds there is no barrier and no path, and one Newton step solves the problem.
        return iterates_of(PredictorCorrector(), task)

    path = _CentralPath(program, bounds, convex_kkt_system(task, program), task.tol)
    if task.warm_start:
        point = warm_start(program, bounds, task.warm_start)
    else:
        point = cold_start(program, bounds, path.kkt)
    if method.variant == "primal-dual":
        return path.primal_dual_iterates(point, method.reduction)
    if method.variant == "long-step":
        return path.primal_iterates(point, method.reduction, long_steps=True)
    return path.primal_iterates(point, _short_step_reduction(point.t.size), long_steps=False)


def _short_step_reduction(bound_count: int) -> float:
    """Return the smallest factor on mu for which one full step stays in the neighborhood."""
    gamma = TUNING.path_following.neighborhood_radius
    delta = gamma * (1 - gamma) / (1 + gamma)
    return 1 - delta / np.sqrt(bound_count)


@dataclass(frozen=True)
class _CentralPath:
    """An LP with its KKT system, and the two ways of following its central path."""

    program: Quadratic
    bounds: Bounds
    kkt: KKTSystem
    tol: float

    def primal_iterates(
        self, point: PrimalDual, reduction: float, long_steps: bool
    ) -> Iterator[Iterate]:
        """Multiply mu by `reduction`, return to the path by primal Newton steps, and repeat.

        The primal Newton step is the primal-dual one from a point with `z = mu / t`.
        """
        tuning = TUNING.path_following
        # The less mu falls at a time, the more iterations it takes for progress to show.
        patience = int(tuning.max_centering_steps / (1 - reduction))
        monitor = ProgressMonitor(self.program, self.bounds, patience)
        mu = initial_mu = dot(point.t, point.z) / point.t.size
        point = point._replace(z=mu / point.t)
        start = reported = self._residuals(point)
        yield monitor.report(start, 0.0)
        while True:
            mu *= reduction
            for _ in range(tuning.max_centering_steps):
                point = point._replace(z=mu / point.t)
                perturbed = _perturbed_residuals(
                    self._residuals(point).equations, start.equations, mu / initial_mu
                )
                # Resetting z makes the dual residual as large as z itself. The solve must be
                # accurate beside the far smaller one that the last step left.
                tolerances = reported.solve_tolerances(self.tol)
                direction = self._direction(point, perturbed, np.zeros(point.t.size), tolerances)

                q = direction.t / point.t
                if long_steps:
                    is_near_path = norm_max(q) < 1.0
                else:
                    is_near_path = dot(q, q) <= tuning.neighborhood_radius**2
                step_length = 1.0 if is_near_path else _primal_step_length(q)
                point = point.moved(direction, step_length, 1.0)

                # Far from the path, the estimate of z can have negative entries.
                reported = self._residuals(point._replace(z=np.maximum(point.z, 0.0)))
                yield monitor.report(reported, step_length)
                monitor.stop_if_stalled()
                if is_near_path:
                    break
            else:
                raise Stop(Status.NUMERICAL_ERROR, "Newton's steps do not return to the path")

    def primal_dual_iterates(self, point: PrimalDual, reduction: float) -> Iterator[Iterate]:
        """Take steps that aim each product `t z` at `reduction` times the products' mean."""
        monitor = ProgressMonitor(self.program, self.bounds)
        step_length = 0.0
        while True:
            residuals = self._residuals(point)
            yield monitor.report(residuals, step_length)
            monitor.stop_if_stalled()
            mu = reduction * residuals.gap / point.t.size
            direction = self._direction(
                point,
                residuals.equations,
                mu - point.t * point.z,
                residuals.solve_tolerances(self.tol),
            )
            step_length = _primal_dual_step_length(residuals, direction)
            point = point.moved(direction, step_length, step_length)

    def _residuals(self, point: PrimalDual) -> IterateResiduals:
        return IterateResiduals.at(self.program, self.bounds, point)

    def _direction(
        self,
        point: PrimalDual,
        to_cancel: EquationResiduals,
        complementarity_rhs: Floats,
        tolerances: tuple[float, float],
    ) -> PrimalDual:
        """Factorize the Newton system at `point`, and solve it once."""
        system = NewtonSystem(self.kkt, self.bounds, point, self.program.Q, self.program.A)
        return system.direction(to_cancel, complementarity_rhs, tolerances)


def _perturbed_residuals(
    current: EquationResiduals, initial: EquationResiduals, share: float
) -> EquationResiduals:
    """Return the residuals of the problem whose data are offset by `share` of the initial ones."""
    return EquationResiduals(
        dual=current.dual - share * initial.dual,
        primal=current.primal - share * initial.primal,
        bound=current.bound - share * initial.bound,
    )


def _primal_step_length(q: Floats) -> float:
    """Apply Armijo's rule to the Lagrangian of the barrier problem, divided by mu.

    With the multipliers that the Newton step gives, the change in that function depends only on
    the relative step q, and its slope at zero is `-q'q`.
    """
    to_boundary = step_to_boundary(np.ones(q.size), q)[0]
    max_length = min(1.0, TUNING.path_following.primal_fraction_to_boundary * to_boundary)
    linear_slope = q.sum() - dot(q, q)

    def merit(step_length: float) -> float:
        return step_length * linear_slope - np.log1p(step_length * q).sum()

    return armijo(Line(merit, value=0.0, slope=-dot(q, q)), max_length)


def _primal_dual_step_length(residuals: IterateResiduals, direction: PrimalDual) -> float:
    """Apply Armijo's rule to the gap `t'z` plus the 1-norm of the equations' residuals.

    The residuals fall linearly along the step, so the change in this merit is a quadratic. It is
    scaled to a slope of -1, so that a tiny gap is not mistaken for rounding noise.
    """
    t, z = residuals.point.t, residuals.point.z
    to_boundary = min(step_to_boundary(t, direction.t)[0], step_to_boundary(z, direction.z)[0])
    max_length = min(1.0, TUNING.path_following.primal_dual_fraction_to_boundary * to_boundary)
    infeasibility = sum(map(norm_one, residuals.equations))
    slope = dot(t, direction.z) + dot(z, direction.t) - infeasibility
    quadratic_term = dot(direction.t, direction.z)

    def merit(step_length: float) -> float:
        return (step_length * slope + step_length * step_length * quadratic_term) / abs(slope)

    return armijo(Line(merit, value=0.0, slope=-1.0), max_length)


register(
    PathFollowing,
    Algorithm(
        _iterates, refusal=_refusal, iteration_limit=_iteration_limit, finds_certificates=True
    ),
)
