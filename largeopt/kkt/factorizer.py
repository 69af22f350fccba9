"""Obtaining the factors for one pair of patterns, with the resources of the optimization run."""

from collections.abc import Callable
from dataclasses import dataclass

from largeopt.backends.base import Backend, Factorization
from largeopt.kkt.analyses import Analyses, Analysis
from largeopt.kkt.bordered import BorderedFactors
from largeopt.kkt.factors import Factors, LocalFactors
from largeopt.kkt.layout import Layout
from largeopt.kkt.planning import Plan, Request, augmented_plan, cheapest_plan
from largeopt.kkt.refinement import Equations
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import Floats
from largeopt.runtime.team import current_team


@dataclass
class Resources:
    """What all the Newton systems of one optimization run share.

    `backend` is None if it is to be chosen automatically. `analyses` holds symbolic factorizations
    for reuse, if any are kept. The systems write into `used` the names of the backend and the form
    of the last factorization, for the log and the result. `say` prints a line of the log.
    """

    backend: Backend | None
    threads: int
    clock: Clock
    analyses: Analyses | None = None
    used: tuple[str, str] | None = None
    say: Callable[[str], None] | None = None


class Factorizer:
    """The symbolic analysis of one pair of patterns, and the `factors` that it leads to."""

    def __init__(self, request: Request, resources: Resources) -> None:
        self.request = request
        self.layout = Layout(request.hessian, request.jacobian)
        self._resources = resources
        self._plan: Plan | None = None
        self.factors = self._first_factors()
        # These are the factors with the other kind of pivots, once both kinds have been used.
        self._other_factors: Factors | None = None
        self.is_pivoting = False

    def fits(self, hessian: Matrix, jacobian: Matrix) -> bool:
        """Whether all ranks' matrices have the very `Pattern` objects that were analyzed."""
        analyzed = (self.request.hessian, self.request.jacobian)
        return not current_team().max((hessian.pattern, jacobian.pattern) != analyzed)

    def factorize(
        self, equations: Equations, diagonal: Floats, relative_regularization: float
    ) -> int | None:
        """Do as `Factors.factorize` does, within the time limit, and note the backend and form."""
        self._resources.clock.check()
        try:
            negative = self.factors.factorize(equations, diagonal, relative_regularization)
        except Exception as error:
            if self._plan is None or self.is_pivoting or not self._gives_way(self._plan, error):
                raise
            with self._resources.clock("analyze"):
                self.factors = self._factors_for(self._plan)
            return self.factorize(equations, diagonal, relative_regularization)
        self._resources.used = self.factors.description
        return negative

    def switch_to_augmented_form(self) -> None:
        """Replace the factors with those of the form that eliminates no variable beforehand."""
        with self._resources.clock("analyze"):
            self.factors = self._factors_for(augmented_plan(self.request))

    def switch_pivots(self) -> None:
        """Change from static to threshold pivots, or back. The matrix must be factorized again."""
        if self._other_factors is None:
            with self._resources.clock("analyze"):
                self._other_factors = self.factors.with_pivoting()
        self.factors, self._other_factors = self._other_factors, self.factors
        self.is_pivoting = not self.is_pivoting

    def _first_factors(self) -> Factors:
        """Use the factors of blocks, a kept analysis, or else the cheapest plan."""
        clock, analyses = self._resources.clock, self._resources.analyses
        clock.check()
        with clock("analyze"):
            if self.request.jacobian.border:
                return BorderedFactors(self.request, clock)
            kept = analyses.take(self.request) if analyses else None
            if kept:
                return self._factors_for(kept.plan, kept.factorization)
            return self._factors_for(cheapest_plan(self.request, clock))

    def _factors_for(self, plan: Plan, factorization: Factorization | None = None) -> Factors:
        """Have the backend analyze the plan, unless its `factorization` exists already."""
        clock, analyses = self._resources.clock, self._resources.analyses
        clock.check()
        self._plan = plan
        while factorization is None:
            try:
                factorization = plan.analyze(clock)
            except Exception as error:
                if not self._gives_way(plan, error):
                    raise
        # An analysis that skipped a step for lack of time must not slow down later runs.
        if analyses and not clock.hurried:
            analyses.keep(Analysis(plan, factorization))
        factors = LocalFactors(plan, factorization, clock)
        self._resources.used = factors.description
        return factors

    def _gives_way(self, plan: Plan, error: Exception) -> bool:
        """Whether the plan has another backend in place of the one that raised `error`."""
        line = plan.give_way(error)
        if line and self._resources.say:
            self._resources.say(line)
        return bool(line)
