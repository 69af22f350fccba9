"""A problem's derivatives, placed within those of a larger problem.

Feasibility restoration and elastic QPs add variables, and perhaps rows, that enter only linearly.
With J and H the original derivatives, the larger problem has

    Jacobian = [ J  0 ] + constant        Hessian = [ H + diagonal  0 ]
               [ 0  0 ]                             [ 0             0 ].
"""

from functools import lru_cache

import numpy as np

from largeopt.linalg.border import without_ghosts
from largeopt.linalg.sparse import Matrix, Pattern, summed
from largeopt.runtime.jit import Floats, Ints


class Embedding:
    """Builds the larger problem's derivatives, whose first `n` variables are the original ones.

    `constant` has the shape of the larger Jacobian, and holds the entries of the linear terms.
    """

    def __init__(self, n: int, constant: Matrix) -> None:
        self._n = n
        self._constant = constant
        # The same pattern in gives the same pattern object out, so a KKT system keeps its analysis.
        self._cached_jacobian_layout = lru_cache(1)(self._jacobian_layout)
        self._cached_hessian_layout = lru_cache(1)(self._hessian_layout)

    def jacobian(self, J: Matrix) -> Matrix:
        """Return the larger problem's Jacobian."""
        pattern, positions = self._cached_jacobian_layout(J.pattern)
        values = np.append(J.values, self._constant.values)
        return Matrix(pattern, summed(positions, values, pattern.size))

    def hessian(self, H: Matrix, diagonal: Floats) -> Matrix:
        """Return the larger problem's Hessian, with `diagonal` added for the original variables."""
        pattern, positions = self._cached_hessian_layout(H.pattern)
        if border := H.pattern.border:
            diagonal = without_ghosts(diagonal, border.columns)
        values = np.append(H.values, diagonal)
        return Matrix(pattern, summed(positions, values, pattern.size))

    def _jacobian_layout(self, J: Pattern) -> tuple[Pattern, Ints]:
        """Return the larger pattern, and where in it the entries of J and then `constant` go."""
        constant = self._constant.pattern
        rows = np.append(J.rows, constant.rows)
        columns = np.append(J.indices, constant.indices)
        return Pattern.of_entries(constant.shape, rows, columns, J.border)

    def _hessian_layout(self, H: Pattern) -> tuple[Pattern, Ints]:
        """Return the larger pattern, and where in it the entries of H and then the diagonal go.

        H may have a low-rank border (see `Functions`), which must stay after all the variables.
        """
        added_variables = self._constant.pattern.shape[1] - self._n
        diagonal = np.arange(self._n)

        def renumbered(indices: Ints) -> Ints:
            is_in_border = indices >= self._n
            return indices + np.where(is_in_border, added_variables, 0)

        rows = np.append(renumbered(H.rows), diagonal)
        columns = np.append(renumbered(H.indices), diagonal)
        size = H.shape[0] + added_variables
        return Pattern.of_entries((size, size), rows, columns, H.border)
