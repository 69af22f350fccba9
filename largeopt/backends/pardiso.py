"""MKL's PARDISO (Schenk and Gärtner, 2004): supernodal, threaded, with Bunch-Kaufman pivoting.

The package pypardiso brings MKL with it. Its own `factorize` would repeat the analysis for every
matrix, so this module calls the phases of PARDISO through ctypes. It calls `pardiso_64`, because
the width of the integers of `pardiso` depends on MKL_INTERFACE_LAYER and on who used MKL first.
"""

import ctypes
import os
import sys
import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module, util
from pathlib import Path

import numpy as np
from numpy.linalg import LinAlgError

from largeopt.backends.base import Factorization, Structure, analysis_context
from largeopt.runtime.errors import OptionError
from largeopt.runtime.jit import Floats, Ints

# These are PARDISO's codes for its phases, for the types of matrix, and for two kinds of error.
ANALYZE, FACTORIZE, SOLVE, RELEASE = 11, 22, 33, -1
POSITIVE_DEFINITE, INDEFINITE = 2, -2
OUT_OF_MEMORY_ERRORS = (-2, -9)
INDEX_OVERFLOW = -8

# These are positions in the array `iparm` of settings and statistics, counted from zero.
IPARM_NO_DEFAULTS = 0
IPARM_REORDERING = 1
IPARM_PERMUTATION = 4
IPARM_PERTURBATION_DIGITS = 9
IPARM_PERTURBED_PIVOTS = 13
IPARM_FACTOR_NONZEROS = 17
IPARM_PIVOTING = 20
IPARM_NEGATIVE_EIGENVALUES = 22
IPARM_TWO_LEVEL_SCHEDULE = 23
IPARM_ZERO_BASED = 34

# The rest are values for those positions. A statistic is computed only if it is set to REPORT.
REPORT = -1
METIS = 2
USE_GIVEN_ORDER = 1
# From MKL 2026 on, adding this to METIS merges supernodes. That makes a factorization up to three
# times faster, for 7% more fill.
MERGED_SUPERNODES = 10
# PARDISO's own refinement is turned off, since the KKT layer refines.
BUNCH_KAUFMAN_WITHOUT_REFINEMENT = 3
# PARDISO perturbs a pivot that is this many digits smaller than the largest entry. The diagonal of
# an interior point method spans 40 digits, so the threshold must lie far beyond that.
PERTURBATION_DIGITS = 100


def _library_files(package: Path) -> Iterator[Path]:
    """Where pip may have put MKL, given the folder of pypardiso.

    That is in the prefix of the packages, which need not be Python's own, or with `--target` among
    them. A cluster's modules may give each package a prefix of its own.
    """
    for folder in (package.parent, *map(Path, sys.path)):
        for prefix in (folder, *folder.parents[:3]):
            yield from sorted(prefix.glob("lib/libmkl_rt.so*"))
            yield from sorted(prefix.glob("Library/bin/mkl_rt*.dll"))


def _load_mkl() -> ctypes.CDLL:
    """Load MKL from where pip puts it, since importing pypardiso searches the whole environment."""
    spec = util.find_spec("pypardiso")
    if spec and spec.origin and "PYPARDISO_MKL_RT" not in os.environ:
        for path in _library_files(Path(spec.origin).parent):
            with suppress(OSError):
                return ctypes.CDLL(str(path))
    # We need a handle of our own, since pypardiso declares other argument types on its handle.
    return ctypes.CDLL(import_module("pypardiso").ps.libmkl._name)


_mkl = _load_mkl()
_mkl.pardiso_64.argtypes = [ctypes.c_void_p] * 16
_mkl.pardiso_64.restype = None


def mkl_version() -> str:
    """The version of the loaded library, such as "MKL 2026.2"."""
    text = ctypes.create_string_buffer(256)
    _mkl.MKL_Get_Version_String(text, len(text))
    return "MKL " + text.value.decode().partition("Version ")[2].partition("-")[0]


@cache
def _can_merge_supernodes() -> bool:
    return mkl_version() >= "MKL 2026"


