"""When `method="auto"` lets the simplex method work on an LP, and for how long.

Where each pivot changes few variables, the simplex method ends in a fraction of the interior point
method's time. Elsewhere it can take a hundred times as long, and no look at the matrix tells the
two cases apart as well as a short trial does. A trial is limited by counted work, so that runs
repeat.
"""

import numpy as np

from largeopt.core.basis import BASIC, UPPER, states_of
from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.core.result import Point
from largeopt.driver.run import Run, Start
from largeopt.driver.tuning import TUNING


def may_use_simplex(run: Run) -> bool:
    """A named backend must be the one used, and `max_iter` is meant for far fewer, longer steps."""
    options = run.options
    is_unconstrained = options.backend == "auto" and options.max_iter is None and not options.blocks
    return run.verifier.reference.is_lp and is_unconstrained


def effort_of_pass(problem: Problem) -> int:
    """The unit of the budgets: about the work of a product with the matrix and a few vectors."""
    assert isinstance(problem.functions, Quadratic)
    return problem.functions.A.values.size + TUNING.simplex.line_effort * sum(problem.shape)


def budget(problem: Problem, passes: float) -> float:
    """So many passes, but more for a problem so small that they take no time."""
    return passes * max(effort_of_pass(problem), TUNING.simplex.min_pass_effort)


def start_at_basis(run: Run) -> Start | None:
    """The basis of the user's warm start, if it has one, with duals whose signs tell the bounds."""
    earlier, problem = run.options.warm_start, run.problem
    if earlier is None or earlier.basis is None or not run.verifier.reference.is_lp:
        return None
    states, n = states_of(earlier.basis), problem.shape[1]
    signs = np.where((states == UPPER) != problem.maximize, -1.0, 1.0)
    return Start(Point(earlier.x, signs[n:], signs[:n]), is_basic=states == BASIC)
