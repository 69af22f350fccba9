"""Keeping the best point of a solve, and deciding whether it is optimal or acceptable."""

from dataclasses import replace

import numpy as np

from largeopt.core.problem import Problem, initial_x
from largeopt.core.result import Point, Status
from largeopt.driver.outcome import Outcome
from largeopt.driver.reference import Reference
from largeopt.driver.tuning import TUNING
from largeopt.driver.verification import Candidate, Measurement, measure
from largeopt.methods.base import Iterate
from largeopt.transforms.base import Transform

SADDLE_MESSAGE = (
    "this point is stationary, but the objective can be improved from it: "
    "give another start, or use method='interior-point'"
)


class Verifier:
    """Measures points on the user's problem, and remembers the best of all that was tried.

    `feasible` is the first measured point that satisfied the rows, if there was one.
    """

    def __init__(self, problem: Problem, tol: float) -> None:
        self.reference = Reference(problem)
        self.feasible: Measurement | None = None
        self._tol = tol
        self._acceptable_tol = TUNING.residuals.acceptable_factor * tol
        self._best: Measurement | None = None
        self._candidates: list[Candidate] = []

    def add_candidate(self, iterate: Iterate, transform: Transform) -> None:
        """Keep an iterate without measuring it, if its own error is among the least."""
        self._candidates.append(Candidate(iterate, transform))
        self._candidates.sort(key=lambda candidate: candidate.iterate.error)
        del self._candidates[TUNING.schedule.max_candidates :]

    def keep_one_candidate(self) -> None:
        """Drop all but the best when in a hurry, since each takes about an iteration to measure."""
        del self._candidates[1:]

    def forget_best(self) -> None:
        """Drop the best point and the candidates, when they have turned out to be at a saddle."""
        self._best = None
        self._candidates.clear()

    def measure(self, point: Point, source: Candidate | None = None) -> Measurement:
        """Measure a point of the user's problem, and keep it if it is the best so far.

        The source's test for a saddle is made only at a point that is at least acceptable.
        """
        measured = replace(measure(self.reference, point, self._tol), source=source)
        is_saddle = source.iterate.is_saddle if source else None
        if is_saddle and measured.residuals.worst <= self._acceptable_tol:
            measured = replace(measured, is_saddle=is_saddle())
        if self.feasible is None and measured.residuals.primal <= self._tol:
            self.feasible = measured
        if self._best is None or measured.residuals.worst < self._best.residuals.worst:
            self._best = measured
        return measured

    def measure_iterate(self, iterate: Iterate, transform: Transform) -> Measurement:
        """Measure an iterate of a transformed problem."""
        return self.measure(transform.undo(iterate.point()), Candidate(iterate, transform))

    def best(self) -> Measurement:
        """The point with the least residuals, candidates included, or else the start."""
        while self._candidates:
            self.measure_iterate(*self._candidates.pop(0))
        return self._best or self.measure(self._start())

    def outcome_if_optimal(self, measured: Measurement) -> Outcome | None:
        """The outcome at a point that meets the tolerance. No other place says `optimal`."""
        if not measured.residuals.worst <= self._tol:
            return None
        if measured.is_saddle:
            return Outcome(Status.NUMERICAL_ERROR, SADDLE_MESSAGE, measured)
        return Outcome(Status.OPTIMAL, f"the optimality conditions hold to {self._tol:g}", measured)

    def failure(self, status: Status, reason: str) -> Outcome:
        """The outcome after a method has stopped with `status`, and nothing could be proved."""
        best = self.best()
        if status == Status.ITERATION_LIMIT:
            return Outcome(status, reason)
        if self._is_acceptable(best):
            message = f"{reason}; the optimality conditions hold only to {best.residuals.worst:.1e}"
            return Outcome(Status.ACCEPTABLE, message)
        return Outcome(Status.NUMERICAL_ERROR, reason)

    def _is_acceptable(self, measured: Measurement) -> bool:
        """Whether the point meets the rule for `optimal` at the looser tolerance.

        It is measured again, since a residual of 100 times tol would also allow 100 times the
        rounding.
        """
        if measured.is_saddle or not measured.residuals.worst <= self._acceptable_tol:
            return False
        loosely = measure(self.reference, measured.point, self._acceptable_tol)
        return loosely.residuals.worst <= self._acceptable_tol

    def _start(self) -> Point:
        problem = self.reference.problem
        m, n = problem.shape
        return Point(initial_x(problem), np.zeros(m), np.zeros(n))
