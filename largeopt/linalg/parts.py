"""The independent parts of a problem, and the median size within each part.

A part is a connected component of the graph that joins each row to its variables, and two variables
that share an entry of Q. Parts do not affect each other, so each can have units of its own.
"""

import numpy as np

from largeopt.linalg.sparse import Pattern
from largeopt.runtime.jit import INDEX, Floats, Ints, helper, kernel
from largeopt.runtime.team import current_team

# The layout of an IEEE double.
EXPONENT_COUNT = 2048
EXPONENT_BIAS = 1023
MANTISSA_BITS = 52


def independent_parts(A: Pattern, Q: Pattern | None = None) -> Ints:
    """The number of the part that each row of A and then each column lies in, counted from 0."""
    m, n = A.shape
    if A.border:  # No rank sees the whole graph, so blocks count as one part.
        return np.zeros(m + n, INDEX)
    parent = np.arange(m + n, dtype=INDEX)
    _join(A.indptr, A.indices, 0, m, parent)
    if Q is not None:
        _join(Q.indptr, Q.indices, m, m, parent)
    _number_parts(parent)
    return parent


def medians(sizes: Floats, parts: Ints | None = None, count: int = 1) -> Floats:
    """For each part, a power of two near the median of its positive sizes, or 0 if it has none.

    `parts` gives the part of each size, out of `count` parts. Without it, all are in one.
    """
    is_positive = sizes > 0
    # After the factor sqrt(2), the exponent's bits are those of the nearest power of two.
    exponents = (sizes[is_positive] * 2**0.5).view(np.int64) >> MANTISSA_BITS
    if parts is None or count == 1:
        # A histogram is all that has to pass between ranks.
        histogram = np.bincount(exponents, minlength=EXPONENT_COUNT).astype(float)
        team = current_team()
        totals = team.broadcast(team.reduced(histogram)).cumsum()
        middle = np.searchsorted(totals, [totals[-1] // 2], "right")
        return np.exp2(middle - EXPONENT_BIAS) if totals[-1] else np.zeros(1)
    if not exponents.size:
        return np.zeros(count)

    # One sort of combined keys orders the sizes by part, and within each part by exponent.
    part_of_size = parts[is_positive].astype(np.int64)
    keys = exponents + EXPONENT_COUNT * part_of_size
    keys.sort()
    member_counts = np.bincount(part_of_size, minlength=count)
    middles = member_counts.cumsum() - (member_counts + 1) // 2
    median_exponents = keys.take(middles, mode="clip") % EXPONENT_COUNT
    return np.where(member_counts > 0, np.exp2(median_exponents - EXPONENT_BIAS), 0.0)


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
