"""When to measure an iterate on the user's problem, which costs about as much as an iteration."""

import numpy as np

from largeopt.core.result import Residuals
from largeopt.driver.tuning import TUNING
from largeopt.methods.base import NEARLY_SOLVED, Iterate
from largeopt.runtime.jit import Floats


class CheckSchedule:
    """Decides from a method's own errors whether an iterate may pass the check for optimality.

    Those errors are of the scaled problem, so they only hint at the residuals. After a failed
    check, their ratio to the residuals predicts how far they must fall for the next to succeed.
    """

    def __init__(self, is_lp_or_qp: bool) -> None:
        self._first_gap_share = TUNING.schedule.first_gap_share if is_lp_or_qp else 1.0
        self._least_error = np.inf
        self._target_errors = np.full(3, np.inf)
        self._iterations_since_check = 0
        self._failed_checks = 0

    def is_due(self, iterate: Iterate, tol: float) -> bool:
        """Whether to measure this iterate. Call it once for each.

        The method's error must be within tol, or be small and no longer halve. Then a check is due
        if the errors have reached their targets, or if the last check was long enough ago. An
        optimal vertex is always checked.
        """
        if iterate.is_basic is not None:
            return True
        error = iterate.error
        stagnates = self._least_error / 2 < error <= NEARLY_SOLVED
        self._least_error = min(self._least_error, error)
        self._iterations_since_check += 1
        if not (error <= tol or stagnates):
            return False
        is_first = not (stagnates or self._failed_checks)
        if is_first and iterate.complementarity > self._first_gap_share * tol:
            return False
        wait = TUNING.schedule.wait_iterations * (1 if error <= tol else self._failed_checks)
        if self._iterations_since_check >= wait:
            return True
        return bool((_errors(iterate) <= self._target_errors).all())

    def note_failed_check(self, iterate: Iterate, residuals: Residuals, tol: float) -> None:
        """Set a target for each of the method's errors whose residual was far above tol."""
        optimism = TUNING.schedule.optimism_factor
        ratios = np.array([residuals.primal, residuals.dual, residuals.complementarity]) / tol
        targets = optimism * _errors(iterate) / ratios
        self._target_errors = np.where(ratios > optimism, targets, np.inf)
        self._iterations_since_check = 0
        self._failed_checks += 1


def _errors(iterate: Iterate) -> Floats:
    return np.array([iterate.primal, iterate.dual, iterate.complementarity])


class VanishingObjective:
    """Tells when a nonlinear objective is still falling towards zero.

    Its minimum may be zero, or only far smaller than anything seen so far, as in a fit to tiny
    data from a start of 1. The residuals cannot tell which until the fall has ended.
    """

    def __init__(self) -> None:
        self._largest = 0.0
        self._previous = 0.0

    def is_falling(self, objective: float) -> bool:
        """Whether the magnitude has fallen since the last call, and is not yet as good as zero."""
        previous, current = self._previous, abs(objective)
        self._previous = current
        self._largest = min(1.0, max(self._largest, current))
        vanished = TUNING.schedule.vanished_share * self._largest
        return vanished < current < TUNING.schedule.falling_share * previous
