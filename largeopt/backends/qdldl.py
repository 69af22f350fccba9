"""QDLDL: a simplicial LDL' without pivoting. Nothing is faster on a very sparse factor."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from largeopt.backends.base import Structure
from largeopt.backends.pivots import count_negative
from largeopt.core.jit import Floats


class Factors:
    def __init__(self, structure: Structure) -> None:
        upper, self._source = structure._pattern.transposed
        self._matrix = sp.csc_matrix(
            (np.zeros(upper.size), upper.indices, upper.indptr), upper.shape
        )
        self._needs_inertia = structure.needs_inertia
        self._solver: Any = None

    def factorize(self, values: Floats) -> int | None:
        values.take(self._source, out=self._matrix.data, mode="clip")
        if self._solver is not None:
            self._solver.update(self._matrix, upper=True)
        else:
            try:  # the library analyzes only together with a first factorization
                self._solver = qdldl.Solver(self._matrix, upper=True)
            except (RuntimeError, ValueError) as error:
                raise LinAlgError(str(error)) from None
        # update() is silent on a zero pivot, and reading the pivots copies the whole factor.
        # Where they are not read, the refinement of the next solve finds the fault.
        return count_negative(self._solver.factors()[1]) if self._needs_inertia else None

    def solve(self, rhs: Floats) -> Floats:
        return self._solver.solve(rhs)

    @property
    def nonzeros(self) -> int:
        return self._solver.factors()[0].nnz + self._matrix.shape[0]
