"""Merging rows that are multiples of one another.

Each row is divided by its first entry, which makes duplicates equal, and is hashed by a weighted
sum of its entries. Sorting by the hash brings equal rows together, so only neighbours need to be
compared. One row of each group stays, with the tightest sides of them all.
"""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, assemble
from largeopt.core.result import Point
from largeopt.runtime.jit import INDEX, Floats, Ints, Mask, kernel
from largeopt.transforms.base import Transform, expanded_basis
from largeopt.transforms.presolve.tightening import BoundTightening
from largeopt.transforms.presolve.tuning import TUNING

# The multiples of this number are spread evenly modulo 1, so they make distinct hash weights.
INVERSE_GOLDEN_RATIO = 0.6180339887498949


def merge_duplicate_rows(problem: Problem) -> Transform | None:
    """The transform that merges duplicates. It is None if there are none, or if some contradict."""
    data = problem.functions
    assert isinstance(data, Quadratic)
    m, n = problem.shape
    pattern = data.A.pattern

    nonempty = np.flatnonzero(pattern.lengths)
    first_entries = np.ones(m)
    first_entries[nonempty] = data.A.values[pattern.indptr[nonempty]]
    normalized = data.A.scaled(1 / first_entries, np.ones(n))
    hashes = normalized.times(1 + np.arange(n) * INVERSE_GOLDEN_RATIO % 1)
    order = nonempty[np.argsort(hashes[nonempty], kind="stable")]

    representatives = np.arange(m, dtype=INDEX)
    tolerance = TUNING.duplicate_tolerance
    _find_duplicates(
        pattern.indptr, pattern.indices, normalized.values, order, tolerance, representatives
    )
    duplicates = np.flatnonzero(representatives != np.arange(m))
    if not duplicates.size:
        return None

    targets = representatives[duplicates]
    tightening = BoundTightening(
        problem.row_lower,
        problem.row_upper,
        sources=duplicates,
        targets=targets,
        ratios=first_entries[duplicates] / first_entries[targets],
    )
    return None if tightening.is_infeasible() else _MergedRows(problem, data, tightening)


class _MergedRows(Transform):
    """The problem without the rows whose sides `tightening` has moved to other rows."""

    keeps_bases = False

    def __init__(self, problem: Problem, data: Quadratic, tightening: BoundTightening) -> None:
        m, n = problem.shape
        self._tightening = tightening
        self._kept_rows = np.ones(m, bool)
        self._kept_rows[tightening.sources] = False
        A = data.A.restricted(self._kept_rows, np.ones(n, bool))
        functions = Quadratic(data.Q, data.c, A, data.offset)
        row_lower, row_upper = tightening.bounds(self._kept_rows)
        self.problem = assemble(functions, problem.lower, problem.upper, row_lower, row_upper)

    def undo(self, point: Point) -> Point:
        return Point(point.x, self._tightening.duals(self._kept_rows, point.y), point.z)

    def undo_basis(self, is_basic: Mask) -> Mask:
        return expanded_basis(is_basic, np.ones(self.problem.shape[1], bool), self._kept_rows)


@kernel
def _find_duplicates(
    indptr: Ints,
    indices: Ints,
    values: Floats,
    order: Ints,
    tolerance: float,
    representatives: Ints,
) -> None:
    """Give each row the representative of the row before it in `order`, if it equals that one.

    On entry, each row is its own representative.
    """
    for position in range(1, order.size):
        row = order[position]
        candidate = representatives[order[position - 1]]
        offset = indptr[candidate] - indptr[row]
        equal = indptr[row + 1] - indptr[row] == indptr[candidate + 1] - indptr[candidate]
        for k in range(indptr[row], indptr[row + 1]):
            equal = equal and indices[k] == indices[k + offset]
            equal = equal and abs(values[k] - values[k + offset]) <= tolerance * abs(values[k])
        if equal:
            representatives[row] = candidate
