"""A limit on the simplex method's effort, for a turn after which another method can take over."""

import numpy as np

from largeopt.methods.simplex.tableau import Tableau
from largeopt.methods.simplex.tuning import TUNING


class Budget:
    """It is spent early if there is no hope to keep to it, and late if the end is in sight."""

    def __init__(self, max_effort: float) -> None:
        self._max_effort = max_effort
        # These are the counts at the latest look.
        self._effort = self._pivots = self._infeasible = 0
        self._most_infeasible = 0

    def is_spent(self, t: Tableau) -> bool:
        """Each infeasible variable is expected to take one pivot, as dear as the latest ones."""
        if self._max_effort == np.inf:
            return False
        infeasible = int(np.count_nonzero(t.primal_infeasibilities() > t.primal_tolerance))
        is_closing_in = infeasible < TUNING.closing_share * self._infeasible
        pivots = t.pivots - self._pivots
        pivot_effort = (t.effort - self._effort) / pivots if pivots >= TUNING.min_sample else 0.0
        self._effort, self._pivots, self._infeasible = t.effort, t.pivots, infeasible

        spent_share = t.effort / self._max_effort
        trust = min(1.0, spent_share / TUNING.trusted_effort_share)
        expected_share = spent_share + trust * infeasible * pivot_effort / self._max_effort
        is_hopeless = expected_share > TUNING.hopeless_effort_share
        is_receding = (
            spent_share > TUNING.receding_effort_share and infeasible > self._most_infeasible
        )
        self._most_infeasible = max(self._most_infeasible, infeasible)
        return is_hopeless or is_receding or (spent_share > 1 and not is_closing_in)
