"""The simplex method for LPs, and crossover from an interior solution to a vertex.

This module holds the settings, and `phases.py` the order of the work. `tableau.py` has the state,
on which `dual.py`, `primal.py` and `crossover.py` pivot with the steps of `pivoting.py`,
`ratio_tests.py`, `pricing.py` and `merits.py`. The factors of a basis are in `largeopt.linalg.lu`.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

from largeopt.core.functions import is_linear
from largeopt.core.problem import Problem
from largeopt.methods.base import Algorithm, Iterate, Method, Task, register
from largeopt.methods.simplex.phases import Phases


@dataclass(frozen=True, kw_only=True)
class Simplex(Method):
    """The dual simplex method for LPs, which ends at a vertex and gives `Result.basis`.

    It has steepest-edge pricing, a ratio test that flips bounds, and perturbed costs; the primal
    method removes the perturbation (Koberstein (2005)). It is the faster choice where few pivots
    are needed or each changes few variables, and from the basis of a similar problem in
    `warm_start`. It uses one thread and no backend.

    Each pivot counts as an iteration, but the log and the callback see only some. Unless `max_iter`
    is given, a run stops after 10,000 pivots plus 30 for each row and variable.

    Parameters
    ----------
    presolve : bool, default True
        Whether to simplify the problem first, as `PredictorCorrector` does. A warm start is first
        tried without it.

    Raises
    ------
    LargeoptError
        If a setting is unknown.

    Examples
    --------
    >>> import largeopt as lo
    >>> problem = lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)
    >>> result = lo.solve(problem, method=lo.methods.Simplex(presolve=False))
    >>> print(result.x, result.basis.variables)
    [1. 0.] ['basic' 'lower']
    """

    name = "simplex"

    presolve: bool = True


@dataclass(frozen=True)
class Crossover(Method):
    """The way from a warm start that is nearly optimal to an optimal basis. The driver uses it."""

    name = "crossover"


def _refusal(method: Simplex, problem: Problem, why_not_convex_qp: str) -> str:
    if is_linear(problem.functions):
        return ""
    return f"takes only LPs, but {why_not_convex_qp or 'this is a QP'}. Use method='auto'"


def _iterates(method: Simplex | Crossover, task: Task) -> Iterator[Iterate]:
    phases = Phases(task)
    if task.warm_start is None:
        yield from phases.from_logical_basis()
    elif task.is_basic is None or isinstance(method, Crossover):
        yield from phases.from_point(task.warm_start, task.is_basic)
    else:
        yield from phases.from_basis(task.warm_start, task.is_basic)
    yield from phases.to_optimal_bases()


# The method applies a limit of its own, which grows with the problem.
register(
    Simplex,
    Algorithm(
        _iterates, refusal=_refusal, iteration_limit=lambda _: sys.maxsize, finds_certificates=True
    ),
)
register(Crossover, Algorithm(_iterates))
