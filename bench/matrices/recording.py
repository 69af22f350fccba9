"""Record an early and a late Newton matrix from the solve of a test problem."""

from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np

import largeopt as lo
from bench.sets import CACHE, Case
from largeopt.backends.base import Factorization, Structure

FOLDER = CACHE / "matrices"
EARLY = 3  # The first matrices belong to the starting point, and are not typical.
TIME_LIMIT = 60.0


@dataclass(frozen=True)
class Recording:
    """One pattern with two sets of values, and how often the solve used that pattern."""

    indptr: np.ndarray
    indices: np.ndarray
    definite: bool
    needs_inertia: bool
    early: np.ndarray
    late: np.ndarray
    late_rhs: np.ndarray
    factorizations: int
    solves: int
    backend: str

    def structure(self, threads: int) -> Structure:
        """A new structure, which has not been ordered yet."""
        return Structure(self.indptr, self.indices, self.definite, self.needs_inertia, threads)


class _Recorder:
    """Stands in for a factorization, and keeps what passes through it."""

    def __init__(self, structure: Structure, backend: str, inner: Factorization) -> None:
        self.structure, self.backend, self.inner = structure, backend, inner
        self.factorizations = self.solves = 0
        self.early = self.late = self.late_rhs = self._values = np.zeros(0)

    def __getattr__(self, name: str) -> object:
        return getattr(self.inner, name)

    def factorize(self, values: np.ndarray) -> int | None:
        self.factorizations += 1
        self._values = values
        return self.inner.factorize(values)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """A matrix counts only once it is solved with, so its inertia was accepted."""
        self.solves += 1
        if self.late is not self._values:
            self.late, self.late_rhs = self._values, rhs.copy()
        if self.factorizations <= EARLY or not self.early.size:
            self.early = self.late
        return self.inner.solve(rhs)


def _record(case: Case, path: Path) -> None:
    from largeopt.kkt.planning import Plan

    recorders, analyze = [], Plan.analyze

    def recording_analyze(plan: Plan, clock: object) -> _Recorder:
        recorders.append(_Recorder(plan.structure, plan.backend.name, analyze(plan, clock)))
        return recorders[-1]

    # The default may solve an LP by the simplex method alone, which has no Newton matrices.
    method = "auto" if case.nonlinear else "predictor-corrector"
    with patch.object(Plan, "analyze", recording_analyze):
        lo.solve(lo.read(case.path), method=method, time_limit=TIME_LIMIT, relax_integers=True)
    busiest = max(recorders, key=lambda r: r.solves * r.structure.indices.size)
    of_structure = ("indptr", "indices", "definite", "needs_inertia")
    of_solve = ("early", "late", "late_rhs", "factorizations", "solves", "backend")
    FOLDER.mkdir(parents=True, exist_ok=True)
    np.savez(
        path,
        **{name: getattr(busiest.structure, name) for name in of_structure},
        **{name: getattr(busiest, name) for name in of_solve},
    )


def recording_of(case: Case) -> Recording:
    """The pattern that the case's solve used most. It is recorded once, and then kept."""
    path = FOLDER / f"{case.key}.npz"
    if not path.exists():
        _record(case, path)
    with np.load(path) as file:
        return Recording(**{k: v if v.ndim else v.item() for k, v in file.items()})
