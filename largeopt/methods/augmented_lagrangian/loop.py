"""The outer loop of the multiplier, penalty and barrier methods."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from largeopt.core.problem import Problem
from largeopt.core.result import Status
from largeopt.core.vectors import dot, norm_max
from largeopt.methods.augmented_lagrangian.rules import Rule
from largeopt.methods.augmented_lagrangian.subproblem import Estimate, InnerSolver, Subproblem
from largeopt.methods.base import DIVERGED, Iterate, Stop

INEXACTNESS = 1.0  # times the violation: below this error, the subproblem is not what holds us back
TIGHTENING = 0.1  # of that, each time the violation stays
STAYS = 0.5  # of the violation before
RUNAWAY = 1e3  # times the first violation, or 1: the subproblem seems to have no minimum
LARGEST_MULTIPLIER = 1e12
LEAST_SIDE_MULTIPLIER, LARGEST_SIDE_FALL = 1e-12, 1e-3  # a side whose multiplier is 0 is forgotten
LARGEST_PENALTY = 1e20
STATIONARY = 1e-6
PATIENCE = 12  # outer iterations that do not lower the least error


def iterates(
    subproblem: Subproblem, inner: InnerSolver, rule: Rule, inner_tol: float | None, tol: float
) -> Iterator[Iterate]:
    estimate = inner.estimate()
    yield (iterate := _report(subproblem, estimate, 0, 0))
    verdict, runaway = _Verdict(tol), RUNAWAY * max(1.0, iterate.primal)
    for outer in count(1):
        start, violation = estimate, 0.0
        for steps in count(1):
            moved, estimate = inner.advance(), inner.estimate()
            yield (iterate := _report(subproblem, estimate, outer, steps))
            violation = norm_max(estimate.violations)
            enough = verdict.inexactness * violation if inner_tol is None else inner_tol
            diverged = norm_max(estimate.point.x) > DIVERGED
            if (
                diverged
                or not moved
                or estimate.error <= enough
                or min(violation, iterate.primal) > runaway
            ):
                break
        if min(violation, iterate.primal) > runaway:
            subproblem, estimate = _stiffer(subproblem, rule.growth), start
            inner.pose(subproblem, start)
            continue
        if diverged:
            raise Stop(Status.UNBOUNDED, "the iterates diverge", estimate.point)
        verdict.review(subproblem.pieces.problem, iterate, estimate)
        subproblem = _safeguarded(rule(subproblem, estimate), subproblem)
        inner.pose(subproblem)


def violation_of(problem: Problem, estimate: Estimate) -> float:
    excess = np.maximum(problem.row_lower - estimate.rows, estimate.rows - problem.row_upper)
    return float(excess.max(initial=0.0))


def _report(subproblem: Subproblem, estimate: Estimate, outer: int, inner: int) -> Iterate:
    return Iterate(
        lambda: estimate.point,
        estimate.objective,
        violation_of(subproblem.pieces.problem, estimate),
        *(estimate.dual, estimate.complementarity, estimate.step, estimate.shift),
        outer=outer,
        inner=inner,
        penalty=norm_max(subproblem.penalties),
    )


def _stiffer(subproblem: Subproblem, growth: float) -> Subproblem:
    if growth == 1.0 or subproblem.penalties.min() >= LARGEST_PENALTY:
        raise Stop(Status.NUMERICAL_ERROR, "the subproblem has no minimum at this penalty")
    return replace(subproblem, penalties=growth * subproblem.penalties)


def _safeguarded(new: Subproblem, old: Subproblem) -> Subproblem:
    multipliers, m = new.multipliers.clip(-LARGEST_MULTIPLIER, LARGEST_MULTIPLIER), new.pieces.m
    least = np.maximum(LEAST_SIDE_MULTIPLIER, LARGEST_SIDE_FALL * old.multipliers[m:])
    multipliers[m:] = np.maximum(multipliers[m:], least)
    return Subproblem(new.pieces, multipliers, np.minimum(new.penalties, LARGEST_PENALTY))


class _Verdict:
    """Whether the outer iterations get anywhere."""

    def __init__(self, tol: float) -> None:
        self.inexactness, self._tol = INEXACTNESS, tol
        self._violation = self._least_error = np.inf
        self._idle = 0

    def review(self, problem: Problem, iterate: Iterate, estimate: Estimate) -> None:
        stays = iterate.primal > max(STAYS * self._violation, self._tol)
        self._violation = iterate.primal
        self.inexactness = self.inexactness * TIGHTENING if stays else INEXACTNESS
        self._idle = 0 if iterate.error < 0.9 * self._least_error else self._idle + 1
        self._least_error = min(self._least_error, iterate.error)
        stationary = _is_stationary(problem, estimate)
        if stays and (stationary or self._idle >= 2 * PATIENCE):
            raise Stop(Status.INFEASIBLE, "the violation cannot be lessened", estimate.point)
        if not stays and self._idle >= PATIENCE:
            raise Stop(Status.NUMERICAL_ERROR, "the iteration makes no more progress")


def _is_stationary(problem: Problem, estimate: Estimate) -> bool:
    """Whether a step of the variables' own size would hardly change the weighted violation."""
    (x, y, z), rows = estimate.point, estimate.rows
    violation = dot(y, rows.clip(problem.row_lower, problem.row_upper) - rows)
    change = dot(np.abs(estimate.J.transpose_times(y) + z), np.maximum(1.0, np.abs(x)))
    return change < STATIONARY * violation
