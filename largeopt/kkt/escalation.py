"""What is done when iterative refinement stalls.

The factors differ from the true matrix for two reasons with opposite remedies. The static
regularization perturbs the matrix, and less of it would help. Rounding errors grow with small
pivots, and more of it would help. The residual of the unrefined solution tells which dominates.
The remedies, in the order of their cost, are:

1. If refinement did not stall but took several steps, change the static level for the next matrix.
   On a convex problem, only the balance of `regularization.py` changes.
2. If it stalled, factorize this matrix again at other levels.
3. If it still stalls on consecutive matrices, leave the normal equations for the augmented form.
4. If that stalls too, factorize with threshold pivots, and keep to them while they help. A convex
   problem does so only if rounding is the cause.
"""

from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from largeopt.kkt.inertia import RegularizedMatrix
from largeopt.kkt.refinement import RefinedSolution, Tolerances
from largeopt.kkt.tuning import TUNING
from largeopt.linalg.vectors import norm_max
from largeopt.runtime.jit import Floats

# These are the changes of the static regularization's level.
INCREASE, DECREASE = 1, -1


def is_stalled(refined: RefinedSolution) -> bool:
    """Whether refinement ended far from its tolerances."""
    return refined.error > TUNING.escalation.stall_factor


class _PivotingSchedule:
    """For how many matrices threshold pivots stay in use, or stay untried if they did not help.

    Each period is twice as long as the last of its kind, so the trials take a bounded share.
    """

    def __init__(self) -> None:
        self._matrices_left = 0
        self._periods = dict.fromkeys((True, False), TUNING.escalation.first_pivoting_period)

    @property
    def may_try(self) -> bool:
        return self._matrices_left <= 0

    def begin_period(self, has_helped: bool) -> None:
        self._matrices_left = self._periods[has_helped]
        self._periods[has_helped] *= 2

    def begin_matrix(self) -> bool:
        """Count a matrix, and return whether the period is over."""
        self._matrices_left -= 1
        return self.may_try


class Escalation:
    """Applies the remedies, and remembers from one matrix to the next how refinement went."""

    def __init__(self) -> None:
        self.next_level_change = 0
        self._current_matrix_stalled = False
        # This counts the consecutive matrices before the current one on which refinement stalled.
        self._earlier_stalls = 0
        self._pivoting = _PivotingSchedule()

    def begin_matrix(self, matrix: RegularizedMatrix) -> None:
        """Apply the changes that the solves with the previous matrices called for."""
        if self._pivoting.begin_matrix() and matrix.factorizer.is_pivoting:
            matrix.factorizer.switch_pivots()
            matrix.regularization.static_level = 0
        else:
            matrix.regularization.change_static_level(self.next_level_change)
        self.next_level_change = 0
        self._earlier_stalls = self._earlier_stalls + 1 if self._current_matrix_stalled else 0
        self._current_matrix_stalled = False

    def solve(
        self, matrix: RegularizedMatrix, rhs: Floats, tolerances: Tolerances
    ) -> RefinedSolution:
        """Return the most accurate solution that refinement and the remedies can find."""
        best = matrix.solve(rhs, tolerances)
        # Remedies that have failed on this matrix are not tried again for another right-hand side.
        if not best.steps or best.error == np.inf or self._current_matrix_stalled:
            return best

        level_change = _indicated_level_change(matrix, best)
        has_not_stalled = best.error <= TUNING.escalation.stall_factor
        was_slow = best.steps >= TUNING.escalation.steps_to_change_level
        if has_not_stalled and was_slow and not matrix.convex:
            self.next_level_change = level_change

        best = _search_levels(matrix, rhs, tolerances, best, level_change)
        if matrix.convex and level_change == INCREASE:
            best = _search_levels(matrix, rhs, tolerances, best, DECREASE)

        self._current_matrix_stalled = is_stalled(best)
        if self._needs_augmented_form(matrix):
            matrix.factorizer.switch_to_augmented_form()
            matrix.regularization.static_level = 0
            self._earlier_stalls = 0
            matrix.factorize_with_correct_inertia()
            refined = matrix.solve(rhs, tolerances)
            if refined.error < best.error:
                best = refined
        elif (level_change == INCREASE or not matrix.convex) and self._needs_pivoting(matrix):
            best = _try_pivoting(matrix, rhs, tolerances, best)
            self._pivoting.begin_period(has_helped=matrix.factorizer.is_pivoting)
            self._current_matrix_stalled = is_stalled(best)
        return best

    def _needs_pivoting(self, matrix: RegularizedMatrix) -> bool:
        factors = matrix.factorizer.factors
        return (
            self._current_matrix_stalled
            and self._earlier_stalls + 1 >= TUNING.escalation.stalls_to_pivot
            and factors.can_pivot
            and not (factors.eliminates_variables or matrix.factorizer.is_pivoting)
            and self._pivoting.may_try
        )

    def _needs_augmented_form(self, matrix: RegularizedMatrix) -> bool:
        return (
            self._current_matrix_stalled
            and self._earlier_stalls + 1 >= TUNING.escalation.max_stalls
            and matrix.factorizer.factors.eliminates_variables
        )


