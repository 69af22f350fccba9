"""The rows and columns of a matrix in which several ranks have entries.

Each rank holds the entries of its own blocks, as an ordinary sparse matrix. Shared variables and
linking rows are the *border*, and have a column or a row on every rank. Their true values are the
root's. On any other rank they are *ghosts*, which the methods see as a free variable that enters
nothing, or as an empty row without bounds. So ghosts stay at zero, and add nothing to a sum.

The entries that a rank stores in a ghost's row or column belong to the root's. So a product first
fills in the root's values, and afterwards hands over what it has found for the border.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from largeopt.runtime.jit import Floats, Ints, Mask
from largeopt.runtime.team import current_team


class Border(NamedTuple):
    """The positions of the border among the rows and the columns. All ranks have as many."""

    rows: Ints
    columns: Ints

    def transposed(self) -> "Border":
        return Border(self.columns, self.rows)

    def restricted(self, rows: Mask, columns: Mask) -> "Border":
        """The border of a submatrix. All ranks must keep the same part of it."""
        return Border(_renumbered(self.rows, rows), _renumbered(self.columns, columns))

    def of_variables(self) -> "Border":
        """The border of a Hessian, if this is that of the Jacobian."""
        return Border(self.columns, self.columns)


def filled(vector: NDArray, border: Ints) -> NDArray:
    """The vector with the root's values in place of its ghosts."""
    team = current_team()
    if team.size == 1 or not border.size:
        return vector
    values = team.broadcast(vector[border].astype(float))
    if team.rank:
        vector = vector.copy()
        vector[border] = values
    return vector


def hand_over(vector: Floats, border: Ints, *, maximum: bool = False) -> None:
    """Add each ghost to the root's entry, or let it raise that entry, and set it to zero."""
    team = current_team()
    if team.size > 1 and border.size:
        vector[border] = team.reduced(vector[border], maximum=maximum)


def without_ghosts(vector: Floats, border: Ints) -> Floats:
    """The vector with zeros in place of its ghosts."""
    if current_team().rank and border.size:
        vector = vector.copy()
        vector[border] = 0.0
    return vector


def _renumbered(positions: Ints, kept: Mask) -> Ints:
    return np.cumsum(kept)[positions[kept[positions]]] - 1
