"""The order of the unknowns in a Newton system, and the inertia that it has at a minimum.

The unknowns are the n variables, then the 2k unknowns of the Hessian's low-rank border, and then
the multipliers of the m rows. That border represents a dense term, as `core/functions.py`
describes, and is usually empty. It adds k positive and k negative eigenvalues. So the Hessian is
positive definite on the null space of the constraints when the matrix has m + k negative
eigenvalues and no zero ones.
"""

import numpy as np

from largeopt.kkt.tuning import TUNING
from largeopt.linalg.sparse import Pattern
from largeopt.linalg.vectors import length, norm_one
from largeopt.runtime.jit import Floats


class Layout:
    """Where the variables and the rows stand in a vector over all unknowns.

    `first_row` is the position of the first multiplier. `signs` holds the sign that each pivot
    should have, which is also the sign of its static regularization.
    """

    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        rows, self.variable_count = jacobian.shape
        self.first_row = hessian.shape[0]
        border = self.first_row - self.variable_count
        size = self.first_row + rows
        self.required_negative_eigenvalues = rows + border // 2
        positive_eigenvalues = size - self.required_negative_eigenvalues
        self.signs = np.repeat(
            [1.0, -1.0], [positive_eigenvalues, self.required_negative_eigenvalues]
        )
        self._ones = np.ones(size)
        self._border_zeros = np.zeros(border)

    def joined(self, for_variables: Floats, for_rows: Floats) -> Floats:
        """A vector over all unknowns, with zeros for the border."""
        return np.concatenate([for_variables, self._border_zeros, for_rows])

    def with_border(self, stacked: Floats) -> Floats:
        """A vector over all unknowns, from one over the variables and then the rows."""
        n = self.variable_count
        return self.joined(stacked[:n], stacked[n:]) if self._border_zeros.size else stacked

    def without_border(self, unknowns: Floats) -> Floats:
        """The inverse of `with_border`."""
        if not self._border_zeros.size:
            return unknowns
        return np.concatenate([unknowns[: self.variable_count], unknowns[self.first_row :]])

    def tolerance_scale(self, multipliers: Floats | None) -> Floats:
        """For each equation, a factor of at most 1 on its tolerance and static regularization.

        An error in a row changes the Lagrangian in proportion to the row's multiplier. So a row
        whose multiplier is an outlier must be solved more accurately. Outliers are judged against
        the mean, because multipliers that are all large point to dependent rows instead.
        """
        if multipliers is None:
            return self._ones
        mean = norm_one(multipliers) / max(1, length(multipliers))
        threshold = TUNING.static.multiplier_outlier_factor * max(1.0, mean)
        scale = self._ones.copy()
        scale[self.first_row :] = threshold / np.maximum(np.abs(multipliers), threshold)
        return scale
