"""Iterating a method on a transformed problem, within the limits of the solve."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from largeopt.blocks.share import Share
from largeopt.core.callbacks import has_hessian
from largeopt.core.options import Options
from largeopt.core.problem import Problem
from largeopt.core.result import Point, Status, point_of
from largeopt.driver.checkpoints import Checkpoint, Checkpointer
from largeopt.driver.history import History
from largeopt.driver.log import Log, describe_size
from largeopt.driver.outcome import CutShort, Outcome
from largeopt.driver.schedule import CheckSchedule
from largeopt.driver.verifier import Verifier
from largeopt.kkt.factorizer import Resources
from largeopt.kkt.regularization import Breakdown
from largeopt.methods.active_set import ActiveSetSteps
from largeopt.methods.base import Iterate, Method, Snapshot, Stop, Task, algorithm_of, iterates_of
from largeopt.runtime.clock import Clock
from largeopt.runtime.errors import FormatError
from largeopt.runtime.jit import Mask
from largeopt.transforms.base import Transform


@dataclass
class Start:
    """Where the next method starts. With neither of the two, it makes a cold start.

    `warm` is a point of the user's problem, and `is_basic` may give it a basis. `checkpoint` holds
    a method's own state, and is used at most once.
    """

    warm: Point | None = None
    checkpoint: Checkpoint | None = None
    is_basic: Mask | None = None


class Run:
    """One solve, across all the methods and formulations that are tried.

    `method_name` is the method that the result will name. `remarks` are added to its advice.
    """

    def __init__(
        self, problem: Problem, share: Share, options: Options, resources: Resources, log: Log
    ) -> None:
        self.problem = problem
        self.share = share
        self.options = options
        self.resources = resources
        self.log = log
        self.history = History(problem, share, resources.clock, log, options.callback)
        self.verifier = Verifier(problem, options.tol)
        self.start = Start(point_of(options.warm_start) if options.warm_start else None)
        self.method_name = ""
        self.is_convex = False
        self.remarks: list[str] = []
        self.checkpointer: Checkpointer | None = None
        if options.checkpoint is not None:
            path = Path(options.checkpoint)
            self.checkpointer = Checkpointer(path, options.checkpoint_interval, problem, share)
        self._schedule = CheckSchedule(self.verifier.reference.is_lp_or_qp)

    @property
    def clock(self) -> Clock:
        """The clock that times the phases and enforces the time limit."""
        return self.resources.clock

    @property
    def has_blocks(self) -> bool:
        """Whether the problem is this rank's part of a `BlockProgram`."""
        return self.share.blocks is not None

    def iterates(
        self,
        method: Method,
        transform: Transform,
        *,
        auxiliary_phase: str = "",
        max_effort: float = np.inf,
    ) -> Iterator[Iterate]:
        """Yield and record the method's iterates on `transform.problem`.

        A `auxiliary_phase` names an auxiliary problem. That starts cold, and its iterates are
        neither candidates for the result nor saved in checkpoints. `max_effort` is that of `Task`.

        The iterates never run out. `Stop` is raised when the method can do no more, and one of the
        exceptions in `largeopt.driver.outcome` when the whole solve must end.
        """
        warm_start = is_basic = None
        if not auxiliary_phase:
            self.method_name = method.name
            if self.start.warm is not None:
                warm_start = transform.apply(self.start.warm)
                if self.start.is_basic is not None:
                    is_basic = transform.apply_basis(self.start.is_basic)
        schedule = CheckSchedule(self.verifier.reference.is_lp_or_qp)
        size = describe_size(transform.problem, self.share.spaces_of(transform.problem))
        self.log.heading(f"{auxiliary_phase or method.name}: {size}")
        task = self._task(transform, warm_start, self._take_saved_state(method, transform))
        max_iter = self.options.max_iter
        max_steps = None if max_iter is None else max_iter - self.history.iterations
        task = replace(task, is_basic=is_basic, max_steps=max_steps, max_effort=max_effort)
        try:
            for steps, iterate in enumerate(iterates_of(method, task)):
                if steps > 0:
                    self.history.iterations += iterate.steps
                # Other methods may have had their turns since the last iterate.
                self._schedule = schedule
                if not auxiliary_phase:
                    self.method_name = method.name
                    self._keep(method, transform, iterate)
                if steps == 0 and self.resources.used:
                    self.log.say("backend {}, {}".format(*self.resources.used))
                callback_stops = self.history.record(
                    iterate, transform, method.name, auxiliary_phase
                )
                # The caller sees the iterate before any limit applies, since it may be optimal.
                yield iterate
                if callback_stops:
                    raise CutShort(Status.INTERRUPTED, "stopped by the callback")
                self._check_limits(method, steps)
        except Breakdown as error:
            raise Stop(Status.NUMERICAL_ERROR, str(error)) from None

    def outcome_if_solved(self, iterate: Iterate, transform: Transform) -> Outcome | None:
        """Measure the iterate if a check is due, and return the outcome if it passes."""
        if not self._schedule.is_due(iterate, max(self.options.tol, transform.resolution)):
            return None
        measured = self.verifier.measure_iterate(iterate, transform)
        if outcome := self.verifier.outcome_if_optimal(measured):
            return outcome
        self._schedule.note_failed_check(iterate, measured.residuals, self.options.tol)
        return None

    def try_active_set(
        self, method: Method, transform: Transform, *, convex: bool
    ) -> Outcome | None:
        """From a warm start, try a few Newton steps on the constraints that seem active.

        An interior point method would first have to move away from those constraints.
        """
        applies = self.start.warm is not None and algorithm_of(method).tries_active_set
        if not (applies and has_hessian(self.problem)) or self.has_blocks:
            return None
        with suppress(Stop):
            for iterate in self.iterates(
                ActiveSetSteps(name=method.name, convex=convex), transform
            ):
                if outcome := self.outcome_if_solved(iterate, transform):
                    return outcome
        if self.resources.analyses:
            self.resources.analyses.release()
        return None

    def load_checkpoint(self, *methods: Method) -> None:
        """Start from the checkpoint: from its state if one of `methods` saved it, or else warm."""
        checkpoint = self.checkpointer.load(self.options.resume) if self.checkpointer else None
        if checkpoint is None:
            return
        self.log.say(f"resuming after {checkpoint.iterations} iterations")
        if any(checkpoint.has_state_of(method) for method in methods):
            self.start = Start(checkpoint=checkpoint)
        else:
            self.start = Start(warm=checkpoint.point)

    def can_resume(self, method: Method, transform: Transform) -> bool:
        """Whether the checkpoint's state is of this formulation: it must give the stored point."""
        checkpoint = self.start.checkpoint
        if not (checkpoint and (state := checkpoint.state_for(method, transform))):
            return False
        task = self._task(transform, None, state)
        with suppress(Stop, Breakdown, FormatError):
            first = next(iterates_of(method, task))
            return checkpoint.is_at(transform.undo(first.point()))
        return False

    def _take_saved_state(self, method: Method, transform: Transform) -> Snapshot | None:
        """Use up the checkpoint, and return its state if that fits."""
        checkpoint = self.start.checkpoint
        self.start.checkpoint = None
        return checkpoint.state_for(method, transform) if checkpoint else None

    def _task(self, transform: Transform, warm_start: Point | None, state: Snapshot | None) -> Task:
        return Task(
            problem=transform.problem,
            resources=self.resources,
            tol=max(self.options.tol, transform.resolution),
            warm_start=warm_start,
            has_hessian=has_hessian(self.problem),
            is_convex=self.is_convex,
            resume=state,
            resolution=transform.resolution,
        )

    def _keep(self, method: Method, transform: Transform, iterate: Iterate) -> None:
        """Offer an iterate as the result, and as the next checkpoint."""
        self.verifier.add_candidate(iterate, transform)
        if self.checkpointer:
            self.checkpointer.note(method, transform, iterate, self.history.iterations)

    def _check_limits(self, method: Method, steps: int) -> None:
        """`max_iter` ends the whole solve. Without it, a method's own limit ends only its run."""
        max_iter = self.options.max_iter
        if max_iter is None:
            if steps >= algorithm_of(method).iteration_limit(method):
                raise Stop(Status.ITERATION_LIMIT, f"stopped after {steps} iterations")
        elif self.history.iterations >= max_iter:
            raise CutShort(Status.ITERATION_LIMIT, f"stopped after {max_iter} iterations")
        self.clock.check()
