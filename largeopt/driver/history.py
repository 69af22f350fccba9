"""Recording each iteration: in the history, in the log, and for the user's callback."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from largeopt.blocks.share import Share
from largeopt.core.problem import Problem
from largeopt.core.result import Iteration, Point
from largeopt.driver.log import Log
from largeopt.methods.base import Iterate
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import Floats
from largeopt.runtime.team import alone, current_team
from largeopt.transforms.base import Transform


@dataclass(frozen=True)
class _IterationWithPoint(Iteration):
    """What a callback gets. The transforms are undone only if it asks for a vector."""

    _point: Callable[[], Point] = field(repr=False, compare=False)

    @property
    def x(self) -> Floats:
        """The variables of the user's problem at this iteration."""
        return self._point().x.copy()

    @property
    def y(self) -> Floats:
        """The duals of its rows."""
        return self._point().y.copy()

    @property
    def z(self) -> Floats:
        """The duals of its bounds."""
        return self._point().z.copy()


class History:
    """The iterations of one solve, across all methods and phases.

    `iterations` counts the steps. A method's starting point has an entry, but is not a step. The
    pivots of crossover have no entries, and are counted apart.
    """

    def __init__(
        self,
        problem: Problem,
        share: Share,
        clock: Clock,
        log: Log,
        callback: Callable[[Iteration], object] | None,
    ) -> None:
        self.entries: list[Iteration] = []
        self.iterations = self.crossover_iterations = 0
        self._problem = problem
        self._clock = clock
        self._log = log
        self._callback = callback
        self._share = share
        self._has_callback = current_team().max(callback is not None)

    def record(self, iterate: Iterate, transform: Transform, method_name: str, phase: str) -> bool:
        """Add an entry, and return whether the callback asks to stop."""
        entry = Iteration(
            iteration=self.iterations,
            seconds=self._clock.seconds,
            method=method_name,
            objective=self._user_objective(iterate, transform),
            primal=iterate.primal,
            dual=iterate.dual,
            complementarity=iterate.complementarity,
            step=iterate.step,
            regularization=iterate.regularization,
            phase=phase or iterate.phase,
            outer=iterate.outer,
            inner=iterate.inner,
            penalty=iterate.penalty,
        )
        self.entries.append(entry)
        self._log.iteration(entry)

        def point() -> Point:
            return self._share.visible(transform.undo(iterate.point()))

        # Blocks need all ranks to make a point, so that cannot wait until a callback asks for it.
        if self._share.blocks is not None and (self._has_callback or self._share.keeps_points):
            visible = point()
            return self._calls_for_stop(entry, lambda: visible)
        return self._calls_for_stop(entry, point)

    def _calls_for_stop(self, entry: Iteration, point: Callable[[], Point]) -> bool:
        if not self._has_callback:
            return False
        with alone():
            shown = _IterationWithPoint(**vars(entry), _point=cache(point))
            stops = bool(self._callback and self._callback(shown))
        return bool(current_team().max(stops))

    def truncate(self, entries: int, iterations: int) -> None:
        """Go back to a time when there were so many entries and iterations."""
        del self.entries[entries:]
        self.iterations = iterations

    def _user_objective(self, iterate: Iterate, transform: Transform) -> float:
        """An auxiliary problem has an objective of its own, so there the user's is evaluated."""
        if transform.keeps_objective:
            return iterate.objective / transform.objective_scale
        return self._problem.functions.values(transform.undo(iterate.point()).x)[0]
