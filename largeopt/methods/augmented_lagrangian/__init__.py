"""Methods that solve a sequence of subproblems whose only constraints are the bounds.

The method of multipliers of Hestenes (1969) and Powell (1969), which Rockafellar (1973) extended
to inequalities, minimizes the augmented Lagrangian

    f(x) - multipliers'r + penalty / 2 * |r|^2,    where r is the violation of the rows,

and then updates the multipliers. Without multipliers, the penalty must grow without limit: that is
the quadratic penalty method. With a barrier term for the inequalities, it is the sequential
unconstrained minimization of Fiacco and McCormick (1968). The variants follow Frair (1978) and
Zhang (2023).

Start reading at `subproblem.py` and `outer_loop.py`. `algorithms.py` puts each method together.
"""

from largeopt.methods.augmented_lagrangian.algorithms import (
    barrier_method_iterates,
    multiplier_method_iterates,
    penalty_method_iterates,
)
from largeopt.methods.augmented_lagrangian.settings import AugmentedLagrangian, Barrier, Penalty
from largeopt.methods.base import Algorithm, register
from largeopt.methods.interior_point.tuning import TUNING as INTERIOR_POINT_TUNING

__all__ = ["AugmentedLagrangian", "Barrier", "Penalty"]

# Newton's inner solver starts where the interior point method does.
START_MARGIN = INTERIOR_POINT_TUNING.start.bound_push

register(
    AugmentedLagrangian,
    Algorithm(
        multiplier_method_iterates,
        start_margin=START_MARGIN,
        descends=True,
        resumes=True,
        takes_blocks=True,
    ),
)
register(Penalty, Algorithm(penalty_method_iterates, start_margin=START_MARGIN, descends=True))
register(Barrier, Algorithm(barrier_method_iterates, start_margin=START_MARGIN, descends=True))
