"""Second-order finite differences that stay within the bounds."""

from collections.abc import Callable

import numpy as np

from largeopt.core.jit import EPSILON, INDEX, Floats, Ints, kernel
from largeopt.core.sparse import Matrix, Pattern, bucket_sort

STEP = EPSILON ** (1 / 3)  # relative; it balances truncation against rounding
NOISE = 8 * EPSILON / STEP  # of a derivative, relative to the function's value


class Colouring:
    """Groups of columns that share no row, so that one difference gives them all."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, columns, n = pattern, pattern.transposed[0], pattern.shape[1]
        colour = np.full(n, -1, INDEX)
        lists = (pattern.indptr, pattern.indices, columns.indptr, columns.indices)
        _colour_greedily(*lists, np.full(n + 1, -1, INDEX), colour)
        entries = np.arange(pattern.size, dtype=INDEX)
        starts, order = bucket_sort(colour[pattern.indices], entries, colour.max(initial=0) + 1)
        self.groups = [group for group in np.split(order, starts[1:-1]) if group.size]


def jacobian_by_differences(
    function: Callable[[Floats], Floats],
    x: Floats,
    lower: Floats,
    upper: Floats,
    colouring: Colouring | None = None,
    stretch: float = 1.0,
) -> Matrix:
    """Central where there is room, and else from two points on the roomier side."""
    step, below, above = stretch * STEP * np.maximum(1.0, np.abs(x)), x - lower, upper - x
    central = np.minimum(below, above) >= step
    aside = np.where(above >= below, 1.0, -1.0) * np.minimum(step, np.maximum(below, above) / 2)
    near = (x + np.where(central, step, aside)).clip(lower, upper)
    far = (x + np.where(central, -step, 2 * aside)).clip(lower, upper)
    a, b = near - x, far - x
    movable = (a != 0) & (b != a)
    divisor = np.where(movable, a * b * (b - a), np.inf)  # a fixed variable gets zeros
    near_weight, far_weight, centre = b * b / divisor, -a * a / divisor, function(x)

    def changes(columns: Ints | int) -> tuple[Floats, Floats]:
        first, second = x.copy(), x.copy()
        first[columns], second[columns] = near[columns], far[columns]
        return function(first) - centre, function(second) - centre

    if colouring is not None:
        pattern, values = colouring.pattern, np.zeros(colouring.pattern.size)
        for entries in colouring.groups:
            i, j = pattern.rows[entries], pattern.indices[entries]
            first, second = changes(j)
            values[entries] = near_weight[j] * first[i] + far_weight[j] * second[i]
        return Matrix(pattern, values)

    found: list[tuple[Ints, Ints, Floats]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for column in np.flatnonzero(movable):
        first, second = changes(int(column))
        slopes = near_weight[column] * first + far_weight[column] * second
        rows = np.flatnonzero(slopes)
        found.append((rows, np.full(rows.size, column), slopes[rows]))
    return Matrix.of_entries((centre.size, x.size), *map(np.concatenate, zip(*found, strict=True)))


@kernel
def _colour_greedily(
    row_start: Ints,
    row_columns: Ints,
    column_start: Ints,
    column_rows: Ints,
    taken: Ints,
    colour: Ints,
) -> None:
    for j in range(colour.size):
        for k in range(column_start[j], column_start[j + 1]):
            for q in range(row_start[column_rows[k]], row_start[column_rows[k] + 1]):
                taken[colour[row_columns[q]]] = j  # -1 lands on the spare last entry
        colour[j] = 0
        while taken[colour[j]] == j:
            colour[j] += 1
