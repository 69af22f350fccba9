"""The formulations in which a general problem is given to a method.

Each is a minimization without fixed variables, scaled by its gradients. One keeps the user's
variables. The other measures them in *natural units*, which are estimated from the problem, and
counts them from the start. If the user has given scaling factors, a third applies just those.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from largeopt.core.callbacks import has_hessian
from largeopt.core.functions import Functions
from largeopt.core.problem import Problem, altered, initial_x, is_square
from largeopt.core.result import Point, Status
from largeopt.driver.magnitudes import finite_or_zero, positive_or
from largeopt.driver.outcome import Outcome
from largeopt.driver.run import Run
from largeopt.driver.starts import Undefined, defined_start
from largeopt.driver.tuning import TUNING
from largeopt.driver.verification import Measurement
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import norm_max
from largeopt.methods.base import Method, algorithm_of
from largeopt.methods.common.steps import pushed_inside
from largeopt.runtime.caching import cached_property
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import EPSILON, Floats
from largeopt.transforms.base import Chain
from largeopt.transforms.fixing import without_fixed
from largeopt.transforms.gradient_scaling import scale_by_gradients
from largeopt.transforms.normalization import looks_badly_scaled, units_at_start, units_differ
from largeopt.transforms.scaling import Scaling, Units, minimization, power_of_two
from largeopt.transforms.translation import translation


class Formulations:
    """Builds the transformed problem for a start, in the user's units or in natural ones."""

    def __init__(self, run: Run, method: Method) -> None:
        self._run = run
        self._may_scale = method.scaling
        self._given_units: Units | None = None
        self._start_margin = algorithm_of(method).start_margin
        self._functions = _TimedFunctions(run.problem.functions, run.clock)

    @cached_property
    def own_start(self) -> Floats:
        """The problem's start, or a point nearby if the functions are undefined there."""
        run, start = self._run, initial_x(self._run.problem)
        problem = altered(run.problem, functions=self._functions)
        with run.clock("prepare"):
            inside = pushed_inside(start, problem.lower, problem.upper, self._start_margin)
            undefined = Undefined(problem, inside)
            if not undefined or (moved := defined_start(problem, inside)) is None:
                return start
        run.remarks.append(f"The start was moved, because {undefined} is not finite there.")
        run.log.say(run.remarks[-1])
        return moved

    @cached_property
    def natural_units(self) -> Units | None:
        """The natural units at the problem's own start, if they are far from the user's."""
        run = self._run
        if not self._may_scale:
            return None
        with run.clock("prepare"):
            units = units_at_start(self._unscaled_problem, has_hessian(run.problem))
        return units if units and units_differ(units, self._unscaled_problem) else None

    @cached_property
    def prefers_natural_units(self) -> bool:
        """Whether the natural units are to be tried first.

        They rest on the derivatives at one point, which can mislead. So the user's units come
        first, unless the start and the bounds are of unusual sizes too. Newton's step for a square
        system is the same in all units, but only in good ones can it be computed accurately.
        """
        problem = self._unscaled_problem
        if is_square(problem):
            return self.natural_units is not None
        if not looks_badly_scaled(problem) or self.natural_units is None:
            return False
        return looks_badly_scaled(problem, self.natural_units)

    def with_given_units(self) -> "Formulations | None":
        """A copy that scales the user's units by the user's factors alone, if there are any."""
        problem = self._run.problem
        if problem.scaling_factors is None or not self._may_scale:
            return None
        factors = positive_or(finite_or_zero(np.abs(problem.scaling_factors)), 1.0)
        n, unfixed = problem.shape[1], self._run.verifier.reference.unfixed
        given = copy(self)
        given._given_units = Units(factors[-1], factors[n:-1], 1 / factors[:n][unfixed])
        return given

    def with_units_at(self, measured: Measurement) -> "Formulations | None":
        """A copy whose natural units are a point's reference scales, if far from the user's."""
        scales, unfixed = measured.scales, self._run.verifier.reference.unfixed
        if not (self._may_scale and scales and measured.residuals.worst < np.inf):
            return None
        ranges = scales.ranges * unfixed
        objective_change = norm_max(scales.stationarity.value * ranges)
        row_changes = finite_or_zero(abs(measured.J).times(ranges))
        units = Units(
            1 / (objective_change or 1.0),
            power_of_two(1 / positive_or(row_changes, 1.0)),
            power_of_two(ranges[unfixed]),
        )
        if not units_differ(units, self._unscaled_problem):
            return None
        rescaled = copy(self)
        rescaled.natural_units = units
        return rescaled

    def chain(self, start: Floats, margin: float, *, natural: bool) -> Chain | Outcome:
        """The transformed problem, or the outcome if the functions are undefined at the start.

        In the user's units, the start is first moved inside its bounds by `margin`.
        """
        problem = self._run.problem
        units = self.natural_units if natural else None
        with self._run.clock("prepare"):
            if units:
                chain = self._in_natural_units(start, units)
                start = start.clip(problem.lower, problem.upper)
            elif given := self._given_units:
                chain = self._minimization(start).then(lambda problem: Scaling(problem, given))
                scales = self.variable_scales(start, natural=False)
                lower, upper = problem.lower / scales, problem.upper / scales
                start = scales * pushed_inside(start / scales, lower, upper, margin)
                return self._outcome_if_undefined(start) or chain
            else:
                start = pushed_inside(start, problem.lower, problem.upper, margin)
                chain = self._minimization(start)
            if outcome := self._outcome_if_undefined(start):
                return outcome
            return chain.then(scale_by_gradients) if self._may_scale else chain

    def variable_scales(self, x: Floats, *, natural: bool) -> Floats:
        """The scale of each of the user's variables near x, in one of the two systems of units."""
        scales = np.maximum(1.0, np.abs(x))
        if natural and self.natural_units:
            scales[self._run.verifier.reference.unfixed] = self.natural_units.columns
        elif self._given_units:
            scales[self._run.verifier.reference.unfixed] = self._given_units.columns
        return scales

    @cached_property
    def _unscaled_problem(self) -> Problem:
        return self._minimization(self.own_start).problem

    def _minimization(self, start: Floats) -> Chain:
        problem = altered(self._run.problem, x0=start, functions=self._functions)
        return Chain(problem, minimization, without_fixed)

    def _in_natural_units(self, start: Floats, units: Units) -> Chain:
        """Move the origin to the start, and scale.

        The functions are still evaluated in the user's variables, where a small step from a large
        start is lost to rounding. The chain's `resolution` tells the method so.
        """
        tuning = TUNING.nonlinear
        chain = self._minimization(start)
        chain.extend(lambda problem: translation(problem, initial_x(problem)))
        chain.extend(lambda problem: Scaling(problem, units))
        distance = norm_max(start / self.variable_scales(start, natural=True))
        resolution = tuning.resolution_epsilons * EPSILON * distance
        chain.resolution = min(resolution, tuning.max_resolution)
        return chain

    def _outcome_if_undefined(self, start: Floats) -> Outcome | None:
        problem = altered(self._run.problem, functions=self._functions)
        undefined = Undefined(problem, start)
        if not undefined:
            return None
        message = (
            f"{undefined} is not finite at the start point: "
            "give a start, or bounds, within its domain"
        )
        m, n = problem.shape
        measured = self._run.verifier.measure(Point(start, np.zeros(m), np.zeros(n)))
        return Outcome(Status.EVALUATION_ERROR, message, measured)


@dataclass(frozen=True)
class _TimedFunctions:
    """Charges each evaluation to the clock's phase `evaluate`."""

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
