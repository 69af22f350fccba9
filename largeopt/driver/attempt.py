"""One method on a general problem, from one start and in one system of units."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from largeopt.core.result import Point, Status
from largeopt.driver.formulations import Formulations
from largeopt.driver.local_claims import (
    RayDetector,
    outcome_if_diverged,
    outcome_if_locally_infeasible,
)
from largeopt.driver.outcome import Outcome
from largeopt.driver.run import Run
from largeopt.driver.schedule import VanishingObjective
from largeopt.driver.tuning import TUNING
from largeopt.methods.base import Iterate, Method, Stop, algorithm_of
from largeopt.runtime.jit import Floats
from largeopt.transforms.base import Chain


@dataclass(frozen=True)
class Plan:
    """What an attempt is to do. `x` is its start, in the user's variables.

    `warm` is that start with its multipliers, if it has any. A plan that `resumes` a checkpoint
    takes the start exactly as it was stored, because the same start gives the same scaling.
    """

    formulations: Formulations
    method: Method
    x: Floats
    natural: bool
    warm: Point | None = None
    resumes: bool = False

    def chain(self) -> Chain | Outcome:
        """The transformed problem, or the outcome if the functions are undefined at the start."""
        is_cold = self.warm is None and not self.resumes
        margin = algorithm_of(self.method).start_margin if is_cold else 0.0
        return self.formulations.chain(self.x, margin, natural=self.natural)


class ProgressWatch:
    """Judges the iterates in windows, each by its least error, violation and objective.

    The objective may well have to rise, so it is compared only with the window before.
    """

    def __init__(self) -> None:
        self._count = 0
        self._earlier = self._window = np.full(3, np.inf)

    def is_idle_after(self, iterate: Iterate) -> bool:
        """Take the next iterate, and return whether it ends a window without progress."""
        tuning = TUNING.nonlinear
        violation = max(iterate.primal, tuning.nearly_feasible)
        self._window = np.fmin(self._window, (iterate.error, violation, iterate.objective))
        self._count += 1
        if self._count % tuning.progress_window:
            return False
        window, earlier = self._window, self._earlier
        gain = tuning.min_objective_gain * max(1.0, abs(window[2]))
        has_progressed = (
            window[0] < tuning.error_ratio * earlier[0]
            or window[1] < tuning.violation_ratio * earlier[1]
            or window[2] < earlier[2] - gain
        )
        self._earlier = np.append(np.minimum(window, earlier)[:2], window[2])
        self._window = np.full(3, np.inf)
        return not has_progressed


class Attempt:
    """The execution of a plan. It can be paused, and go on later.

    Once the method has given up, `failure` is its provisional outcome. `final` is one that ends
    the solve.
    """

    def __init__(self, run: Run, plan: Plan) -> None:
        self.plan = plan
        self.failure: Outcome | None = None
        self.least_error = np.inf
        self._run = run
        self._latest: tuple[Chain, Iterate] | None = None
        self.final: Outcome | None = None
        self._progress = ProgressWatch()
        self._iterates = self._generate_iterates()

    def take_turn(self, min_iterations: float, max_iterations: float) -> Outcome | None:
        """Go on while there is progress, within these limits. Only a final outcome is returned."""
        for count, iterate in enumerate(self._iterates, start=1):
            self.least_error = min(self.least_error, iterate.error)
            is_idle = self._progress.is_idle_after(iterate)
            if count >= (min_iterations if is_idle else max_iterations):
                break
        return self.final

    def latest_point(self) -> Point | None:
        """The latest iterate as a point of the user's problem, if there has been one."""
        if self._latest is None:
            return None
        chain, iterate = self._latest
        return chain.undo(iterate.point())

    @property
    def is_nearly_feasible(self) -> bool:
        """Whether the latest iterate nearly satisfies the rows."""
        return bool(self._latest and self._latest[1].primal <= TUNING.nonlinear.nearly_feasible)

    def _generate_iterates(self) -> Iterator[Iterate]:
        """Yield the iterates, until `final` or `failure` is set."""
        run, method = self._run, self.plan.method
        chain = self.plan.chain()
        if isinstance(chain, Outcome):
            self.failure = chain
            return
        run.start.warm = self.plan.warm
        self.final = run.try_active_set(method, chain, convex=False)
        if self.final:
            return
        rays, objective = RayDetector(run, chain), VanishingObjective()
        iterate = None
        try:
            for iterate in run.iterates(method, chain):
                if not objective.is_falling(iterate.objective):
                    self.final = run.outcome_if_solved(iterate, chain)
                self.final = self.final or rays.review(iterate)
                if self.final:
                    return
                self._latest = (chain, iterate)
                yield iterate
        except Stop as stop:
            self.final = self._examine_stop(stop, chain, iterate)

    def _examine_stop(self, stop: Stop, chain: Chain, last: Iterate | None) -> Outcome | None:
        """Check what the method suspects. Return a final outcome, or else set `failure`."""
        run, verifier = self._run, self._run.verifier
        if outcome := verifier.outcome_if_optimal(verifier.best()):
            return outcome
        if stop.point is not None and stop.status == Status.UNBOUNDED:
            if outcome := outcome_if_diverged(run, chain.undo(stop.point)):
                return outcome
        elif stop.point is not None:
            self.failure = outcome_if_locally_infeasible(run, chain, stop.point)
        failure = self.failure = self.failure or verifier.failure(stop.status, str(stop))
        run.log.say(f"\n{self.plan.method.name} ended as {failure.status}: {failure.message}")
        return None
