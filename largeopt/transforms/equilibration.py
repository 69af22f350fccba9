"""Scales that bring an LP's or QP's entries, bounds and costs near 1.

Rows and columns of sqrt|A| are brought in turn to a mean of 1, as in Sinkhorn and Knopp's
iteration. Unlike a scaling by largest entries, that undoes the units the model was written in.
Unlike one by geometric means, it is not misled by negligible entries.
"""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.jit import Floats
from largeopt.core.problem import Problem
from largeopt.core.vectors import norm_max
from largeopt.transforms.scaling import Scaling, power_of_two

PASSES = 8
LARGEST_SCALE = 1e8
NOISE = 1e-11  # of 1 and of the largest magnitude: what rounding left of a zero


def equilibrate(problem: Problem) -> Scaling:
    data = problem.functions
    assert isinstance(data, Quadratic)
    (m, n), sizes = problem.shape, abs(data.A)
    np.sqrt(sizes.values, out=sizes.values)
    widths, heights = sizes.pattern.lengths, np.bincount(sizes.pattern.indices, minlength=n)
    rows, columns = np.ones(m), np.ones(n)
    for _ in range(PASSES):
        rows = _limited(widths / sizes.times(columns))
        columns = _limited(heights / sizes.transpose_times(rows))
    rows, columns = power_of_two(rows**2), power_of_two(columns**2)

    sides = np.concatenate([problem.row_lower * rows, problem.row_upper * rows])
    limits = np.concatenate([problem.lower / columns, problem.upper / columns])
    primal = _typical(np.concatenate([sides, limits]))
    rows, columns = rows / primal, columns * primal
    curvature = data.Q.scaled(columns, columns).row_maxima()
    objective = 1 / _typical(np.maximum(np.abs(data.c) * columns, curvature))
    return Scaling(problem, objective, rows, columns)


def _limited(scales: Floats) -> Floats:
    """An empty row or column keeps its scale."""
    scales[np.isnan(scales)] = 1.0
    return np.minimum(np.maximum(scales, LARGEST_SCALE**-0.5), LARGEST_SCALE**0.5)


def _typical(values: Floats) -> float:
    """A power of two near the middle of the magnitudes that are neither noise nor infinite."""
    sizes = np.abs(values[np.isfinite(values)])
    sizes = sizes[sizes > NOISE * min(1.0, norm_max(sizes))]
    if not sizes.size:
        return 1.0
    middle = np.partition(sizes, sizes.size // 2)[sizes.size // 2]
    return float(power_of_two(middle.clip(1e-15, 1e15)))
