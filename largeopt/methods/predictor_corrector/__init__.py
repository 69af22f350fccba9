"""Mehrotra's predictor-corrector method, for LP and convex QP.

This module holds the settings. `iteration.py` has the main loop, `start.py` the starting point,
`steps.py` the directions and step lengths, and `progress.py` the residuals and the stall test.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

from largeopt.core.functions import Quadratic
from largeopt.core.options import require_number
from largeopt.core.problem import Problem
from largeopt.linalg.vectors import length
from largeopt.methods.base import (
    Algorithm,
    Iterate,
    Method,
    Task,
    iterates_without_variables,
    register,
)
from largeopt.methods.common.primal_dual import Bounds
from largeopt.methods.predictor_corrector.iteration import (
    convex_kkt_system,
    predictor_corrector_iterates,
)
from largeopt.methods.predictor_corrector.start import cold_start, warm_start
from largeopt.methods.predictor_corrector.tuning import TUNING


@dataclass(frozen=True, kw_only=True)
class PredictorCorrector(Method):
    """Mehrotra's primal-dual interior point method, the default for LP and convex QP.

    It follows Mehrotra (1992), with the centrality correctors of Gondzio (1996). Bounds, ranges
    and free variables need no reformulation, and regularization takes care of dependent rows.
    Unless `max_iter` is given, a solve stops after 1,000 iterations. A nonlinear problem, or a Q
    that is not convex, is refused when it is solved: use `InteriorPoint` for those.

    If the iteration stalls, the log shows further phases. ``feasibility`` minimizes the violation
    to prove infeasibility, ``ray search`` looks for an unbounded direction, and then the problem
    is solved again in smaller units, and without presolve.

    Parameters
    ----------
    presolve : bool, default True
        Whether to simplify the problem first. Presolve removes empty, singleton, forcing,
        redundant and duplicate rows; fixed, empty and dominated columns; free and implied-free
        column singletons; doubleton equations; and longer ones with an implied-free variable. A
        warm start is first tried without it.
    correctors : int or None, default None
        The maximum number of centrality correctors in one iteration. Each costs one more solve
        with the same factors, and may lengthen the step. 0 gives Mehrotra's plain method. None
        allows up to five: the more a factorization costs compared with a solve, the more.

    Raises
    ------
    LargeoptError
        If a setting is unknown, or `correctors` is not a whole number of at least 0.

    Examples
    --------
    >>> import largeopt as lo
    >>> problem = lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)
    >>> method = lo.methods.PredictorCorrector(presolve=False, correctors=2)
    >>> result = lo.solve(problem, method=method)
    >>> print(result.status, round(result.objective, 5))
    optimal 1.0
    """

    name = "predictor-corrector"

    presolve: bool = True
    correctors: int | None = None

    def __post_init__(self) -> None:
        if self.correctors is not None:
            require_number("correctors", self.correctors, Integral, least=0)


def _refusal(method: PredictorCorrector, problem: Problem, why_not_convex_qp: str) -> str:
    """Return why the problem is refused, or "" if it is an LP or a convex QP."""
    if not why_not_convex_qp:
        return ""
    return f"takes only LPs and convex QPs, but {why_not_convex_qp}. Use method='interior-point'"


def _iterates(method: PredictorCorrector, task: Task) -> Iterator[Iterate]:
    """Choose the starting point, and run the iteration from it."""
    program, bounds = task.problem.functions, Bounds.of(task.problem)
    assert isinstance(program, Quadratic)
    if not length(bounds.lower):
        yield from iterates_without_variables(task)
    kkt = convex_kkt_system(task, program)
    point = cold_start(program, bounds, kkt)
    if task.warm_start:
        point = warm_start(program, bounds, task.warm_start)
    if task.resume:
        point = bounds.restored(task.resume)
    yield from predictor_corrector_iterates(
        program, bounds, kkt, point, task.tol, max_correctors=method.correctors
    )


register(
    PredictorCorrector,
    Algorithm(
        _iterates,
        refusal=_refusal,
        tries_active_set=True,
        finds_certificates=True,
        resumes=True,
        takes_blocks=True,
        iteration_limit=lambda method: TUNING.max_iterations,
    ),
)
