"""Checking that a general problem is locally infeasible, or unbounded, as a method suspects.

Neither can be proved for nonlinear functions. `infeasible` is reported at a stationary point of the
violation. `unbounded` is reported if there is a feasible point, and the objective keeps improving
out to where the variables count as diverged.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, assemble, label_of
from largeopt.core.result import Point, Status
from largeopt.driver.convex import improving_ray
from largeopt.driver.messages import enumeration, foremost
from largeopt.driver.multipliers import admissible, complementarity_products, towards_finite_bounds
from largeopt.driver.outcome import Outcome
from largeopt.driver.run import Run
from largeopt.driver.tuning import TUNING
from largeopt.driver.verification import Measurement, measure
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import all_of, any_of, dot, largest, norm_max, total
from largeopt.methods.base import DIVERGED, Iterate, Stop
from largeopt.methods.interior_point import InteriorPoint
from largeopt.runtime.jit import Floats
from largeopt.transforms.base import Chain
from largeopt.transforms.scaling import without_objective


def outcome_if_locally_infeasible(run: Run, chain: Chain, point: Point) -> Outcome | None:
    """Check that the user's rows are violated at a point of `chain`, and that no step helps."""
    tol = run.options.tol
    measured = run.verifier.measure(chain.undo(point))
    if measured.residuals.primal <= tol or not _is_stationary_for_violation(chain.problem, point):
        return None
    violations = np.where(measured.primal_errors > tol, measured.primal_errors, 0.0)
    worst = enumeration(violations, partial(label_of, run.problem))
    message = f"no step from this point lessens the violation, which is largest in {worst}"
    return Outcome(Status.INFEASIBLE, message, measured)


def _is_stationary_for_violation(problem: Problem, point: Point) -> bool:
    """Whether the multipliers nearly are a Farkas certificate for the linearized constraints.

    They weight the violations. The weighted sum must have almost no gradient, and be larger than
    what a long step could remove. Steps are measured in the units of this scaled problem.
    """
    tuning = TUNING.local_claims
    x = point.x.clip(problem.lower, problem.upper)
    y = admissible(point.y, problem.row_lower, problem.row_upper)
    z = admissible(point.z, problem.lower, problem.upper)
    rows = problem.functions.values(x)[1]
    J = problem.functions.derivatives(x)[1]

    gradient = np.abs(J.transpose_times(y) + z)
    gradient_scale = max(norm_max(y), norm_max(abs(J).transpose_times(np.abs(y))))
    violation = -total(complementarity_products(y, rows, problem.row_lower, problem.row_upper))
    violation -= total(complementarity_products(z, x, problem.lower, problem.upper))
    removable = tuning.infeasibility_radius * dot(gradient, np.maximum(1.0, np.abs(x)))
    return norm_max(gradient) <= tuning.stationarity_tol * gradient_scale and violation > removable


def outcome_if_diverged(run: Run, point: Point) -> Outcome | None:
    """Check that a huge point of the user's problem is feasible, and that going on would gain."""
    problem, tol, tuning = run.problem, run.options.tol, TUNING.local_claims
    measured = measure(run.verifier.reference, point, tol)
    x = measured.point.x
    rows = problem.functions.values(x)[1]
    # This far out, the scale of a steep row could hide any violation, so x also bounds it.
    violation = largest(_excess(rows, problem.row_lower, problem.row_upper), 0.0)
    is_feasible = measured.residuals.primal <= tol and violation <= tol * norm_max(x)

    diverged_part = np.where(np.abs(x) > tuning.diverged_share * norm_max(x), x, 0.0)
    change = dot(problem.functions.derivatives(x)[0], diverged_part)
    gain = change if problem.maximize else -change
    if is_feasible and gain > tuning.min_relative_gain * max(1.0, abs(measured.objective)):
        return _unbounded(problem, x, measured)
    return None


