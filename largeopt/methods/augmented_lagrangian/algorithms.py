"""Puts each method together from its first subproblem, a penalty rule and an inner solver."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from largeopt.core.problem import Problem, altered, initial_x
from largeopt.core.result import Status
from largeopt.linalg.vectors import length
from largeopt.methods.augmented_lagrangian import outer_loop, smooth_terms
from largeopt.methods.augmented_lagrangian.inner_solver import InnerSolver
from largeopt.methods.augmented_lagrangian.multiplier_updates import (
    LeastSquaresUpdate,
    MultiplierUpdate,
    SecondOrderUpdate,
    first_order_update,
)
from largeopt.methods.augmented_lagrangian.newton import NewtonSolver
from largeopt.methods.augmented_lagrangian.penalty_rules import (
    AlwaysIncreaseRule,
    FletcherRule,
    PenaltyRule,
    PowellRule,
    SinglePenaltyRule,
)
from largeopt.methods.augmented_lagrangian.projected import ProjectedQuasiNewtonSolver
from largeopt.methods.augmented_lagrangian.settings import (
    AugmentedLagrangian,
    Barrier,
    Penalty,
    SequentialMethod,
)
from largeopt.methods.augmented_lagrangian.subproblem import Subproblem, TermLayout
from largeopt.methods.augmented_lagrangian.tuning import TUNING
from largeopt.methods.base import Iterate, Stop, Task, iterates_of, iterates_without_variables
from largeopt.methods.common.quasi_newton import MEMORY, LimitedMemoryBFGS
from largeopt.methods.common.saddle_check import with_saddle_test
from largeopt.runtime.archive import vector
from largeopt.runtime.jit import Floats
from largeopt.transforms.scaling import without_objective

# The keys of these tables are the values that the settings allow.
INEQUALITY_TERMS = {
    "quadratic": None,
    "exponential": smooth_terms.exponential,
    "modified-barrier": smooth_terms.modified_barrier,
}
BARRIER_TERMS = {"logarithmic": smooth_terms.logarithmic, "inverse": smooth_terms.inverse}
INNER_SOLVERS: dict[str, Callable[[Subproblem, Task], InnerSolver]] = {
    "newton": NewtonSolver,
    "quasi-newton": ProjectedQuasiNewtonSolver,
}


def multiplier_method_iterates(method: AugmentedLagrangian, task: Task) -> Iterator[Iterate]:
    """The iterates of the method of multipliers."""
    layout = TermLayout(_with_hessian(task), INEQUALITY_TERMS[method.inequality], is_barrier=False)
    rule, penalties = _rule_and_default_penalties(method, task, layout)
    if method.penalty_start:
        penalties[:] = method.penalty_start
    multipliers = _initial_multipliers(layout, task)
    if task.resume:
        multipliers = vector(task.resume, "multipliers", layout.size)
        penalties = vector(task.resume, "penalties", layout.size)
    return _iterates(method, task, Subproblem(layout, multipliers, penalties), rule, method.inner)


def penalty_method_iterates(method: Penalty, task: Task) -> Iterator[Iterate]:
    """The iterates of the quadratic penalty method."""
    layout = TermLayout(_with_hessian(task), None, is_barrier=False)
    penalty = _default_penalty(layout, method.inner)
    return _iterates_without_multipliers(method, task, layout, penalty, method.inner)


def barrier_method_iterates(method: Barrier, task: Task) -> Iterator[Iterate]:
    """The iterates of the search for an interior point, and then those of the barrier method."""
    problem = _with_hessian(task)
    x = yield from _find_interior_point(task)
    layout = TermLayout(altered(problem, x0=x), BARRIER_TERMS[method.term], is_barrier=True)
    # The search has used any warm start already, and has ended at a better one.
    task = replace(task, warm_start=None)
    penalty = TUNING.penalty.barrier_start
    yield from _iterates_without_multipliers(method, task, layout, penalty, "newton")


def _iterates(
    method: SequentialMethod, task: Task, subproblem: Subproblem, rule: PenaltyRule, inner: str
) -> Iterator[Iterate]:
    """Run the outer loop from a first subproblem, with the inner solver that `inner` names."""
    if not length(task.problem.lower):
        return iterates_without_variables(task)
    solver = INNER_SOLVERS[inner](subproblem, task)
    iterates = outer_loop.iterates(subproblem, solver, rule, method.inner_tol, task.tol)
    return (with_saddle_test(task, each) for each in iterates)


def _iterates_without_multipliers(
    method: SequentialMethod, task: Task, layout: TermLayout, default_penalty: float, inner: str
) -> Iterator[Iterate]:
    """Run the outer loop with zero multipliers, and raise the penalty after each subproblem."""
    penalties = np.full(layout.size, float(method.penalty_start or default_penalty))
    subproblem = Subproblem(layout, np.zeros(layout.size), penalties)
    return _iterates(method, task, subproblem, AlwaysIncreaseRule(method.penalty_growth), inner)


def _with_hessian(task: Task) -> Problem:
    """The task's problem, with a quasi-Newton Hessian if it has none of its own."""
    problem = task.problem
    if task.has_hessian:
        return problem
    functions = LimitedMemoryBFGS(problem.functions, problem.shape[1], MEMORY)
    return altered(problem, functions=functions)


