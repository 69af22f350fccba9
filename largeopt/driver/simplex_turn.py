"""When `method="auto"` lets the simplex method work on an LP, and for how long.

Where each pivot changes few variables, the simplex method ends in a fraction of the interior point
method's time. Elsewhere it can take a hundred times as long, and no look at the matrix tells the
two cases apart as well as a short trial does. A trial is limited by counted work, so that runs
repeat.

Crossover also finishes an interior point run that stalls near the optimum.
"""

import numpy as np

from largeopt.core.basis import BASIC, UPPER, states_of
from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.core.result import Point
from largeopt.driver.outcome import Outcome
from largeopt.driver.run import Run, Start
from largeopt.driver.tuning import TUNING
from largeopt.driver.verification import Candidate
from largeopt.driver.vertices import outcome_at_vertex
from largeopt.methods.base import Iterate, Stop
from largeopt.runtime.errors import OptionError
from largeopt.transforms.base import Chain


def may_cross_over(run: Run) -> bool:
    """Whether the problem is an LP whose whole matrix is at hand."""
    return run.verifier.reference.is_lp and not run.has_blocks


def may_use_simplex(run: Run) -> bool:
    """A named backend must be the one used, and whatever counts steps expects far fewer."""
    options = run.options
    names_factorization = options.backend != "auto" or options.blocks
    counts_steps = options.max_iter is not None or options.callback or options.checkpoint
    return may_cross_over(run) and not (names_factorization or counts_steps)


def effort_of_pass(problem: Problem) -> int:
    """The unit of the budgets: about the work of a product with the matrix and a few vectors."""
    assert isinstance(problem.functions, Quadratic)
    return problem.functions.A.values.size + TUNING.simplex.line_effort * sum(problem.shape)


def budget(problem: Problem, passes: float) -> float:
    """So many passes, but more for a problem so small that they take no time."""
    return passes * max(effort_of_pass(problem), TUNING.simplex.min_pass_effort)


def is_large(problem: Problem) -> bool:
    """Whether the simplex method can save more time than it takes to load or compile it."""
    return effort_of_pass(problem) >= TUNING.simplex.min_pass_effort


class Endgame:
    """Finishes by crossover where the interior point method is slow to gain its last digits."""

    def __init__(self, run: Run, chain: Chain) -> None:
        self._run, self._chain = run, chain
        self._iterations_near_optimum = 0

    def outcome_if_slow(self, iterate: Iterate) -> Outcome | None:
        """Call this for each iterate that is not optimal. It crosses over at most once."""
        tuning = TUNING.simplex
        if iterate.error > tuning.slow_error:
            return None
        self._iterations_near_optimum += 1
        if self._iterations_near_optimum == tuning.slow_iterations and is_large(
            self._chain.problem
        ):
            return self._outcome_at_vertex(Candidate(iterate, self._chain), tuning.slow_passes)
        return None

    def outcome_after_stall(self) -> Outcome | None:
        """Cross over from the best point, if that is of this run and near the optimum."""
        source, tuning = self._run.verifier.best().source, TUNING.simplex
        if (
            source
            and source.transform is self._chain
            and source.iterate.error <= tuning.stall_error
        ):
            return self._outcome_at_vertex(source, tuning.stall_passes)
        return None

    def _outcome_at_vertex(self, source: Candidate, passes: float) -> Outcome | None:
        try:
            return outcome_at_vertex(self._run, source, budget(self._chain.problem, passes))
        except Stop as stop:
            self._run.log.say(f"crossover: {stop}")
            return None


def start_at_basis(run: Run) -> Start | None:
    """The basis of the user's warm start, if it has one, with duals whose signs tell the bounds."""
    earlier, problem = run.options.warm_start, run.problem
    if earlier is None or earlier.basis is None or not run.verifier.reference.is_lp:
        return None
    states, n = states_of(earlier.basis), problem.shape[1]
    if states.size != sum(problem.shape):
        raise OptionError(
            f"the basis of warm_start has {len(earlier.basis.variables)} states for {n} variables, "
            f"and {len(earlier.basis.rows)} for {problem.shape[0]} rows"
        )
    signs = np.where((states == UPPER) != problem.maximize, -1.0, 1.0)
    return Start(Point(earlier.x, signs[n:], signs[:n]), is_basic=states == BASIC)