class RayDetector:
    """Notices when the iterates run off along a line on which the objective falls without end.

    The method would not get far enough by itself: regularization caps its steps along a direction
    without curvature, and far out the rows have no digits left.
    """

    def __init__(self, run: Run, chain: Chain) -> None:
        self._run = run
        self._chain = chain
        self._tol = max(run.options.tol, chain.resolution)
        self._first: Iterate | None = None
        self._previous: Iterate | None = None
        self._next_trial_length = TUNING.local_claims.min_ray_length
        self._has_sought_feasible_point = False

    def review(self, iterate: Iterate) -> Outcome | None:
        """Take the next iterate, and return the outcome `unbounded` if it reveals a ray."""
        self._first = self._first or iterate
        previous = self._previous
        self._previous = iterate
        if previous is None:
            return None
        if not iterate.objective < previous.objective:
            return None
        is_very_low = previous.objective < TUNING.local_claims.very_low_objective
        if is_very_low and (outcome := self._extrapolate_step(previous, iterate)):
            return outcome
        return self._extrapolate_displacement(self._first, iterate)

    def _extrapolate_step(self, previous: Iterate, current: Iterate) -> Outcome | None:
        """Follow the last step far out. The objective must keep at least half of its rate."""
        problem = self._run.problem
        earlier = self._chain.undo(previous.point())
        later = self._chain.undo(current.point())
        step = later.x - earlier.x
        step_count = np.float64(DIVERGED) / norm_max(step)
        far_x = later.x + step_count * step
        if not all_of((problem.lower <= far_x) & (far_x <= problem.upper)):
            return None
        f_earlier, f_later, f_far = (
            problem.functions.values(x)[0] for x in (earlier.x, later.x, far_x)
        )
        if np.float64(f_far - f_later) / (f_later - f_earlier) > step_count / 2:
            return outcome_if_diverged(self._run, later._replace(x=far_x))
        return None

    def _extrapolate_displacement(self, first: Iterate, current: Iterate) -> Outcome | None:
        """Seek an exact ray near a long displacement, and follow it from a feasible point."""
        tuning, problem = TUNING.local_claims, self._chain.problem
        x = current.point().x
        displacement = x - first.point().x
        length = norm_max(displacement)
        if not length > self._next_trial_length:
            return None
        self._next_trial_length = tuning.ray_length_growth * length
        direction = np.where(abs(displacement) > tuning.min_ray_share * length, displacement, 0.0)
        if not _looks_like_ray(problem, x, direction):
            return None
        proof = improving_ray(self._run, _linearized(problem, x, direction))
        if proof and (feasible := self._feasible_point()):
            return self._outcome_along(proof.ray, feasible)
        return None

    def _feasible_point(self) -> Measurement | None:
        """A known feasible point. If there is none, the rows alone are solved for one, once."""
        run, verifier = self._run, self._run.verifier
        if not (verifier.feasible or self._has_sought_feasible_point):
            self._has_sought_feasible_point = True
            rows_only = self._chain.then(without_objective)
            with suppress(Stop):
                for iterate in run.iterates(
                    InteriorPoint(), rows_only, auxiliary_phase="feasibility"
                ):
                    if iterate.primal <= self._tol:
                        verifier.measure(rows_only.undo(iterate.point()))
                    if verifier.feasible:
                        break
        return verifier.feasible

    def _outcome_along(self, ray: Floats, feasible: Measurement) -> Outcome | None:
        """Sample the ray. The rows must hold, and the slope stay at least half as steep."""
        tuning, problem = TUNING.local_claims, self._chain.problem
        start = self._chain.apply(feasible.point)
        lower, upper = _row_bounds_including(problem, problem.functions.values(start.x)[1])
        # The samples must reach divergence in the user's units as well as in the scaled ones.
        shortest = tuning.min_ray_length
        user_ray = self._chain.undo(start._replace(x=start.x + shortest * ray)).x - feasible.point.x
        if not (user_length := norm_max(user_ray)):
            return None  # The point is so far out that rounding swallows the step.
        longest = DIVERGED * max(1.0, shortest / user_length)

        first_slope = 0.0
        for length in np.geomspace(shortest, longest, tuning.ray_samples):
            x = start.x + length * ray
            rows = problem.functions.values(x)[1]
            gradient, J = problem.functions.derivatives(x)
            slope = dot(gradient, ray)
            first_slope = first_slope or slope
            allowed = tuning.ray_violation * abs(J).times(length * np.abs(ray)) + self._tol
            keeps_falling = slope <= first_slope / 2 < 0.0
            if not (keeps_falling and all_of(_excess(rows, lower, upper) <= allowed)):
                return None
        return _unbounded(self._run.problem, user_ray, feasible)


def _looks_like_ray(problem: Problem, x: Floats, direction: Floats) -> bool:
    """A cheap test that, far beyond x, the objective still falls and nothing blocks the path."""
    functions, tuning = problem.functions, TUNING.local_claims
    if any_of(towards_finite_bounds(direction, problem.lower, problem.upper)):
        return False  # A variable moves towards a finite bound.
    step = tuning.look_ahead_factor * direction
    slope = dot(functions.derivatives(x)[0], direction)
    far_slope = dot(functions.derivatives(x + step)[0], direction)
    if not far_slope < slope / 2 < 0:
        return False
    lower, upper = _row_bounds_including(problem, functions.values(x)[1])
    far_excess = _excess(functions.values(x + step)[1], lower, upper)
    terms = abs(functions.derivatives(x + step)[1]).times(np.abs(step))
    return all_of(far_excess <= tuning.look_ahead_violation * terms + 1)


def _linearized(problem: Problem, x: Floats, direction: Floats) -> Problem:
    """An LP with the derivatives at x, in which only the variables of `direction` are free.

    The rows' constants are left out, since they do not affect its rays.
    """
    gradient, J = problem.functions.derivatives(x)
    moves = J.for_columns(direction != 0)
    A = J.scaled(np.ones(J.pattern.shape[0]), moves.astype(float))
    return assemble(
        Quadratic(Matrix.empty(x.size, x.size), gradient * moves, A),
        np.where(moves, problem.lower, x),
        np.where(moves, problem.upper, x),
        problem.row_lower,
        problem.row_upper,
    )


def _row_bounds_including(problem: Problem, rows: Floats) -> tuple[Floats, Floats]:
    """The rows' bounds, widened so that only a growth of the present violation counts."""
    return np.minimum(problem.row_lower, rows), np.maximum(problem.row_upper, rows)


def _excess(rows: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each row is outside its bounds. It is negative inside them."""
    return np.maximum(lower - rows, rows - upper)


def _unbounded(problem: Problem, direction: Floats, measured: Measurement) -> Outcome:
    label = foremost(direction, lambda index: label_of(problem, problem.shape[0] + index))
    message = f"the iterates diverge while the objective improves, {label} the most"
    return Outcome(Status.UNBOUNDED, message, measured)
