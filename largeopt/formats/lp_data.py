"""What has been read of an LP file, and the problem that it makes in the end."""

from dataclasses import dataclass, field

import numpy as np

from largeopt.core.arrays import with_infinities
from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, assemble
from largeopt.formats.quadratic_rows import Products, with_products
from largeopt.linalg.sparse import Matrix, summed
from largeopt.runtime.jit import Floats

# An entry is a row, a column and a value. Repeated entries are summed.
Entry = tuple[int, int, float]
OBJECTIVE_ROW = -1


@dataclass
class Variables:
    """The variables, numbered as they first appear. Their bounds are 0 and infinity by default."""

    index: dict[str, int] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)

    def bounds(self) -> tuple[Floats, Floats]:
        lower = np.zeros(len(self.index))
        upper = np.full(len(self.index), np.inf)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        return lower, upper


@dataclass
class LpData:
    """The parts of a problem that the sections of a file add to.

    `linear` holds the entries of A, and those of c in `OBJECTIVE_ROW`. `quadratic` holds the upper
    half of Q, and `products` the rows' quadratic terms, as in `Products`. `labels` gives the index
    of each row that the file names.
    """

    variables: Variables = field(default_factory=Variables)
    linear: list[Entry] = field(default_factory=list)
    quadratic: list[Entry] = field(default_factory=list)
    products: list[tuple[int, int, int, float]] = field(default_factory=list)
    row_bounds: list[tuple[float, float]] = field(default_factory=list)
    labels: dict[str, int] = field(default_factory=dict)
    offset: float = 0.0
    maximize: bool = False

    def problem(self) -> Problem:
        m, n = len(self.row_bounds), len(self.variables.index)
        row, column, value = np.array(self.linear, float).reshape(-1, 3).T.copy()
        is_cost = row == OBJECTIVE_ROW
        c = summed(column[is_cost], value[is_cost], n)
        A = Matrix.of_entries((m, n), row[~is_cost], column[~is_cost], value[~is_cost])
        row, column, value = np.array(self.quadratic, float).reshape(-1, 3).T.copy()
        Q = Matrix.of_entries((n, n), row, column, value)
        lower, upper = self.variables.bounds()
        row_lower, row_upper = np.array(self.row_bounds, float).reshape(-1, 2).T.copy()
        problem = assemble(
            Quadratic(Q.without_zeros(), c, A.without_zeros(), self.offset),
            with_infinities(lower),
            with_infinities(upper),
            with_infinities(row_lower),
            with_infinities(row_upper),
            maximize=self.maximize,
            variable_names=list(self.variables.index),
            row_names=self._row_names(),
            integers=np.array(sorted(self.variables.integers), int),
        )
        products = np.array(self.products, float).reshape(-1, 4).T
        row, i, j = products[:3].astype(int)
        return with_products(problem, Products(row, i, j, products[3]))

    def _row_names(self) -> list[str]:
        names = {row: label for label, row in self.labels.items()}
        return [names.get(row) or self._default_name(row) for row in range(len(self.row_bounds))]

    def _default_name(self, row: int) -> str:
        """Name a row that has no label, without taking another row's."""
        name = f"row[{row}]"
        while name in self.labels:
            name += "_"
        return name