def _indicated_level_change(matrix: RegularizedMatrix, refined: RefinedSolution) -> int:
    """DECREASE if the static regularization explains the unrefined residual, or else INCREASE.

    In exact arithmetic, the factors of K + E give a solution u whose residual in K is E u.
    Whatever else the residual holds comes from rounding.
    """
    due_to_regularization = matrix.static_diagonal() * refined.first_solution
    due_to_rounding = refined.first_residual - due_to_regularization * refined.weights
    threshold = TUNING.escalation.rounding_residual_share * norm_max(refined.first_residual)
    return INCREASE if norm_max(due_to_rounding) > threshold else DECREASE


def _try_pivoting(
    matrix: RegularizedMatrix, rhs: Floats, tolerances: Tolerances, best: RefinedSolution
) -> RefinedSolution:
    """Solve with threshold pivots, and return to static ones unless that ends the stall."""
    regularization = matrix.regularization
    level = regularization.static_level
    matrix.factorizer.switch_pivots()
    # These pivots need no static term to be stable, so it starts low and can only fall.
    regularization.static_level = min(level, 0)
    with suppress(LinAlgError, MemoryError):
        if matrix.accepts_inertia(matrix.factorize_once()):
            refined = _search_levels(
                matrix, rhs, tolerances, matrix.solve(rhs, tolerances), DECREASE
            )
            if not is_stalled(refined):
                return refined
    matrix.factorizer.switch_pivots()
    regularization.static_level = level
    matrix.factorize_with_correct_inertia()
    return best


def _search_levels(
    matrix: RegularizedMatrix,
    rhs: Floats,
    tolerances: Tolerances,
    best: RefinedSolution,
    level_change: int,
) -> RefinedSolution:
    """Change the static level step by step while the solve is stalled and each step helps.

    It returns the best solution, and leaves the matrix factorized at the level that gave it.
    """
    regularization = matrix.regularization
    best_level = regularization.static_level
    # Along a nearly flat direction of a convex problem, the static term shortens the step until it
    # is smaller than the curvature. The levels on the way there are no better, so all are tried.
    tries_all_levels = matrix.convex and level_change == DECREASE
    while is_stalled(best) and regularization.change_static_level(level_change):
        try:
            negative_eigenvalues = matrix.factorize_once()
        except LinAlgError:
            if level_change == INCREASE:
                continue  # A zero pivot is one more sign of rounding.
            break
        if matrix.accepts_inertia(negative_eigenvalues):
            refined = matrix.solve(rhs, tolerances)
            if refined.error < TUNING.escalation.required_residual_ratio * best.error:
                best = refined
                best_level = regularization.static_level
                continue
        if not tries_all_levels:
            break
    if regularization.static_level != best_level:
        regularization.static_level = best_level
        matrix.factorize_with_correct_inertia()
    return best
