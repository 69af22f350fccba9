"""The blocks of one rank, as the functions of one problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from largeopt.core.functions import Functions, Quadratic
from largeopt.linalg.border import Border, filled, hand_over
from largeopt.linalg.sparse import Matrix, Pattern, scatter_add
from largeopt.runtime.errors import ProblemError
from largeopt.runtime.jit import INDEX, Floats, Ints
from largeopt.runtime.team import alone, current_team


class PlacedBlock(NamedTuple):
    """A block's functions, and the places of its rows and variables among those of the rank."""

    functions: Functions
    rows: Ints
    columns: Ints


class _Stacker:
    """Adds up one matrix of each block. It keeps its pattern for as long as they keep theirs.

    An entry in both a row and a column of the border is summed on the root. Otherwise its
    magnitude, and with that the scaling, would depend on how the blocks are divided.
    """

    def __init__(
        self, shape: tuple[int, int], border: Border, places: Sequence[tuple[Ints, Ints]]
    ) -> None:
        self._shape = shape
        self._border = border
        self._places = places
        self._sources: list[Pattern] | None = None

    def stacked(self, matrices: Sequence[Matrix]) -> Matrix:
        sources = [matrix.pattern for matrix in matrices]
        if current_team().max(sources != self._sources):
            self._analyze(sources)
        values = np.zeros(self._pattern.size)
        for matrix, slots in zip(matrices, self._slots, strict=True):
            scatter_add(slots, matrix.values, 1.0, values)
        hand_over(values, self._corner)
        return Matrix(self._pattern, values)

    def _analyze(self, sources: list[Pattern]) -> None:
        all_rows, all_columns = [np.zeros(0, INDEX)], [np.zeros(0, INDEX)]
        for pattern, (rows, columns) in zip(sources, self._places, strict=True):
            all_rows.append(rows.repeat(np.diff(pattern.indptr)))
            all_columns.append(columns[pattern.indices])
        rows, columns = np.concatenate(all_rows), np.concatenate(all_columns)
        del all_rows, all_columns
        # The border comes first, and all ranks get a slot for each entry that any has there.
        in_corner = (rows < self._border.rows.size) & (columns < self._border.columns.size)
        own = np.unique([rows[in_corner], columns[in_corner]], axis=1)
        corner = np.unique(np.hstack(current_team().objects(own)), axis=1)
        self._pattern, slots = Pattern.of_entries(
            self._shape, np.append(rows, corner[0]), np.append(columns, corner[1]), self._border
        )
        ends = np.cumsum([pattern.size for pattern in sources], dtype=int)
        *self._slots, self._corner = np.split(slots, ends)
        self._sources = sources


class BlockFunctions:
    """`Functions` of this rank's variables, whose objective is the sum over all ranks."""

    def __init__(self, blocks: list[PlacedBlock], shape: tuple[int, int], border: Border) -> None:
        self._blocks = blocks
        self._m, self._n = shape
        self._border = border
        self._jacobians = _Stacker(shape, border, [(each.rows, each.columns) for each in blocks])
        self._hessians = _Stacker(
            (self._n, self._n), border.of_variables(), [(each.columns,) * 2 for each in blocks]
        )

    def values(self, x: Floats) -> tuple[float, Floats]:
        x, objective, constraints = filled(x, self._border.columns), 0.0, np.zeros(self._m)
        with alone():
            for functions, rows, columns in self._blocks:
                own_objective, own_constraints = functions.values(x.take(columns))
                objective += own_objective
                scatter_add(rows, own_constraints, 1.0, constraints)
        hand_over(constraints, self._border.rows)
        return float(current_team().sum(objective)), constraints

    def derivatives(self, x: Floats) -> tuple[Floats, Matrix]:
        x, gradient, jacobians = filled(x, self._border.columns), np.zeros(self._n), []
        with alone():
            for functions, _, columns in self._blocks:
                own_gradient, jacobian = functions.derivatives(x.take(columns))
                scatter_add(columns, own_gradient, 1.0, gradient)
                jacobians.append(jacobian)
        hand_over(gradient, self._border.columns)
        return gradient, self._jacobians.stacked(jacobians)

    def hessian(self, x: Floats, weights: Floats, objective_weight: float) -> Matrix:
        x, weights = filled(x, self._border.columns), filled(weights, self._border.rows)
        hessians = []
        with alone():
            for functions, rows, columns in self._blocks:
                hessian = functions.hessian(x.take(columns), weights.take(rows), objective_weight)
                # A Hessian with more rows than variables has a dense term of low rank.
                if hessian.pattern.shape[0] > columns.size:
                    raise ProblemError(
                        "a block has a function of a very long sum: "
                        "give the sum a variable and a row of its own"
                    )
                hessians.append(hessian)
        return self._hessians.stacked(hessians)

    def narrowed(self) -> Functions:
        """The matrices of an LP or QP, if that is what all blocks are. Otherwise this object."""
        team, blocks = current_team(), [block.functions for block in self._blocks]
        quadratics = [each for each in blocks if isinstance(each, Quadratic)]
        if team.max(len(quadratics) < len(blocks)):
            return self
        origin = np.zeros(self._n)
        c, A = self.derivatives(origin)
        Q = self.hessian(origin, np.zeros(self._m), 1.0)
        offset = float(team.sum(sum(each.offset for each in quadratics)))
        is_written = team.max(any(each.written for each in quadratics))
        return Quadratic(Q, c, A, offset, self if is_written else None)
