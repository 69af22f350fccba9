"""MUMPS (Amestoy et al., 2001) through python-mumps: multifrontal, with threshold pivots.

It orders and scales the matrix itself, and has Ipopt's pivot threshold, so that the two solvers
can be compared on the same linear algebra.
"""

import os
import threading

import numpy as np
from mumps import _mumps as bindings
from numpy.linalg import LinAlgError

from largeopt.backends.base import Factorization, Structure, analysis_context
from largeopt.backends.tuning import TUNING
from largeopt.runtime.jit import Floats
from largeopt.runtime.threads import blas_pools

# Importing MUMPS may have loaded another BLAS, whose threads must be limited too.
blas_pools.rescan()

# These are MUMPS's codes for its jobs, for the types of matrix, and for its errors.
ANALYZE, FACTORIZE, SOLVE = 1, 2, 3
INDEFINITE = 2
WORKSPACE_ERRORS = (-8, -9)
OUT_OF_MEMORY_ERRORS = (-5, -7, -13)

# These are positions in its arrays of settings and statistics, counted from one.
CNTL_PIVOT_THRESHOLD = 1
ICNTL_ROOT_WITH_INERTIA = 13
ICNTL_SPARE_WORKSPACE_PERCENT = 14
INFOG_ERROR = 1
INFOG_NEGATIVE_PIVOTS = 12
INFOG_FACTOR_NONZEROS = 29


class _Library:
    """MUMPS keeps state in global variables, so only one thread may be inside it."""

    lock = threading.RLock()

    @classmethod
    def unlock(cls) -> None:
        """Renew the lock in a forked child, where the thread that held it no longer exists."""
        cls.lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Library.unlock)


def analyze(structure: Structure) -> Factorization:
    return _MumpsFactorization(structure)


class _MumpsFactorization:
    """An instance of MUMPS. Its analysis looks at the values, and so waits for the first matrix."""

    def __init__(self, structure: Structure) -> None:
        pattern = analysis_context(structure).pattern
        # MUMPS holds pointers to these arrays, and counts from one.
        self._rows = (pattern.rows + 1).astype(bindings.int_dtype)
        self._columns = (pattern.indices + 1).astype(bindings.int_dtype)
        self._values = np.zeros(pattern.size)
        self._size = structure.size
        self._is_analyzed = False
        with _Library.lock:
            self._instance = instance = bindings.dmumps(False, INDEFINITE)
        instance.set_assembled_matrix(self._size, self._rows, self._columns, self._values)
        instance.cntl[CNTL_PIVOT_THRESHOLD] = TUNING.mumps_pivot_threshold
        instance.icntl[ICNTL_ROOT_WITH_INERTIA] = 1

    def __del__(self) -> None:
        with _Library.lock:
            self._instance = None

    def factorize(self, values: Floats) -> int:
        if not self._size:
            return 0
        if not np.isfinite(values).all():
            raise LinAlgError("an entry is not finite")  # MUMPS can crash on it.
        self._values[:] = values
        if not self._is_analyzed:
            self._check(self._run(ANALYZE))
            self._is_analyzed = True
        # Delayed pivots take room that the analysis cannot foresee.
        controls = self._instance.icntl
        while (error := self._run(FACTORIZE)) in WORKSPACE_ERRORS:
            if controls[ICNTL_SPARE_WORKSPACE_PERCENT] > TUNING.mumps_max_spare_percent:
                break
            controls[ICNTL_SPARE_WORKSPACE_PERCENT] *= 2
        self._check(error)
        return int(self._instance.infog[INFOG_NEGATIVE_PIVOTS])

    def solve(self, rhs: Floats) -> Floats:
        solution = np.array(rhs, float, order="F")
        if self._size:
            self._instance.set_dense_rhs(solution)
            self._check(self._run(SOLVE))
        return solution

    def _solve_many(self, rows: Floats) -> Floats:
        return self.solve(rows.T).T

    @property
    def nonzeros(self) -> int:
        count = int(self._instance.infog[INFOG_FACTOR_NONZEROS])
        return count if count >= 0 else -count * 10**6  # A negative count is in millions.

    def _run(self, job: int) -> int:
        """Run a job, and return its error code, which is negative on failure."""
        with _Library.lock:
            self._instance.job = job
            self._instance.call()
        return int(self._instance.infog[INFOG_ERROR])

    @staticmethod
    def _check(error: int) -> None:
        if error in OUT_OF_MEMORY_ERRORS:
            raise MemoryError(f"MUMPS has no room for the factor (error {error})")
        if error < 0:
            raise LinAlgError(f"MUMPS failed with error {error}")
