"""From a solution of an LP to a vertex of the user's own problem, with its basis.

Crossover first runs on the problem that gave the solution. If that was presolved, postsolve gives
an optimal point and a basis that does not quite belong to it. Crossover then runs again on the
whole problem, where it needs few pivots. A vertex is checked like any other point.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from largeopt.core.basis import BASIC, LOWER, UPPER, ZERO, basis_of
from largeopt.core.problem import Problem
from largeopt.core.result import Point, Status
from largeopt.driver.outcome import Outcome
from largeopt.driver.preparation import prepared
from largeopt.driver.run import Run
from largeopt.driver.verification import Candidate, Measurement
from largeopt.methods.base import Iterate, Method, Stop, Task, iterates_of
from largeopt.methods.simplex import Crossover, Simplex
from largeopt.runtime.clock import Interrupted, OutOfTime
from largeopt.runtime.jit import Ints, Mask
from largeopt.transforms.base import Chain, Transform
from largeopt.transforms.scaling import minimization


def with_basis_if_wanted(run: Run, requested: Method | None, outcome: Outcome) -> Outcome:
    """Move an optimal outcome to a vertex. If that fails, its message says why it has no basis.

    A basis is wanted with `crossover`, from the simplex method, and if `auto` starts from one.
    """
    options, is_lp = run.options, run.verifier.reference.is_lp
    starts_at_basis = (
        requested is None and is_lp and options.warm_start and options.warm_start.basis
    )
    if not (options.crossover or isinstance(requested, Simplex) or starts_at_basis):
        return replace(outcome, basis=None)
    if outcome.basis or outcome.status != Status.OPTIMAL:
        return outcome
    if run.has_blocks:
        return replace(outcome, message=f"{outcome.message}; blocks have no crossover")
    if not is_lp:
        return replace(outcome, message=f"{outcome.message}; only an LP has a crossover")
    assert outcome.measured
    try:
        return _outcome_with_basis(run, outcome.measured)
    except Stop as stop:
        reason = str(stop)
    except OutOfTime:
        reason = "it ran out of time"
    except (Interrupted, KeyboardInterrupt):
        reason = "it was interrupted"
    except MemoryError:
        reason = "it ran out of memory"
    return replace(outcome, message=f"{outcome.message}; crossover found no basis: {reason}")


def outcome_at_vertex(run: Run, source: Candidate, max_effort: float = np.inf) -> Outcome:
    """Cross over from a nearly optimal iterate. Raise `Stop` if no vertex passes the check."""
    iterate, transform = source
    for vertex in _vertices(run, transform, iterate.point(), None, max_effort):
        measured = run.verifier.measure_iterate(vertex, transform)
        if outcome := run.verifier.outcome_if_optimal(measured):
            return outcome
    raise AssertionError("a method ends only by raising Stop")


def _outcome_with_basis(run: Run, measured: Measurement) -> Outcome:
    """An optimal vertex of the user's problem, from an optimal point. It may raise `Stop`."""
    if measured.source and measured.source.iterate.is_basic is None:
        with suppress(Stop):
            measured = outcome_at_vertex(run, measured.source).measured or measured
    is_basic = None
    if measured.source and measured.source.iterate.is_basic is not None:
        vertex, transform = measured.source
        if transform.keeps_bases and (outcome := _outcome_if_optimal(run, transform, vertex)):
            return outcome
        is_basic = transform.undo_basis(measured.source.iterate.is_basic)

    whole = prepared(run, Chain(run.problem, minimization), Crossover())
    is_basic = None if is_basic is None else whole.apply_basis(is_basic)
    for vertex in _vertices(run, whole, whole.apply(measured.point), is_basic, np.inf):
        if outcome := _outcome_if_optimal(run, whole, vertex):
            return outcome
    raise AssertionError("a method ends only by raising Stop")


def _vertices(
    run: Run, transform: Transform, point: Point, is_basic: Mask | None, max_effort: float
) -> Iterator[Iterate]:
    """Yield optimal vertices of `transform.problem`, each for a tighter tolerance."""
    task = Task(transform.problem, run.resources, run.options.tol, point)
    task = replace(task, is_basic=is_basic, max_effort=max_effort)
    for iterate in iterates_of(Crossover(), task):
        run.history.crossover_iterations += iterate.steps
        if iterate.is_basic is not None:
            run.log.say(f"crossover: a vertex after {run.history.crossover_iterations} pivots")
            yield iterate


def _outcome_if_optimal(run: Run, transform: Transform, vertex: Iterate) -> Outcome | None:
    """Check the vertex, with its nonbasic variables exactly on the user's bounds."""
    assert vertex.is_basic is not None
    problem, point = run.problem, transform.undo(vertex.point())
    n, is_basic = point.x.size, transform.undo_basis(vertex.is_basic)
    bounds = [point.x, problem.lower, problem.upper, np.zeros(n)]
    x = np.choose(_states(problem, point, is_basic)[:n], bounds)
    measured = run.verifier.measure(point._replace(x=x))
    if outcome := run.verifier.outcome_if_optimal(measured):
        # Only now are the duals of the fixed variables known.
        return replace(outcome, basis=basis_of(_states(problem, measured.point, is_basic), n))
    return None


def _states(problem: Problem, point: Point, is_basic: Mask) -> Ints:
    """A nonbasic variable or row is at its nearer bound, or at its dual's if the two are equal."""
    values = np.append(point.x, problem.functions.values(point.x)[1])
    lower = np.append(problem.lower, problem.row_lower)
    upper = np.append(problem.upper, problem.row_upper)
    duals = np.append(point.z, point.y) * (-1.0 if problem.maximize else 1.0)
    is_at_lower = np.where(lower < upper, values - lower <= upper - values, duals >= 0)
    states = np.where(np.isinf(lower) & np.isinf(upper), ZERO, np.where(is_at_lower, LOWER, UPPER))
    return np.where(is_basic, BASIC, states)
