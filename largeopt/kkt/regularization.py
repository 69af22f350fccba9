"""The three terms that are added to the diagonal of a Newton matrix, and how each one changes.

- The *primal* regularization, delta_w of Wächter and Biegler (2006), is added to the Hessian to
  correct the inertia. It is part of the system that is solved, so it changes the step.
- The *static* regularization is added to the block of the variables and subtracted from that of the
  rows. It makes the matrix of a convex problem quasi-definite, and such a matrix can be factorized
  in any pivot order (Vanderbei, 1995).
- The *relative* regularization enlarges the diagonal of the normal equations by a fraction of
  itself.

The last two enter the factors only. Iterative refinement removes their effect from the step.
"""

from math import inf

from largeopt.kkt.tuning import TUNING


class Breakdown(Exception):
    """No regularization makes the system solvable."""


class Regularization:
    """The current values of the three terms.

    A variable without curvature or bounds has only the static term for a pivot. Two of them in one
    row can cancel to an exact zero. On a nonconvex problem, the variables' term is then multiplied
    by `variables_factor`. The next matrix would most likely meet the same pivot, so that fades
    slowly.

    The static term of the variables is multiplied by `balance`, and that of the rows is divided by
    it. That is what other units for the objective would do, so it costs no
    stability.
    """

    def __init__(self) -> None:
        self.primal = 0.0
        self.variables_factor = 1.0
        self.static_level = 0
        self.balance = self._next_balance = 1.0
        self.relative = TUNING.static.min_relative
        # This is the last nonzero delta_w of an earlier matrix, or zero if there was none.
        self._earlier_primal = 0.0

    def restore(self, last_primal: float, static_level: int, variables_factor: float) -> None:
        """Take up the state that an earlier run had between two matrices."""
        self.primal = 0.0
        self.variables_factor = variables_factor
        self.static_level = static_level
        self.relative = TUNING.static.min_relative
        self._earlier_primal = last_primal

    @property
    def static(self) -> float:
        """The magnitude of the static regularization."""
        return TUNING.static.base * TUNING.static.level_factor**self.static_level

    @property
    def last_nonzero_primal(self) -> float:
        """The delta_w of the last matrix that needed one, or zero if none did."""
        return self.primal or self._earlier_primal

    def begin_matrix(self) -> None:
        """Set the values with which a new matrix is tried first."""
        self._earlier_primal = self.last_nonzero_primal
        self.primal = 0.0
        self.variables_factor = max(1.0, TUNING.static.variables_fading * self.variables_factor)
        self.balance = self._next_balance
        decreased = self.relative * TUNING.static.relative_decrease_factor
        self.relative = max(TUNING.static.min_relative, decreased)

    def rebalance(self, dual_error: float, primal_error: float) -> None:
        """Even out, for the next matrix, the errors that an unrefined solve has left.

        Each is in multiples of its tolerance. The dual one grows with the balance, and the primal
        one falls with it.
        """
        tuning = TUNING.static
        if max(dual_error, primal_error) > tuning.min_error_to_rebalance:
            ratio = primal_error / dual_error if dual_error else inf
            change = _within_factor(ratio**tuning.balance_exponent, tuning.max_balance_change)
            self._next_balance = _within_factor(self.balance * change, tuning.max_balance)

    def change_static_level(self, change: int) -> bool:
        """Add `change` to the level if it stays within its range, and return whether it does."""
        level = self.static_level + change
        if not TUNING.static.min_level <= level <= TUNING.static.max_level:
            return False
        self.static_level = level
        return True

    def increase_variables_factor(self) -> bool:
        """Increase the variables' static term, or return False if it has reached its limit."""
        if self.static * self.variables_factor >= TUNING.static.max_for_variables:
            return False
        self.variables_factor *= TUNING.static.level_factor
        return True

    def increase_relative(self) -> bool:
        """Increase the relative regularization, or return False if it has reached its limit."""
        if self.relative >= TUNING.static.max_relative:
            return False
        self.relative *= TUNING.static.relative_increase_factor
        return True

    def increase_primal(self, limit: float = inf) -> None:
        """Move on to the next trial value of delta_w, as Algorithm IC does, up to `limit`."""
        tuning = TUNING.primal
        if self.primal and self._earlier_primal:
            self.primal *= tuning.increase_factor
        elif self.primal:
            self.primal *= tuning.first_increase_factor
        elif self._earlier_primal:
            self.primal = max(tuning.minimum, tuning.decrease_factor * self._earlier_primal)
        else:
            self.primal = tuning.first
        self.primal = min(self.primal, limit)
        if self.primal > tuning.maximum:
            raise Breakdown("no regularization makes the Newton system solvable")


def _within_factor(value: float, factor: float) -> float:
    return min(max(value, 1 / factor), factor)