def _settings() -> Ints:
    """The array `iparm`, for factorizing in a given order."""
    iparm = np.zeros(64, np.int64)
    iparm[IPARM_NO_DEFAULTS] = 1
    iparm[IPARM_ZERO_BASED] = 1
    iparm[IPARM_FACTOR_NONZEROS] = REPORT
    iparm[IPARM_REORDERING] = METIS
    iparm[IPARM_PERMUTATION] = USE_GIVEN_ORDER
    iparm[IPARM_PERTURBATION_DIGITS] = PERTURBATION_DIGITS
    iparm[IPARM_PIVOTING] = BUNCH_KAUFMAN_WITHOUT_REFINEMENT
    # The two-level schedule gives the same bits on every run. So does MKL's reproducibility mode,
    # but that makes each solve three to eight times slower.
    iparm[IPARM_TWO_LEVEL_SCHEDULE] = 1
    if _can_merge_supernodes():
        iparm[IPARM_REORDERING] += MERGED_SUPERNODES
    return iparm


def _by_reference(value: int) -> Ints:
    """An integer in memory of its own, since PARDISO takes every argument as a pointer."""
    return np.array([value], np.int64)


class _Handle:
    """PARDISO's state for one pattern, and the arrays that it reads and writes."""

    def __init__(self, structure: Structure, order: Ints) -> None:
        self.values = np.ones(structure.indices.size)
        self.rhs, self.solution = np.zeros((2, structure.size))
        self.order = order.astype(np.int64)
        self.iparm = _settings()
        self._threads = structure.threads
        self._phase = _by_reference(0)
        self._error = _by_reference(0)
        # The arguments have the names and the order of MKL's manual. They are kept here so that
        # the pointers stay valid.
        self._arguments: dict[str, np.ndarray] = {
            "pt": np.zeros(64, np.int64),
            "maxfct": _by_reference(1),
            "mnum": _by_reference(1),
            "mtype": _by_reference(POSITIVE_DEFINITE if structure.definite else INDEFINITE),
            "phase": self._phase,
            "n": _by_reference(structure.size),
            "a": self.values,
            "ia": structure.indptr.astype(np.int64),
            "ja": structure.indices.astype(np.int64),
            "perm": self.order,
            "nrhs": _by_reference(1),
            "iparm": self.iparm,
            "msglvl": _by_reference(0),
            "b": self.rhs,
            "x": self.solution,
            "error": self._error,
        }
        self._pointers = [array.ctypes.data for array in self._arguments.values()]

    def run(self, phase: int, **others: np.ndarray) -> None:
        """Run one phase, with `others` in place of the usual arguments. Raise its error, if any."""
        self._phase[0] = phase
        pointers = self._pointers
        if others:
            pointers = [array.ctypes.data for array in (self._arguments | others).values()]
        previous_threads = _mkl.MKL_Set_Num_Threads_Local(self._threads)
        try:
            _mkl.pardiso_64(*pointers)
        finally:
            _mkl.MKL_Set_Num_Threads_Local(previous_threads)
        error = self._error[0]
        if error in OUT_OF_MEMORY_ERRORS:
            raise MemoryError(f"PARDISO has no room for the factor (error {error})")
        if error == INDEX_OVERFLOW:
            raise OptionError(
                f"the factor has more entries than PARDISO's indices can count (error {error}). "
                "More memory would not help: use the backend 'supernodal'"
            )
        if error and phase != RELEASE:
            raise LinAlgError(f"PARDISO failed in phase {phase} with error {error}")


def analyze(structure: Structure) -> Factorization:
    return _PardisoFactorization(structure)


class _PardisoFactorization:
    """An analyzed handle, whose memory in MKL is released when this object is dropped."""

    def __init__(self, structure: Structure) -> None:
        self._definite = structure.definite
        self._handle = _Handle(structure, analysis_context(structure).ordering.order)
        weakref.finalize(self, self._handle.run, RELEASE)
        self._handle.run(ANALYZE)

    def factorize(self, values: Floats) -> int:
        handle = self._handle
        handle.values[:] = values
        handle.run(FACTORIZE)
        if self._definite:
            return 0
        # Once PARDISO has perturbed a pivot, the inertia that it reports cannot be trusted.
        if handle.iparm[IPARM_PERTURBED_PIVOTS]:
            raise LinAlgError("PARDISO met a zero pivot")
        return int(handle.iparm[IPARM_NEGATIVE_EIGENVALUES])

    def solve(self, rhs: Floats) -> Floats:
        self._handle.rhs[:] = rhs
        self._handle.run(SOLVE)
        return self._handle.solution.copy()

    def _solve_many(self, rows: Floats) -> Floats:
        solutions = np.empty(rows.shape)
        self._handle.run(SOLVE, nrhs=_by_reference(len(rows)), b=rows.copy("C"), x=solutions)
        return solutions

    @property
    def nonzeros(self) -> int:
        return int(self._handle.iparm[IPARM_FACTOR_NONZEROS])
