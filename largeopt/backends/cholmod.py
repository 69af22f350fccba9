"""CHOLMOD (Chen et al., 2008) through scikit-sparse, in both its 0.4 and its 0.5 interface.

The supernodal mode computes only LL', so an indefinite matrix takes the simplicial LDL'.
"""

import ctypes
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError
from sksparse import cholmod

from largeopt.backends.base import Factorization, Structure, analysis_context
from largeopt.backends.pivots import count_negative
from largeopt.backends.tuning import TUNING
from largeopt.runtime.jit import Floats
from largeopt.runtime.threads import blas_pools

# Importing CHOLMOD may have loaded another BLAS, whose threads must be limited too.
blas_pools.rescan()


@cache
def _printing_switches() -> tuple[Any, Any] | None:
    """The getter and the setter of the function that SuiteSparse prints with, if they are found."""
    with suppress(OSError, AttributeError):
        library = ctypes.CDLL(cholmod.__file__)
        getter = library.SuiteSparse_config_printf_func_get
        setter = library.SuiteSparse_config_printf_func_set
        getter.restype, setter.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
        return getter, setter
    return None


@contextmanager
def _silence() -> Iterator[None]:
    """Version 0.5 warns of each ill-conditioned matrix, and has CHOLMOD print each indefinite one.

    Most of ours are the one or the other.
    """
    getter, setter = _printing_switches() or (lambda: None, lambda printer: None)
    printer = getter()
    setter(None)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cholmod.CholmodWarning)
            yield
    finally:
        if printer:  # If there was none, another thread is in here too, and will restore it.
            setter(printer)


def analyze(structure: Structure) -> Factorization:
    return _CholmodFactorization(structure)


class _CholmodFactorization:
    """CHOLMOD's factor object. It orders the matrix itself; our ordering only predicts the cost."""

    def __init__(self, structure: Structure) -> None:
        ordering = analysis_context(structure).quick_ordering
        has_dense_factor = ordering.flops > TUNING.supernodal_flops_per_entry * ordering.nonzeros
        self._supernodal = structure.definite and has_dense_factor
        mode = "supernodal" if self._supernodal else "simplicial"
        # CHOLMOD's default strategy tries METIS as well as AMD.
        order = "default" if has_dense_factor else "amd"

        self._matrix = structure.lower(np.ones(structure.indices.size))
        needs_64_bits = ordering.nonzeros > TUNING.max_entries_for_32_bits
        if needs_64_bits:
            self._matrix.indptr = structure.indptr.astype(np.int64)
            self._matrix.indices = structure.indices.astype(np.int64)

        self._has_new_interface = hasattr(cholmod, "CholeskyFactor")
        if self._has_new_interface:
            self._factor = cholmod.CholeskyFactor(
                self._matrix, lower=True, order=order, supernodal_mode=mode
            )
        else:
            self._factor = cholmod.analyze(self._matrix, mode, order, use_long=needs_64_bits)

    def factorize(self, values: Floats) -> int:
        self._matrix.data[:] = values
        try:
            if self._has_new_interface:
                with _silence():
                    self._factor.factorize(self._matrix, ldl=not self._supernodal)
            else:
                self._factor.cholesky_inplace(self._matrix)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise LinAlgError(str(error)) from None
        except cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError(f"CHOLMOD: {error}") from None
        if self._supernodal:
            return 0  # LL' exists only for a positive definite matrix.
        pivots = self._factor.D.diagonal() if self._has_new_interface else self._factor.D()
        return count_negative(pivots)

    def solve(self, rhs: Floats) -> Floats:
        if not self._has_new_interface:
            return self._factor.solve_A(rhs)
        with _silence():
            return self._factor.solve(rhs)

    def _solve_many(self, rows: Floats) -> Floats:
        return self.solve(rows.T).T

    @property
    def nonzeros(self) -> int:
        # In version 0.4, `LD` converts the factor in place, so it is called on a copy.
        return self._factor.nnz if self._has_new_interface else self._factor.copy().LD().nnz
