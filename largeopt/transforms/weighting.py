"""A nonlinear objective whose independent parts have weights of their own.

If f = f_1 + f_2 + ..., and no variable or row belongs to two parts, then w_1 f_1 + w_2 f_2 + ...
has the same minimizers for any positive weights. The weights keep a part with a small objective
from being lost in the tolerances of one with a large objective.
"""

import numpy as np

from largeopt.core.functions import Functions
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.jit import Floats
from largeopt.runtime.team import current_team


class WeightedFunctions:
    """The functions `inner`, with the weighted objective.

    `weights` holds the weight of the part of each row, and then of each variable.
    """

    def __init__(self, inner: Functions, weights: Floats, start: Floats) -> None:
        self._inner = inner
        self._start = start
        m = weights.size - start.size
        self._row_weights = weights[:m]
        self._variable_weights = weights[m:]
        distinct = current_team().objects(np.unique(self._variable_weights))
        self._variables_by_weight = [
            (weight, self._variable_weights == weight)
            for weight in np.unique(np.concatenate(distinct))
        ]

    def values(self, x: Floats) -> tuple[float, Floats]:
        """The weighted objective, up to a constant, and the rows.

        Only the sum of all parts can be evaluated. So the parts of each weight are evaluated with
        all other variables fixed at the start, which adds the constant.
        """
        objective = sum(
            weight * self._inner.values(np.where(variables, x, self._start))[0]
            for weight, variables in self._variables_by_weight
        )
        return objective, self._inner.values(x)[1]

    def derivatives(self, x: Floats) -> tuple[Floats, Matrix]:
        gradient, J = self._inner.derivatives(x)
        return self._variable_weights * gradient, J

    def hessian(self, x: Floats, weights: Floats, objective_weight: float) -> Matrix:
        """The Hessian has one diagonal block for each part, which is multiplied by its weight.

        The rows carry no weight, so their multipliers are divided by it beforehand.
        """
        hessian = self._inner.hessian(x, weights / self._row_weights, objective_weight)
        return hessian.scaled(self._variable_weights, np.ones(x.size))
