"""A partial factorization, which eliminates all unknowns but those of a border.

    [ K   B' ]
    [ B   C  ]      S = C - B inv(K) B'

The border is ordered last, and its panels receive their updates but are not factorized. They then
hold the Schur complement S, for little more than the cost of factorizing K.
"""

import numpy as np

from largeopt.backends.base import Structure, analysis_context
from largeopt.backends.supernodal.factorization import SupernodalFactorization
from largeopt.runtime.jit import Floats, Ints


class BorderedFactorization(SupernodalFactorization):
    """The factors of K. `factorize` counts the negative eigenvalues of K alone.

    Vectors have an entry for every unknown, unless they are said to be over the border.
    """

    def __init__(self, structure: Structure, border: Ints) -> None:
        analysis_context(structure).border = border
        super().__init__(structure)
        self._first_border = structure.size - border.size

    def schur_complement(self) -> Floats:
        """S as a dense matrix, in the order of the border."""
        panels, size = self.layout.panels, self.layout.order.size - self._first_border
        lower = np.zeros((size, size))
        for p in range(panels.eliminated, panels.column_start.size - 1):
            first, end = panels.column_start[p : p + 2] - self._first_border
            values = self.factor.values[panels.value_start[p] : panels.value_start[p + 1]]
            lower[first:, first:end] = values.reshape(-1, end - first)
        return np.tril(lower) + np.tril(lower, -1).T

    def condensed(self, rhs: Floats) -> Floats:
        """The right-hand side for S: the border's part of `rhs`, less B inv(K) times the rest."""
        return self.substitution.forward(self.factor, rhs)[self._first_border :].copy()

    def completed(self, border_solution: Floats) -> Floats:
        """The solution for the last right-hand side of `condensed`, given that on the border."""
        return self.substitution.backward(self.factor, border_solution)
