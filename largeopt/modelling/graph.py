"""The expression graph, stored as parallel arrays. `Model` and the .nl reader both build one."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from largeopt.modelling.operations import CONSTANT, SUM
from largeopt.runtime.jit import INDEX, Floats, Ints

INITIAL_CAPACITY = 64


@dataclass(frozen=True)
class Graph:
    """Node k applies `op[k]` to the earlier nodes `left[k]` and, if binary, `right[k]`.

    So the nodes are in topological order. A variable's `left` is its index, and a constant's number
    is in `value`. A sum adds up `weights * operands` over the range from `left` to `right`.
    """

    op: Ints
    left: Ints
    right: Ints
    value: Floats
    operands: Ints
    weights: Floats

    @property
    def arrays(self) -> tuple[Ints, Ints, Ints, Floats, Ints, Floats]:
        """All the fields, in their order."""
        return self.op, self.left, self.right, self.value, self.operands, self.weights


def extended(
    graph: Graph, op: int, left: Ints, right: Ints, value: Floats | float = 0.0
) -> tuple[Graph, Ints]:
    """The graph with a further node for each entry of `left`, and the numbers of those nodes."""
    longer = replace(
        graph,
        op=np.append(graph.op, np.full(left.size, op, np.int8)),
        left=np.append(graph.left, left.astype(INDEX)),
        right=np.append(graph.right, right.astype(INDEX)),
        value=np.append(graph.value, np.broadcast_to(value, left.size)),
    )
    return longer, graph.op.size + np.arange(left.size)


class _GrowingColumns:
    """Parallel arrays that grow at the end. Their capacity doubles, so appending is cheap."""

    def __init__(self, *dtypes: DTypeLike) -> None:
        self._columns = [np.empty(INITIAL_CAPACITY, dtype) for dtype in dtypes]
        self.size = 0

    def append(self, count: int, *values: ArrayLike) -> int:
        """Add `count` rows, from a scalar or vector for each column. Return the first's index."""
        first = self.size
        self.size += count
        if self.size > self._columns[0].size:
            old_columns = self._columns
            self._columns = [np.empty(2 * self.size, old.dtype) for old in old_columns]
            for column, old in zip(self._columns, old_columns, strict=True):
                column[:first] = old[:first]
        for column, value in zip(self._columns, values, strict=True):
            column[first : self.size] = value
        return first

    def views(self) -> list[NDArray]:
        """The filled part of each column."""
        return [column[: self.size] for column in self._columns]


class GraphBuilder:
    """Each call adds an array of nodes, and returns their numbers in the same shape."""

    def __init__(self) -> None:
        self._nodes = _GrowingColumns(np.int8, INDEX, INDEX, np.float64)
        self._summands = _GrowingColumns(INDEX, np.float64)

    def add(
        self, op: int, left: Ints, right: Ints | None = None, value: Floats | float = 0.0
    ) -> Ints:
        """Nodes with the fields that `Graph` describes. `left` and `right` broadcast."""
        if right is not None and left.shape != right.shape:
            left, right = np.broadcast_arrays(left, right)
        right_column = 0 if right is None else right.ravel()
        first = self._nodes.append(left.size, op, left.ravel(), right_column, value)
        return np.arange(first, first + left.size, dtype=INDEX).reshape(left.shape)

    def constants(self, values: Floats) -> Ints:
        return self.add(CONSTANT, np.zeros(values.shape, INDEX), value=values.ravel())

    def sums(self, starts: Ints, operands: Ints, weights: Floats | float) -> Ints:
        """Sum k adds up `weights * operands` from `starts[k]` to `starts[k + 1]`."""
        first = self._summands.append(operands.size, operands, weights)
        return self.add(SUM, first + starts[:-1], first + starts[1:])

    def graph(self, n: int | None = None) -> Graph:
        """The graph so far, in which parameter k is the variable -1 - k.

        Given `n`, the number of true variables, it is renumbered as the variable n + k.
        """
        op, left, right, value = self._nodes.views()
        operands, weights = self._summands.views()
        if n is not None and (left < 0).any():
            left = np.where(left < 0, n - 1 - left, left).astype(INDEX)
        return Graph(op, left, right, value, operands, weights)
