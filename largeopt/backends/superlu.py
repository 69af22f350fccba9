"""SciPy's SuperLU (Demmel et al., 1999), made to act as an LDL' factorization.

The matrix is permuted symmetrically beforehand, and SuperLU is told to take its pivots from the
diagonal. Then U = DL', so the diagonal of U gives the inertia. SciPy offers no way to keep the
symbolic factorization, so only the ordering is reused from one matrix to the next.
"""

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.sparse.linalg import SuperLU, splu

from largeopt.backends.base import Factorization, Structure, analysis_context
from largeopt.backends.pivots import count_negative
from largeopt.linalg.sparse import Pattern, inverted
from largeopt.linalg.vectors import gather, gathered
from largeopt.runtime.jit import Floats


def analyze(structure: Structure) -> Factorization:
    return _SuperLUFactorization(structure)


class _SuperLUFactorization:
    """The permuted matrix with both of its triangles, and its last LU factors."""

    def __init__(self, structure: Structure) -> None:
        context = analysis_context(structure)
        self._order = context.ordering.order
        self._inverse_order = context.ordering.inverse_order
        symmetric, source = context.pattern.mirrored
        rows, columns = self._inverse_order[symmetric.rows], self._inverse_order[symmetric.indices]
        permuted, slots = Pattern.of_entries(symmetric.shape, rows, columns)
        self._source = source[inverted(slots)]
        self._matrix = sp.csc_matrix(
            (np.zeros(symmetric.size), permuted.indices, permuted.indptr), symmetric.shape
        )
        self._needs_inertia = structure.needs_inertia
        self._factors: SuperLU = None

    def factorize(self, values: Floats) -> int | None:
        gather(values, self._source, self._matrix.data)
        options = {"SymmetricMode": True, "Equil": False}
        self._factors = None  # The old factors are freed before the new ones are allocated.
        try:
            self._factors = splu(self._matrix, "NATURAL", diag_pivot_thresh=0.0, options=options)
        except RuntimeError as error:
            if "alloc" in str(error).lower():
                raise MemoryError(str(error)) from None
            raise LinAlgError(str(error)) from None
        if not self._needs_inertia:
            return None
        # At a zero on the diagonal SuperLU exchanges rows, and the signs of the pivots then say
        # nothing of the inertia.
        if not np.array_equal(self._factors.perm_r, self._factors.perm_c):
            return None
        return count_negative(self._factors.U.diagonal())

    def solve(self, rhs: Floats) -> Floats:
        return gathered(self._factors.solve(gathered(rhs, self._order)), self._inverse_order)

    def _solve_many(self, rows: Floats) -> Floats:
        return self._factors.solve(rows[:, self._order].T).T[:, self._inverse_order]

    @property
    def nonzeros(self) -> int:
        return self._factors.L.nnz
