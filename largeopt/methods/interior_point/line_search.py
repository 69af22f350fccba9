"""The filter line search: steps A-5 to A-7 of Wächter and Biegler (2006).

The first trial point is the longest step that the fraction-to-the-boundary rule allows. If it is
refused and has not lowered the violation, second-order corrections are tried, which avoid the
Maratos effect (their section 2.4). After that, the step length is halved until the filter accepts.
The rules of acceptance themselves are in `common/filter.py`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from largeopt.methods.common.filter import Filter, FilterPair
from largeopt.methods.common.primal_dual import PrimalDual
from largeopt.methods.common.steps import along, step_to_boundary
from largeopt.methods.interior_point.barrier_parameter import BarrierParameter
from largeopt.methods.interior_point.state import BarrierProblem, PrimalEvaluation, State
from largeopt.methods.interior_point.tuning import TUNING
from largeopt.runtime.jit import Floats, kernel
from largeopt.runtime.team import current_team

# Solves the factorized Newton system, with the given residual of the primal equations.
DirectionSolver = Callable[[Floats], PrimalDual]


@dataclass(frozen=True)
class Step:
    """An accepted step, and the state that it leads to."""

    state: State
    length: float
    was_backtracked: bool = False
    # A tiny step changes the variables by no more than rounding does.
    is_tiny: bool = False
    # The log shows this label beside the step.
    phase: str = ""


@dataclass(frozen=True)
class SearchLine:
    """A Newton direction from a state, with what a search along it needs to know."""

    start: State
    direction: PrimalDual
    # These are the violation and barrier objective at the start, and that objective's slope.
    score: FilterPair
    slope: float
    # This is the longest primal step that the fraction-to-the-boundary rule allows.
    max_step_length: float
    # Second-order corrections use this to solve again with the same factors.
    solve: DirectionSolver


class FilterLineSearch:
    """Finds acceptable steps along search lines, and keeps the filter up to date.

    The functions cannot tell apart points that are within `resolution` of each other.
    """

    def __init__(
        self,
        problem: BarrierProblem,
        barrier: BarrierParameter,
        initial_violation: float,
        resolution: float,
    ) -> None:
        self._problem = problem
        self._barrier = barrier
        self._resolution = resolution
        self.filter = Filter(initial_violation)

    def max_step_length(self, values: Floats, direction: Floats) -> float:
        """The longest step, up to 1, that the fraction-to-the-boundary rule allows `values`."""
        return min(1.0, self._barrier.fraction_to_boundary * step_to_boundary(values, direction)[0])

    def line_from(self, start: State, solve: DirectionSolver) -> SearchLine:
        """Compute the Newton direction at `start`, and prepare a search along it."""
        direction = solve(start.residuals.primal)
        mu = self._barrier.mu
        return SearchLine(
            start=start,
            direction=direction,
            score=start.evaluation.score(mu),
            slope=self._problem.directional_derivative(start, direction, mu),
            max_step_length=self.max_step_length(start.point.t, direction.t),
            solve=solve,
        )

    def search(self, line: SearchLine) -> Step | None:
        """The first acceptable step along the line, or None if there is none."""
        return self.try_full_step(line) or self.backtrack(line)

    def try_full_step(self, line: SearchLine) -> Step | None:
        """The longest allowed step or a second-order correction of it, if one is acceptable."""
        start, full_length = line.start, line.max_step_length
        full_trial = self._problem.evaluate_step(start.point, line.direction, full_length)

        is_nearly_feasible = start.primal_error <= TUNING.line_search.max_tiny_step_primal_error
        if is_nearly_feasible and self._is_tiny(start, line.direction.v):
            state = self._complete(start, line.direction, full_trial, full_length)
            return Step(state, full_length, is_tiny=True) if state else None

        for direction, step_length, trial in self._with_corrections(line, full_trial):
            # A correction is judged by what the uncorrected step promised.
            if self.is_acceptable(line, full_length, trial) and (
                state := self._complete(start, direction, trial, step_length)
            ):
                self._update_filter(line, full_length, trial)
                return Step(state, step_length)

        if self._is_lost_in_noise(line, full_trial):
            return self.full_step_if_error_falls(line, TUNING.line_search.noisy_error_ratio)
        return None

    def backtrack(self, line: SearchLine) -> Step | None:
        """Halve the step until it is acceptable. The full step is taken as refused already."""
        start, direction = line.start, line.direction
        min_step_length = max(
            self.filter.min_step_length(line.score, line.slope), TUNING.line_search.min_step_length
        )
        step_length = line.max_step_length / 2
        while step_length >= min_step_length:
            trial = self._problem.evaluate_step(start.point, direction, step_length)
            if self.is_acceptable(line, step_length, trial) and (
                state := self._complete(start, direction, trial, step_length)
            ):
                self._update_filter(line, step_length, trial)
                is_tiny = self._is_tiny(start, step_length * direction.v)
                return Step(state, step_length, was_backtracked=True, is_tiny=is_tiny)
            step_length /= 2
        return None

    def full_step(self, line: SearchLine) -> Step | None:
        """The longest allowed step, without the filter's test. None if it leaves the domain."""
        trial = self._problem.evaluate_step(line.start.point, line.direction, line.max_step_length)
        state = self._complete(line.start, line.direction, trial, line.max_step_length)
        return Step(state, line.max_step_length) if state else None

    def full_step_if_error_falls(self, line: SearchLine, ratio: float) -> Step | None:
        """The longest allowed step, if it leaves at most `ratio` of the barrier problem's error."""
        step = self.full_step(line)
        mu = self._barrier.mu
        if step and step.state.optimality_error(mu) <= ratio * line.start.optimality_error(mu):
            return step
        return None

    def is_acceptable(self, line: SearchLine, step_length: float, trial: PrimalEvaluation) -> bool:
        """Whether a trial point improves enough on the line's start, and passes the filter."""
        score = trial.score(self._barrier.mu)
        return (
            trial.is_finite
            and self.filter.satisfies(line.score, line.slope, step_length, score)
            and self.filter.admits(score)
        )

    def _with_corrections(
        self, line: SearchLine, trial: PrimalEvaluation
    ) -> Iterator[tuple[PrimalDual, float, PrimalEvaluation]]:
        """Yield the direction, length and trial point of the full step, then of its corrections.

        A correction also cancels the violation that the constraints' curvature has caused at the
        trial point before it.
        """
        step_length = line.max_step_length
        yield line.direction, step_length, trial

        curvature_may_be_the_cause = trial.violation > 0 and trial.violation >= line.score.violation
        if not curvature_may_be_the_cause:
            return
        point, residual = line.start.point, line.start.residuals.primal
        for _ in range(TUNING.line_search.max_corrections):
            if not trial.is_finite:
                return
            previous_violation = trial.violation
            residual = step_length * residual + trial.residual
            direction = line.solve(residual)
            step_length = self.max_step_length(point.t, direction.t)
            trial = self._problem.evaluate_step(point, direction, step_length)
            yield direction, step_length, trial
            if trial.violation > TUNING.line_search.correction_violation_ratio * previous_violation:
                return

    def _is_lost_in_noise(self, line: SearchLine, trial: PrimalEvaluation) -> bool:
        """Whether the start is feasible, and rounding could explain the objective's change.

        That happens near a solution, where only the optimality error can still judge a step.
        """
        relative_noise = max(TUNING.line_search.objective_noise, self._resolution)
        noise = relative_noise * max(1.0, abs(line.score.merit))
        increase = trial.score(self._barrier.mu).merit - line.score.merit
        return max(abs(line.slope), increase) <= noise and line.start.primal_error <= relative_noise

    def _is_tiny(self, start: State, change: Floats) -> bool:
        tolerances = (TUNING.line_search.tiny_step, self._resolution)
        return not current_team().max(not _is_negligible(start.point.v, change, *tolerances))

    def _complete(
        self, start: State, direction: PrimalDual, trial: PrimalEvaluation, step_length: float
    ) -> State | None:
        """Step A-6: move the multipliers too. None if a function or a derivative is not finite.

        The row multipliers take the primal step length, and the bound multipliers their own.
        """
        if not trial.is_finite:
            return None
        point = start.point
        y = along(point.y, step_length, direction.y)
        z = along(point.z, self.max_step_length(point.z, direction.z), direction.z)
        max_deviation = TUNING.line_search.max_multiplier_deviation
        _clip_bound_multipliers(trial.t, self._barrier.mu, max_deviation, z)
        state = self._problem.state_at(trial, y, z)
        return state if np.isfinite(state.dual_error) else None

    def _update_filter(self, line: SearchLine, step_length: float, trial: PrimalEvaluation) -> None:
        """Step A-7: augment the filter."""
        self.filter.record(line.score, line.slope, step_length, trial.score(self._barrier.mu))


@kernel
def _is_negligible(v: Floats, change: Floats, relative: float, absolute: float) -> bool:
    """Whether every entry of `change` is within the two tolerances, given the size of `v`."""
    i = 0
    while i < v.size and abs(change[i]) <= relative * (1.0 + abs(v[i])) + absolute:
        i += 1
    return i == v.size


@kernel
def _clip_bound_multipliers(t: Floats, mu: float, max_deviation: float, z: Floats) -> None:
    """Keep each z within a factor of `max_deviation` of mu / t, its value on the central path."""
    for k in range(t.size):
        z[k] = min(max(z[k], mu / (max_deviation * t[k])), max_deviation * mu / t[k])
