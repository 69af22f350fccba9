"""How the shift that corrects the inertia is shared among the variables.

The same shift for all is as large as the worst curvature anywhere. One square root near zero, or
one row with a huge multiplier, then holds every variable still. So each variable gets a shift in
proportion to the negative curvature that it can take part in. By Gershgorin's theorem,
W + Sigma + diag(G) is positive semidefinite for any positive weights s if

    G_j = max(0, sum(|W_ij| s_i / s_j for i != j) - W_jj - Sigma_j).

A variable that its bounds hold still gets a small weight, and so adds little to the shifts of the
variables that it is multiplied with.
"""

import numpy as np

from largeopt.kkt.tuning import TUNING
from largeopt.linalg.border import hand_over
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import length, total
from largeopt.runtime.jit import Floats, Ints, kernel, unsigned


def convexifying_shift(hessian: Matrix, sigma: Floats) -> Floats:
    """A positive diagonal whose sum with W + Sigma is safely positive definite.

    `hessian` is the upper triangle of W, and `sigma` the diagonal that the bounds add to it.
    """
    tuning = TUNING.primal
    deficits = -sigma
    _add_dominance_deficits(*hessian.arrays, hessian.for_columns(1 / np.sqrt(1 + sigma)), deficits)
    if border := hessian.pattern.border:
        hand_over(deficits, border.columns)
    positive = deficits[deficits > 0]
    typical = np.exp(total(np.log(positive)) / max(1, length(positive)))
    return tuning.convexity_margin * (np.maximum(deficits, 0.0) + tuning.shift_floor * typical)


@kernel
def _add_dominance_deficits(
    start: Ints, columns: Ints, values: Floats, weights: Floats, out: Floats
) -> None:
    """Add by how much each diagonal entry falls short of the weighted rest of its row."""
    for i in range(start.size - 1):
        for k in range(unsigned(start[i]), unsigned(start[i + 1])):
            j = unsigned(columns[k])
            if j == i:
                out[i] -= values[k]
            else:
                ratio = weights[j] / weights[i]
                out[i] += abs(values[k]) * ratio
                out[j] += abs(values[k]) / ratio
