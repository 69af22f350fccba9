"""How far an iterate of an LP or QP is from optimal, and whether the iteration makes progress.

On an infeasible or unbounded problem the iterates diverge along a ray. This module also watches
for that, so that the driver can check the ray as a certificate.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from largeopt.core.functions import Quadratic, hessian_operator
from largeopt.core.result import Status
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import dot, largest, length, norm_max, norm_one
from largeopt.methods.base import Iterate, Stop
from largeopt.methods.common.primal_dual import Bounds, EquationResiduals, PrimalDual
from largeopt.methods.predictor_corrector.tuning import TUNING
from largeopt.runtime.caching import cached_property
from largeopt.runtime.jit import Floats


@dataclass(frozen=True)
class IterateResiduals:
    """A point of an LP or QP, with its residuals in the KKT conditions."""

    point: PrimalDual
    equations: EquationResiduals
    gradient: Floats
    objective: float

    # The complementarity gap t'z. At a feasible point it is the duality gap.
    gap: float

    # The largest residual of the primal and bound equations, and that of the dual equations.
    primal_infeasibility: float
    dual_infeasibility: float

    # The sizes, at least 1, by which those two are divided to give relative errors.
    primal_scale: float
    dual_scale: float

    @staticmethod
    def at(program: Quadratic, bounds: Bounds, point: PrimalDual) -> "IterateResiduals":
        """Evaluate the residuals at `point`."""
        x, slacks = point.v[: bounds.n], point.v[bounds.n :]
        gradient = program.derivatives(x)[0]
        equations = bounds.residuals(point, gradient, program.A.times(x) - slacks, program.A)
        return IterateResiduals(
            point,
            equations,
            gradient,
            # The gradient is Q x + c, so this is the objective without another product with Q.
            objective=(dot(x, gradient) + dot(x, program.c)) / 2 + program.offset,
            gap=dot(point.t, point.z),
            primal_infeasibility=max(norm_max(equations.primal), norm_max(equations.bound)),
            dual_infeasibility=norm_max(equations.dual),
            primal_scale=max(1.0, norm_max(point.v)),
            dual_scale=max(1.0, norm_max(gradient), norm_max(point.y)),
        )

    @cached_property
    def gap_from_infeasibility(self) -> float:
        """How much the primal and dual residuals can add to the duality gap."""
        n = self.gradient.size
        from_dual = abs(dot(self.equations.dual[:n], self.point.v[:n]))
        from_primal = abs(dot(self.equations.primal, self.point.y))
        return from_dual + from_primal

    def without_dual_noise(self, A: Matrix) -> "IterateResiduals":
        """Zero the dual residuals that are only rounding errors, once all are nearly that small.

        Where the solution is not unique, cancelling them takes a long step along the optimal face,
        which the bounds then cut short.
        """
        tuning, y = TUNING.accuracy, np.abs(self.point.y)
        if self.dual_infeasibility > tuning.nearly_noise * self.dual_scale:
            return self
        magnitudes = np.concatenate([np.abs(self.gradient) + abs(A).transpose_times(y), y])
        dual = self.equations.dual
        dual = np.where(np.abs(dual) <= tuning.noise_share * magnitudes, 0.0, dual)
        return replace(self, equations=self.equations._replace(dual=dual))

    def solve_tolerances(self, tol: float) -> tuple[float, float]:
        """Return the residuals that a linear solve may leave in the dual and the primal equations.

        Each is a share of the current residual, but is not made tighter than can matter.
        """
        tuning = TUNING.accuracy
        # A dual residual enters the duality gap times the primal variables, and the other way
        # round. It is harmless while that is comparable with the products t z.
        harmless_gap = self.gap / max(1, length(self.point.t)) * tuning.mean_product_factor
        harmless_dual = min(harmless_gap / self.primal_scale, 1.0)
        harmless_primal = min(harmless_gap / self.dual_scale, 1.0)
        # If the method still runs when the gap is far below the tolerance, the user's problem needs
        # more accuracy than the scaled one shows. So the floor then falls with the gap.
        floor = min(tol * tuning.min_tolerance_share, self.gap or 1.0)
        dual = max(self.dual_infeasibility, harmless_dual, floor)
        primal = max(self.primal_infeasibility, harmless_primal, floor)
        return tuning.forcing_term * dual, tuning.forcing_term * primal


class ProgressMonitor:
    """Turns residuals into the `Iterate` that the driver sees, and detects a stall.

    The iteration has stalled when `patience` iterates in a row have made no progress, or when
    it has jammed.
    """

    def __init__(
        self,
        program: Quadratic,
        bounds: Bounds,
        patience: int = TUNING.stall.max_stalled_iterations,
    ) -> None:
        self._objective_offset = program.offset
        self._bounds = bounds
        self._rays = _RayDetector(program, bounds)
        self._jam = _JamDetector()
        self._patience = patience
        self._stalled_iterations = 0
        # The primal infeasibility, dual infeasibility and gap, each when it last made progress.
        self._best_errors = [np.inf] * 3
        self._previous: PrimalDual | None = None

    def report(self, residuals: IterateResiduals, step_length: float) -> Iterate:
        """Record the next iterate and describe it. Raise `Stop` if it is about to overflow."""
        point, objective = residuals.point, residuals.objective
        # A large constant in the objective must not make the gap look small.
        objective_size = min(abs(objective), abs(objective - self._objective_offset))
        iterate = Iterate(
            partial(self._bounds.to_point, point),
            objective,
            primal=residuals.primal_infeasibility / residuals.primal_scale,
            dual=residuals.dual_infeasibility / residuals.dual_scale,
            complementarity=residuals.gap / max(1.0, objective_size),
            step=step_length,
            suspects_infeasible=self._rays.suspects_infeasible(residuals),
            snapshot=point.snapshot,
            primal_ray=self._rays.unbounded_direction(self._previous, residuals),
        )
        self._previous = point
        self._record_progress(residuals, iterate)
        self._jam.record(residuals, objective_size)
        return iterate

    def stop_if_stalled(self) -> None:
        """Raise `Stop` after a stall. Call this once the driver has seen the latest iterate."""
        if self._stalled_iterations >= self._patience:
            raise Stop(Status.NUMERICAL_ERROR, "the iteration makes no more progress")
        if self._jam.has_jammed:
            raise Stop(Status.NUMERICAL_ERROR, "the iterates jam against their bounds")

    def _record_progress(self, residuals: IterateResiduals, iterate: Iterate) -> None:
        """Count the iterate as stalled, unless one of its three errors has fallen enough.

        The absolute errors are compared, since the relative ones also fall when iterates diverge.
        """
        tuning = TUNING.stall
        absolute = (residuals.primal_infeasibility, residuals.dual_infeasibility, residuals.gap)
        relative = (iterate.primal, iterate.dual, iterate.complementarity)
        if not sum(absolute) < tuning.divergence_threshold:
            raise Stop(Status.NUMERICAL_ERROR, "the iterates diverge")
        self._stalled_iterations += 1
        for k, error in enumerate(absolute):
            has_fallen = error < tuning.error_reduction * self._best_errors[k]
            if has_fallen and relative[k] > tuning.negligible_error:
                self._best_errors[k] = error
                self._stalled_iterations = 0


class _JamDetector:
    """Notices when only the products t z fall, though infeasibility matters far more.

    The iterates then near a point of the boundary that is not optimal, and cannot leave it again.
    """

    def __init__(self) -> None:
        self.has_jammed = False
        self._iterations = 0
        # These are the two parts of the duality gap just before those iterations.
        self._gap = self._infeasibility = np.inf

    def record(self, residuals: IterateResiduals, objective_size: float) -> None:
        tuning, infeasibility = TUNING.stall, residuals.gap_from_infeasibility
        change = infeasibility / self._infeasibility
        if (
            residuals.gap < tuning.jammed_gap_share * infeasibility
            and infeasibility > tuning.jammed_objective_share * objective_size
            and 1 / tuning.jammed_change < change < tuning.jammed_change
        ):
            self._iterations += 1
        else:
            self._iterations = 0
            self._gap, self._infeasibility = residuals.gap, infeasibility or np.inf
        has_fallen = residuals.gap < tuning.jammed_gap_fall * self._gap
        self.has_jammed = has_fallen and self._iterations >= tuning.max_jammed_iterations


class _RayDetector:
    """Cheap tests for iterates that resemble a certificate of infeasibility or unboundedness."""

    def __init__(self, program: Quadratic, bounds: Bounds) -> None:
        self._program = program
        self._n = bounds.n
        # These are the coefficients of y and of z in the dual objective.
        self._equality_rhs = np.where(bounds.inequality, 0.0, bounds.lower[bounds.n :])
        self._signed_bounds = bounds.sign * bounds.value

    def suspects_infeasible(self, residuals: IterateResiduals) -> bool:
        """Whether the multipliers are nearly a Farkas ray.

        Such a ray has a positive dual objective and `A'y + z = 0`. So the dual objective must far
        outweigh `A'y + z`, both by itself and in its product with the current x.
        """
        n, point = self._n, residuals.point
        dual_objective = dot(point.y, self._equality_rhs) + dot(point.z, self._signed_bounds)
        ray_residual = residuals.gradient - residuals.equations.dual[:n]  # This is A'y + z.
        margin = TUNING.certificate.ray_tolerance * dual_objective - norm_max(ray_residual)
        return margin > 0.0 and margin > norm_one(ray_residual * point.v[:n])

    def unbounded_direction(
        self, previous: PrimalDual | None, residuals: IterateResiduals
    ) -> Floats | None:
        """Return the latest step in x if the objective seems to fall along it without limit.

        The point must be large, and the step must be long, lower the linear objective, and meet
        hardly any bound or curvature.
        """
        tuning, n, current = TUNING.certificate, self._n, residuals.point
        if previous is None or tuning.ray_tolerance * residuals.primal_scale < 1.0:
            return None
        ray = current.v[:n] - previous.v[:n]
        distance = norm_max(ray)
        gain = -dot(self._program.c, ray)
        if not (distance > tuning.min_ray_share * norm_max(current.v[:n]) and gain > 0.0):
            return None
        is_blocked = largest(previous.t - current.t, 0.0) > tuning.max_ray_defect * distance
        # The Q of a quasi-Newton subproblem has a border, and so more rows than the ray.
        curvature = dot(ray, hessian_operator(self._program.Q, n)(ray))
        is_curved = curvature > tuning.max_ray_defect * gain
        return None if is_blocked or is_curved else ray
