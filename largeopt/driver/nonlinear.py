"""Solving a general problem by several attempts, which take turns.

An attempt is one method from one start, in the user's units or in natural ones. Its first turn
lasts while it makes progress. The order is:

1. from the checkpoint or the warm start;
2. from the problem's own start, first with the user's scaling factors if there are any;
3. from there with soft rows, and then with the monotone barrier rule, whose path is often quite
   another;
4. from there in the other units;
5. from the latest point, in units that fit there;
6. from beside a point that is claimed to be locally infeasible, which may be a saddle or a maximum
   of the violation;
7. with the augmented Lagrangian method.

The third and the last are made only if the method was chosen automatically. If an attempt comes
near a solution, the fifth follows it at once. Then the paused attempts take ever longer turns.

A solution, or evidence of unboundedness, ends the solve at once, unless it is a saddle point. A
failure is only provisional, and so is local infeasibility, since another attempt may find a
feasible point.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from largeopt.core.result import Status
from largeopt.driver.attempt import Attempt, Plan
from largeopt.driver.checkpoints import Checkpoint
from largeopt.driver.formulations import Formulations
from largeopt.driver.outcome import Outcome
from largeopt.driver.run import Run
from largeopt.driver.starts import flat_variables, perturbed
from largeopt.driver.tuning import TUNING
from largeopt.linalg.vectors import any_of
from largeopt.methods.augmented_lagrangian import AugmentedLagrangian
from largeopt.methods.base import Method, algorithm_of
from largeopt.methods.interior_point import InteriorPoint

SOFT = InteriorPoint(rows="soft")
MONOTONE = InteriorPoint(barrier="monotone")
FALLBACK = AugmentedLagrangian()
# These help a method that was chosen automatically.
ALTERNATIVES = (SOFT, MONOTONE, FALLBACK)


def solve_nonlinear(run: Run, method: Method, *, is_automatic: bool) -> Outcome:
    """Solve the run's problem with `method`, and with others too if it was chosen automatically."""
    attempts = _Attempts(run, method, is_automatic)
    outcome = attempts.give_first_turns() or attempts.finish_paused()
    return attempts.beyond_saddle(outcome) if outcome else attempts.failure()


