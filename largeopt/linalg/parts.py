"""The independent parts of a problem, and the median size within each part.

A part is a connected component of the graph that joins each row to its variables, and two variables
that share an entry of Q. Parts do not affect each other, so each can have units of its own.
"""

from typing import NamedTuple

import numpy as np

from largeopt.linalg.sparse import Pattern
from largeopt.runtime.jit import INDEX, Floats, Ints, helper, kernel
from largeopt.runtime.team import current_team

# The layout of an IEEE double.
EXPONENT_COUNT = 2048
EXPONENT_BIAS = 1023
MANTISSA_BITS = 52


class Parts(NamedTuple):
    """The part of each row and then each column, as one of `total` numbers that count from 0.

    The first `spread` parts reach the border, and so have members on several ranks.
    """

    labels: Ints
    total: int
    spread: int = 0

    def of(self, members: slice) -> "Parts":
        """The same for some of the rows and columns."""
        return self._replace(labels=self.labels[members])


def independent_parts(A: Pattern, Q: Pattern | None = None) -> Parts:
    """Find the parts of the rows and the columns of A."""
    m, n = A.shape
    labels = np.arange(m + n, dtype=INDEX)
    _join(A.indptr, A.indices, 0, m, labels)
    if Q is not None:
        _join(Q.indptr, Q.indices, m, m, labels)
    _number_parts(labels)
    parts = Parts(labels, labels.max(initial=0) + 1)
    return (
        _across_ranks(parts, np.append(A.border.rows, m + A.border.columns)) if A.border else parts
    )


def _across_ranks(own: Parts, border: Ints) -> Parts:
    """Merge the parts that the border connects, and number those first, alike on all ranks."""
    _, first, inverse = np.unique(own.labels[border], return_index=True, return_inverse=True)
    # Each rank joins every node of the border to the first one that lies in the same part.
    indptr, merged = np.arange(border.size + 1, dtype=INDEX), np.arange(border.size, dtype=INDEX)
    for partners in current_team().objects(first[inverse]):
        _join(indptr, partners.astype(INDEX), 0, 0, merged)
    _number_parts(merged)
    spread = merged.max(initial=-1) + 1
    renumbered = np.arange(spread, spread + own.total, dtype=INDEX)
    renumbered[own.labels[border]] = merged
    return Parts(renumbered[own.labels], spread + own.total, spread)


def median(sizes: Floats) -> float:
    """A power of two near the median of the positive sizes, or 0 if there are none."""
    # A histogram is all that has to pass between ranks.
    team, histogram = current_team(), np.bincount(_exponents(sizes), minlength=EXPONENT_COUNT)
    totals = team.broadcast(team.reduced(histogram.astype(float))).cumsum()
    middle = np.searchsorted(totals, totals[-1] // 2, "right")
    return float(np.exp2(middle - EXPONENT_BIAS)) if totals[-1] else 0.0


def medians(sizes: Floats, parts: Parts) -> Floats:
    """The `median` of the sizes in each part. The labels of `parts` are for their last axis."""
    team = current_team()
    if parts.total == 1 and team.size == 1:
        return np.array([median(sizes)])
    # One sort of combined keys orders the sizes by part, and within each part by exponent.
    labels = np.broadcast_to(parts.labels, sizes.shape)[sizes > 0].astype(np.int64)
    keys, counts = np.unique(_exponents(sizes) + EXPONENT_COUNT * labels, return_counts=True)
    if parts.spread:
        cut = np.searchsorted(keys, EXPONENT_COUNT * parts.spread)
        of_all = np.hstack(team.objects(np.array([keys[:cut], counts[:cut]])))
        keys, counts = np.hstack([of_all[:, of_all[0].argsort()], [keys[cut:], counts[cut:]]])
    if not keys.size:
        return np.zeros(parts.total)
    member_counts = np.bincount(keys // EXPONENT_COUNT, counts, minlength=parts.total)
    middles = member_counts.cumsum() - (member_counts + 1) // 2
    exponents = keys.take(np.searchsorted(counts.cumsum(), middles, "right"), mode="clip")
    return np.where(member_counts > 0, np.exp2(exponents % EXPONENT_COUNT - EXPONENT_BIAS), 0.0)


def _exponents(sizes: Floats) -> Ints:
    """The biased exponent of the power of two that is nearest to each positive size."""
    return (sizes[sizes > 0] * 2**0.5).view(np.int64) >> MANTISSA_BITS


@helper
def _root(parent: Ints, node: int) -> int:
    """The root of a node's tree. The path is halved on the way, to speed up later searches."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _join(indptr: Ints, indices: Ints, first_row: int, first_column: int, parent: Ints) -> None:
    """Merge the parts of each entry's row and column, by union-find. The lowest node is the root.

    Row i is the node `first_row + i`, and column j the node `first_column + j`.
    """
    for i in range(indptr.size - 1):
        row_root = _root(parent, first_row + i)
        for k in range(indptr[i], indptr[i + 1]):
            column_root = _root(parent, first_column + indices[k])
            parent[max(row_root, column_root)] = min(row_root, column_root)
            row_root = min(row_root, column_root)


@kernel
def _number_parts(parent: Ints) -> None:
    """Replace each node's parent by the number of its part.

    A parent comes before its children, so it already holds that number when their turn comes.
    """
    count = 0
    for node in range(parent.size):
        is_root = parent[node] == node
        parent[node] = count if is_root else parent[parent[node]]
        count += is_root