def _default_penalty(layout: TermLayout, inner: str) -> float:
    if inner == "newton" and layout.smooth_term is None:
        return TUNING.penalty.large_start
    return TUNING.penalty.small_start


def _multiplier_update(method: AugmentedLagrangian, task: Task) -> MultiplierUpdate:
    if method.multipliers == "least-squares":
        return LeastSquaresUpdate(task.resources, task.problem.shape[1])
    if method.multipliers == "second-order":
        return SecondOrderUpdate(task.resources)
    return first_order_update


def _rule_and_default_penalties(
    method: AugmentedLagrangian, task: Task, layout: TermLayout
) -> tuple[PenaltyRule, Floats]:
    """The rule that the settings name, and the penalties with which it begins by default."""
    update, growth = _multiplier_update(method, task), method.penalty_growth
    if method.penalty_rule == "fletcher":
        scales, penalties = _fletcher_scales_and_penalties(layout)
        is_second_order = isinstance(update, SecondOrderUpdate)
        second_order = update if is_second_order else SecondOrderUpdate(task.resources)
        return FletcherRule(update, growth, second_order, scales), penalties
    penalties = np.full(layout.size, _default_penalty(layout, method.inner))
    if method.penalty_rule == "powell":
        return PowellRule(update, growth), penalties
    return SinglePenaltyRule(update, growth), penalties


def _fletcher_scales_and_penalties(layout: TermLayout) -> tuple[Floats, Floats]:
    """Each term's violation at the start, or 1, and a penalty that makes it cost about |f|."""
    problem = layout.problem
    objective, constraints = problem.functions.values(initial_x(problem))
    violations = np.maximum(problem.row_lower - constraints, constraints - problem.row_upper)
    row_scales = np.maximum(1.0, violations)
    scales = np.append(row_scales, row_scales[layout.rows_of_sides])
    return scales, 2 * max(1.0, abs(objective)) / scales**2


def _initial_multipliers(layout: TermLayout, task: Task) -> Floats:
    """One for each term. Those of smooth terms are positive, since zero would switch them off."""
    y = task.warm_start.y if task.warm_start else layout.problem.y0
    if y is None:
        return np.append(np.zeros(layout.m), np.ones(layout.size - layout.m))
    return layout.term_multipliers(y, min_side_multipliers=task.tol)


def _find_interior_point(task: Task) -> Generator[Iterate, None, Floats]:
    """Seek a feasible point, and return the first iterate that is strictly inside all rows."""
    problem = task.problem
    is_inequality = problem.row_lower < problem.row_upper
    feasibility_task = replace(task, problem=without_objective(problem).problem)
    for iterate in iterates_of(AugmentedLagrangian(), feasibility_task):
        x = iterate.point().x
        constraints = problem.functions.values(x)[1]
        is_inside = (problem.row_lower < constraints) & (constraints < problem.row_upper)
        if is_inside[is_inequality].all():
            return x
        if iterate.error <= task.tol:
            break
        yield replace(iterate, phase="interior start")
    raise Stop(
        Status.NUMERICAL_ERROR,
        "the inequalities leave no interior, which a barrier needs: "
        f"use method={AugmentedLagrangian.name!r}",
    )