class _Attempts:
    """All attempts of one solve. Each stage returns an outcome only if that is final."""

    def __init__(self, run: Run, method: Method, is_automatic: bool) -> None:
        self._run = run
        self._method = method
        self._is_automatic = is_automatic
        # Rows without an interior are the commonest reason why a first attempt fails.
        self._in_other_units = SOFT if is_automatic else method
        self._formulations = Formulations(run, method)
        self._begun: list[Attempt] = []
        self._rescalings = 0

    def give_first_turns(self) -> Outcome | None:
        """Begin one attempt after another."""
        for plan in self._plans():
            self._begun.append(Attempt(self._run, plan))
            if outcome := self._begun[-1].take_turn(0, TUNING.nonlinear.first_turn_iterations):
                return outcome
        return None

    def finish_paused(self) -> Outcome | None:
        """Give rounds of turns, until all attempts have ended or a claim has survived a round."""
        iterations = TUNING.nonlinear.first_turn_iterations
        while paused := [attempt for attempt in self._begun if not attempt.failure]:
            for attempt in sorted(paused, key=lambda attempt: attempt.least_error):
                self._run.log.heading(f"going on with {attempt.plan.method.name}")
                # While a claim of infeasibility stands, only progress earns a long turn.
                least = 0 if self._claiming_infeasibility() else iterations
                if outcome := attempt.take_turn(least, 2 * iterations):
                    return outcome
            if self._claiming_infeasibility():
                break
            iterations *= 2
        return None

    def beyond_saddle(self, outcome: Outcome) -> Outcome:
        """If the outcome is at a saddle point, start again beside it. Otherwise return it."""
        run, saddle = self._run, outcome.measured
        if not (saddle and saddle.is_saddle):
            return outcome
        plan = next(attempt.plan for attempt in self._begun if attempt.final is outcome)
        run.log.say("\ntrying again from beside this saddle point")
        run.verifier.forget_best()
        scales = plan.formulations.variable_scales(saddle.point.x, natural=plan.natural)
        x = perturbed(run.problem, saddle.point.x, scales)
        again = Attempt(run, Plan(plan.formulations, plan.method, x, plan.natural))
        second = again.take_turn(np.inf, np.inf) or outcome
        measured = second.measured
        if second is outcome or not (measured and measured.is_saddle):
            return second
        if not algorithm_of(plan.method).descends:
            return second
        return run.verifier.outcome_if_optimal(replace(measured, is_saddle=False)) or second

    def failure(self) -> Outcome:
        """The failure that says the most."""
        claiming = self._claiming_infeasibility()
        failed = [attempt for attempt in self._begun if attempt.failure]
        chosen = claiming[0] if claiming else min(failed, key=lambda attempt: attempt.least_error)
        self._run.method_name = chosen.plan.method.name
        failure = chosen.failure
        assert failure is not None
        if claiming or failure.status not in (Status.INFEASIBLE, Status.NUMERICAL_ERROR):
            return failure
        # The status is decided anew, since a later attempt may have found an acceptable point.
        is_rejected_claim = failure.status == Status.INFEASIBLE
        reason = "no feasible point was found" if is_rejected_claim else failure.message
        return self._run.verifier.failure(Status.NUMERICAL_ERROR, reason)

    def _plans(self) -> Iterator[Plan]:
        """Yield the plans in their order. Each may depend on how the earlier ones have fared."""
        for plan in self._plans_from_given_starts():
            yield plan
            if self._begun[-1].least_error <= TUNING.nonlinear.near_solution:
                yield from self._plans_in_units_of_latest_point()
        if all(attempt.least_error == np.inf for attempt in self._begun):
            return  # The functions are undefined at every start.
        yield from self._plans_in_units_of_latest_point()
        if claiming := self._claiming_infeasibility():
            yield self._plan_to_probe(claiming[0])
        if self._is_automatic:
            yield self._plan_for_fallback()

    def _plans_from_given_starts(self) -> Iterator[Plan]:
        run, formulations, method = self._run, self._formulations, self._method
        warm = run.start.warm
        if checkpoint := run.start.checkpoint:
            if plan := self._plan_to_resume(checkpoint):
                yield plan
            else:
                warm = checkpoint.point
            run.start.checkpoint = None
        given = formulations.with_given_units()
        if warm is not None:
            natural = not given and formulations.prefers_natural_units
            yield Plan(given or formulations, method, warm.x, natural, warm)

        start = formulations.own_start
        if given:
            yield Plan(given, method, start, natural=False)
            run.log.say("\ntrying again without the given scaling factors")
        natural = formulations.prefers_natural_units
        yield Plan(formulations, method, start, natural)
        problem = run.problem
        has_barrier = any_of(np.isfinite([problem.lower, problem.upper])) or any_of(
            problem.row_lower < problem.row_upper
        )
        if self._is_automatic and has_barrier and self._begun[-1].least_error < np.inf:
            run.log.say("\ntrying again with soft rows")
            yield Plan(formulations, SOFT, start, natural)
            run.log.say("\ntrying again with the monotone barrier rule")
            yield Plan(formulations, MONOTONE, start, natural=False)
        if formulations.natural_units:
            run.log.say("\ntrying again in other units")
            yield Plan(formulations, self._in_other_units, start, not natural)

    def _plans_in_units_of_latest_point(self) -> Iterator[Plan]:
        while self._rescalings < TUNING.nonlinear.max_rescalings:
            if self._claiming_infeasibility() or not (point := self._begun[-1].latest_point()):
                return
            measured = self._run.verifier.measure(point)
            rescaled = self._formulations.with_units_at(measured)
            if rescaled is None:
                return
            self._rescalings += 1
            self._run.log.say("\ngoing on in the units of this point")
            yield Plan(rescaled, self._in_other_units, measured.point.x, natural=True)

    def _plan_to_probe(self, claiming: Attempt) -> Plan:
        """Start beside the claim's point. From a saddle or a maximum, the iterates then leave."""
        run, plan = self._run, claiming.plan
        assert claiming.failure and claiming.failure.measured
        measured = claiming.failure.measured
        scales = plan.formulations.variable_scales(measured.point.x, natural=plan.natural)
        is_flat = flat_variables(measured, scales, run.options.tol)
        run.log.say("\ntrying again from beside the point of least violation")
        x = perturbed(run.problem, measured.point.x, scales, is_flat)
        return Plan(plan.formulations, self._method, x, plan.natural)

    def _plan_for_fallback(self) -> Plan:
        """Start where the best attempt nearly succeeded, or else where it started."""
        claiming = self._claiming_infeasibility()
        best = claiming[0] if claiming else min(self._begun, key=lambda each: each.least_error)
        plan, point = best.plan, best.latest_point()
        x = point.x if point and best.is_nearly_feasible else plan.x
        if claiming:
            scales = plan.formulations.variable_scales(x, natural=plan.natural)
            x = perturbed(self._run.problem, x, scales)
        self._run.log.say(f"{FALLBACK.name} takes over")
        return Plan(plan.formulations, FALLBACK, x, plan.natural)

    def _plan_to_resume(self, checkpoint: Checkpoint) -> Plan | None:
        """Find the method that saved the state, and the units in which it did."""
        method = next(filter(checkpoint.has_state_of, (self._method, *ALTERNATIVES)))
        preferred = self._formulations.prefers_natural_units
        candidates = [(self._formulations, preferred), (self._formulations, not preferred)]
        if given := self._formulations.with_given_units():
            candidates.insert(0, (given, False))
        for formulations, natural in candidates:
            plan = Plan(formulations, method, checkpoint.start, natural, resumes=True)
            chain = plan.chain()
            if not isinstance(chain, Outcome) and self._run.can_resume(method, chain):
                return plan
        return None

    def _claiming_infeasibility(self) -> list[Attempt]:
        """The attempts whose claim of local infeasibility stands.

        A feasible point refutes all claims. The test depends on units, so once natural units have
        been tried, only claims in those count.
        """
        if self._run.verifier.feasible:
            return []
        natural = any(attempt.plan.natural for attempt in self._begun)
        return [
            attempt
            for attempt in self._begun
            if attempt.failure and attempt.failure.status == Status.INFEASIBLE
            if attempt.plan.natural == natural
        ]
