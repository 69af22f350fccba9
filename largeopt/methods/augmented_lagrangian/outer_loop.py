"""The outer loop of the multiplier, penalty and barrier methods.

It is Framework 17.3 of Nocedal and Wright (2006): minimize the subproblem approximately, update
the multipliers and the penalties, and start the next subproblem where the last one ended. Every
inner step is yielded, because the caller decides when the problem is solved.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from largeopt.core.problem import Problem
from largeopt.core.result import Status
from largeopt.linalg.vectors import largest, norm_max, smallest
from largeopt.methods.augmented_lagrangian.inner_solver import InnerIterate, InnerSolver
from largeopt.methods.augmented_lagrangian.penalty_rules import PenaltyRule
from largeopt.methods.augmented_lagrangian.progress import OuterProgress
from largeopt.methods.augmented_lagrangian.subproblem import Subproblem
from largeopt.methods.augmented_lagrangian.tuning import TUNING
from largeopt.methods.base import DIVERGED, Iterate, Stop


def iterates(
    subproblem: Subproblem,
    solver: InnerSolver,
    rule: PenaltyRule,
    inner_tol: float | None,
    tol: float,
) -> Iterator[Iterate]:
    """Yield one iterate after another, until the caller has enough or `Stop` is raised."""
    current = solver.current()
    report = _report(subproblem, solver, current, outer=0, inner=0)
    yield report
    progress = OuterProgress(subproblem.layout, inner_tol, tol)
    max_violation = TUNING.outer_loop.max_violation_growth * max(1.0, report.primal)

    for outer in count(1):
        # Minimize the subproblem approximately.
        start = current
        for inner in count(1):
            can_go_on = solver.advance()
            current = solver.current()
            report = _report(subproblem, solver, current, outer, inner)
            yield report
            seems_unbounded = min(norm_max(current.violations), report.primal) > max_violation
            if seems_unbounded:
                break
            if norm_max(current.point.x) > DIVERGED:
                raise Stop(Status.UNBOUNDED, "the iterates diverge", current.point)
            if not can_go_on or progress.solves_subproblem(current):
                break

        if seems_unbounded:
            # The penalties are too small to keep the iterates near the feasible set. Try again.
            subproblem = _with_larger_penalties(subproblem, rule.growth)
            current = start
            solver.set_subproblem(subproblem, progress.inexactness, start)
        else:
            # Update the multipliers and the penalties.
            progress.record(current, report)
            subproblem = _safeguarded(rule.next_subproblem(subproblem, current), subproblem)
            solver.set_subproblem(subproblem, progress.inexactness)


def _report(
    subproblem: Subproblem, solver: InnerSolver, current: InnerIterate, outer: int, inner: int
) -> Iterate:
    """Describe an inner iterate for the caller of the method."""
    # These keys are part of the format of a checkpoint.
    parameters = {"multipliers": subproblem.multipliers, "penalties": subproblem.penalties}
    return Iterate(
        point=lambda: current.point,
        objective=current.objective,
        primal=_max_row_violation(subproblem.layout.problem, current),
        dual=current.dual_error,
        complementarity=current.complementarity_error,
        step=current.step_length,
        regularization=current.primal_regularization,
        outer=outer,
        inner=inner,
        penalty=norm_max(subproblem.penalties),
        snapshot=lambda: solver.snapshot() | parameters,
    )


def _max_row_violation(problem: Problem, current: InnerIterate) -> float:
    constraints = current.constraints
    excess = np.maximum(problem.row_lower - constraints, constraints - problem.row_upper)
    return float(largest(excess, 0.0))


def _with_larger_penalties(subproblem: Subproblem, growth: float) -> Subproblem:
    """Raise all penalties of a subproblem that has no minimum, or stop if they cannot grow."""
    if growth == 1.0 or smallest(subproblem.penalties) >= TUNING.penalty.max_penalty:
        raise Stop(Status.NUMERICAL_ERROR, "the subproblem has no minimum at this penalty")
    return replace(subproblem, penalties=growth * subproblem.penalties)


def _safeguarded(new: Subproblem, previous: Subproblem) -> Subproblem:
    """Keep the multipliers and penalties bounded, and the smooth terms' multipliers positive."""
    tuning, m = TUNING.multipliers, new.layout.m
    multipliers = new.multipliers.clip(-tuning.max_multiplier, tuning.max_multiplier)
    min_side_multipliers = np.maximum(
        tuning.min_side_multiplier, tuning.min_share_of_previous * previous.multipliers[m:]
    )
    multipliers[m:] = np.maximum(multipliers[m:], min_side_multipliers)
    penalties = np.minimum(new.penalties, TUNING.penalty.max_penalty)
    return Subproblem(new.layout, multipliers, penalties)
