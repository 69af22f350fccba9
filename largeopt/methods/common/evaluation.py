"""A problem's objective f and constraints c at one point, with their derivatives."""

from dataclasses import dataclass

import numpy as np

from largeopt.core.functions import Functions
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import norm_max, own_norm_max
from largeopt.runtime.caching import cached_property
from largeopt.runtime.jit import Floats


@dataclass(frozen=True)
class Evaluation:
    """A point x with the values of the functions there.

    The derivatives are computed when first asked for, since a rejected trial point needs none.
    """

    functions: Functions
    x: Floats
    objective: float
    constraints: Floats

    @staticmethod
    def at(functions: Functions, x: Floats) -> "Evaluation":
        """Evaluate the objective and the constraints at x."""
        objective, constraints = functions.values(x)
        return Evaluation(functions, x, objective, constraints)

    @cached_property
    def _derivatives(self) -> tuple[Floats, Matrix]:
        return self.functions.derivatives(self.x)

    @property
    def gradient(self) -> Floats:
        """The gradient of the objective."""
        return self._derivatives[0]

    @property
    def J(self) -> Matrix:
        """The Jacobian of the constraints."""
        return self._derivatives[1]

    @property
    def has_derivatives(self) -> bool:
        """Whether all first derivatives are finite. That of sqrt(x) at 0 is not, for example."""
        return bool(np.isfinite(norm_max(self.gradient) + norm_max(self.J.values)))

    def lagrangian_gradient(self, u: Floats, objective_weight: float = 1.0) -> Floats:
        """Return the gradient of `objective_weight * f + u'c`.

        The multipliers y of a `Point` have the opposite sign, so pass `-y` for those.
        """
        return objective_weight * self.gradient + self.J.transpose_times(u)


def with_nonfinite_zeroed(matrix: Matrix) -> Matrix:
    """Return the matrix with zeros in place of its infinite and NaN entries.

    A Hessian can have such entries at a valid point, as that of x**1.5 does at 0. Dropping them
    changes the next step, but not the optimality conditions.
    """
    if np.isfinite(own_norm_max(matrix.values)):
        return matrix
    return Matrix(matrix.pattern, np.nan_to_num(matrix.values, posinf=0.0, neginf=0.0))
