"""Units in which an LP's or QP's entries, bounds and costs are near 1, and an origin near its data.

The units are chosen in three steps.

1. The rows and the columns of sqrt|A| are scaled in turn so that their nonzero entries have a mean
   of 1, as in the iteration of Sinkhorn and Knopp (1967). Unlike a scaling by largest entries, this
   undoes the units that the model was written in. Unlike one by geometric means, it is not misled
   by negligible entries.
2. That leaves one factor open for each independent part of the problem, since multiplying a part's
   columns and dividing its rows by one number does not change A. `length_scales` sets that number
   from the sides and bounds.
3. The objective is scaled so that its median cost is 1. A part whose costs are far from that gets
   a weight of its own.
"""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.core.result import Point
from largeopt.linalg.parts import Parts, independent_parts, median, medians
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import any_of, norm_max
from largeopt.runtime.jit import Floats
from largeopt.transforms.base import Chain
from largeopt.transforms.length_scales import (
    BalancedProblem,
    length_scales,
    separate_or_common,
    without_noise,
)
from largeopt.transforms.scaling import Scaling, Units, power_of_two
from largeopt.transforms.translation import translation
from largeopt.transforms.tuning import TUNING


def equilibrate(problem: Problem, near: Point | None = None, length_share: float = 1.0) -> Chain:
    """Move the origin and scale the problem. The scaling is the chain's last step.

    The origin moves to the point `near` of an earlier solve. Without one, it moves to the point
    within the bounds that is nearest to zero. The unit of length is `length_share` of what the data
    suggest.
    """
    origin = np.clip(0.0 if near is None else near.x, problem.lower, problem.upper)
    origin_shifts = np.abs(origin) if near is None else np.zeros(origin.size)
    chain = Chain(problem, lambda original: translation(original, origin))
    ratio = TUNING.equilibration.separate_part_ratio
    units = equilibrating_units(chain.problem, near, origin_shifts, separate_part_ratio=ratio)
    if length_share != 1.0:
        assert units.columns is not None
        rows, columns = units.rows / length_share, units.columns * length_share
        units = Units(units.objective / length_share, rows, columns, units.weights)
    return chain.then(lambda translated: Scaling(translated, units))


def equilibrating_units(
    problem: Problem, duals: Point | None, origin_shifts: Floats, separate_part_ratio: float
) -> Units:
    """The units for an LP or QP whose origin has been moved already.

    `length_scales` describes the other arguments.
    """
    data = problem.functions
    assert isinstance(data, Quadratic)
    m = problem.shape[0]
    row_scales, column_scales = _balance(data.A)

    parts = independent_parts(data.A.pattern)
    balanced = BalancedProblem(problem, row_scales, column_scales, parts)
    lengths = length_scales(balanced, duals, origin_shifts, separate_part_ratio)
    row_scales = row_scales / lengths[:m]
    column_scales = column_scales * lengths[m:]

    # Variables that Q couples may differ in length scale, but must share a weight.
    if data.Q.pattern.has_entries:
        parts = independent_parts(data.A.pattern, data.Q.pattern)
    objective_scale, weights = _objective_scales(data, column_scales, parts)
    return Units(objective_scale, row_scales, column_scales, weights)


def _objective_scales(
    data: Quadratic, column_scales: Floats, parts: Parts
) -> tuple[float, Floats | None]:
    """The factor of the objective, and the parts' weights unless all of them are 1.

    A variable's cost is the larger of the scaled objective's first and second derivative in it.
    """
    tuning = TUNING.equilibration
    curvature = np.abs(data.Q.diagonal()) * column_scales**2
    costs = without_noise(np.maximum(np.abs(data.c) * column_scales, curvature))
    median_cost = median(costs) or 1.0

    m = data.A.pattern.shape[0]
    part_costs = medians(costs, parts.of(np.s_[m:]))
    part_costs = separate_or_common(part_costs, median_cost, tuning.separate_part_ratio)
    exponents = np.rint(np.log(median_cost / part_costs) / np.log(tuning.weight_base))
    weights = tuning.weight_base**exponents
    return 1 / median_cost, weights[parts.labels] if any_of(weights != 1) else None


def _balance(A: Matrix) -> tuple[Floats, Floats]:
    """The powers of two that balance the rows and the columns of A.

    The iteration works on sqrt|A|, so its factors are the square roots of those of A.
    """
    tuning = TUNING.equilibration
    m, n = A.pattern.shape
    roots = abs(A)
    np.sqrt(roots.values, out=roots.values)
    row_factors, column_factors = np.ones(m), np.ones(n)
    row_counts, column_counts = _nonzero_counts(roots), _nonzero_counts(roots.by_columns)

    for passes in range(1, tuning.max_passes + 1):
        previous = column_factors
        row_factors = _safeguarded(row_counts / roots.times(column_factors))
        column_factors = _safeguarded(column_counts / roots.by_columns.times(row_factors))
        if passes >= tuning.min_passes:
            ratios = column_factors / previous
            if max(norm_max(ratios), norm_max(1 / ratios)) ** 2 < tuning.converged_ratio:
                break
    return power_of_two(row_factors**2), power_of_two(column_factors**2)


def _nonzero_counts(matrix: Matrix) -> Floats:
    """The number of entries in each row, without stored zeros."""
    if not matrix.pattern.border and matrix.values.all():
        return matrix.pattern.lengths.astype(float)
    return Matrix(matrix.pattern, np.sign(matrix.values)).times(np.ones(matrix.pattern.shape[1]))


def _safeguarded(factors: Floats) -> Floats:
    """Keep the factors within their limits. An empty row or column has 0 / 0, and gets 1."""
    max_scale = TUNING.equilibration.max_scale
    factors[np.isnan(factors)] = 1.0
    return factors.clip(max_scale**-0.5, max_scale**0.5, out=factors)
