"""How far from the origin the solution of an LP or QP is likely to lie, in each independent part.

This length becomes the unit of the part's variables and rows. It is the median distance from the
origin to the part's sides and bounds, after those that say nothing about the scale are left out.
A part without such data is judged by its objective.

In all arrays of this module, a zero stands for a missing datum, and `medians` ignores it.
"""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.core.result import Point
from largeopt.linalg.border import without_ghosts
from largeopt.linalg.parts import Parts, median, medians
from largeopt.linalg.vectors import any_of, largest
from largeopt.runtime.jit import Floats
from largeopt.transforms.tuning import TUNING


class BalancedProblem:
    """The data of an LP or QP in the units that balance its matrix.

    `parts`, `scales`, `lower` and `upper` have an entry for each row and then for each variable.
    """

    def __init__(
        self, problem: Problem, row_scales: Floats, column_scales: Floats, parts: Parts
    ) -> None:
        data = problem.functions
        assert isinstance(data, Quadratic)
        self.m = row_scales.size
        self.column_scales = column_scales
        self.parts = parts
        self.row_parts, self.variable_parts = parts.of(np.s_[: self.m]), parts.of(np.s_[self.m :])
        self.scales = np.append(row_scales, 1 / column_scales)
        self.lower = np.append(problem.row_lower, problem.lower) * self.scales
        self.upper = np.append(problem.row_upper, problem.upper) * self.scales
        self.costs = np.abs(data.c) * column_scales
        # This is the distance to the objective's minimum along each variable, if it has one.
        self.newton_steps = without_noise(self.costs / np.abs(data.Q.diagonal()) / column_scales**2)


def length_scales(
    problem: BalancedProblem, duals: Point | None, origin_shifts: Floats, separate_part_ratio: float
) -> Floats:
    """The length scale of the part of each row, and then of each variable.

    `duals` are those of an earlier solve, if the origin is at its last point. `origin_shifts` are
    the magnitudes of the bounds that the origin was moved onto, and zero for other variables. A
    part shares the whole problem's length unless they differ by more than `separate_part_ratio`.
    """
    m, labels = problem.m, problem.parts.labels
    # The first row holds the distances to the lower limits, and the second those to the upper ones.
    distances = without_noise(np.abs([problem.lower, problem.upper]))
    if duals is None:
        newton_lengths = medians(problem.newton_steps, problem.variable_parts)
    else:
        # Near a solution the gradient is balanced by the duals, and predicts no step.
        newton_lengths = np.zeros(problem.parts.total)
        _ignore_active_limits(problem, duals, distances)
    reference_lengths = _reference_lengths(problem, distances, newton_lengths)

    # A bound that the origin was moved onto is now at zero. Its old distance counts as a datum.
    shifts = origin_shifts / problem.column_scales
    distances[0, m:] += shifts * (problem.lower[m:] == 0)
    distances[1, m:] += shifts * (problem.upper[m:] == 0)
    distances[distances > TUNING.equilibration.far_bound_ratio * reference_lengths[labels]] = 0.0

    lengths = medians(distances, problem.parts)
    lengths = np.where(lengths > 0, lengths, newton_lengths)
    common_length = median(distances if any_of(distances) else _once_each(lengths, problem)) or 1.0
    lengths = _fill_in_from_costs(problem, lengths, common_length)
    return separate_or_common(lengths, common_length, separate_part_ratio)[labels]


def _once_each(lengths: Floats, problem: BalancedProblem) -> Floats:
    """The lengths of the parts, with those that several ranks have left to the root."""
    return without_ghosts(lengths, np.arange(problem.parts.spread))


def _ignore_active_limits(problem: BalancedProblem, duals: Point, distances: Floats) -> None:
    """Zero the distance to the nearer limit of each active constraint, unless no other is left."""
    scaled_duals = np.abs(np.append(duals.y, duals.z)) / problem.scales
    threshold = TUNING.equilibration.active_dual_share * median(problem.costs)
    is_nearer_limit = distances == np.minimum(abs(problem.lower), abs(problem.upper))
    active = (scaled_duals > threshold) & is_nearer_limit
    if any_of(distances[~active]):
        distances[active] = 0.0


def _reference_lengths(
    problem: BalancedProblem, distances: Floats, newton_lengths: Floats
) -> Floats:
    """A low estimate of each part's length, against which the far limits are recognized.

    Bounds that only stand for "large" may outnumber the real data, and so decide a joint median.
    This is therefore the smaller of the sides' median and the bounds' median. In a part whose rows
    give no datum, the Newton steps take the place of the sides.
    """
    m = problem.m
    side_lengths = medians(distances[:, :m], problem.row_parts)
    bound_lengths = medians(distances[:, m:], problem.variable_parts)
    candidates = np.array([np.where(side_lengths > 0, side_lengths, newton_lengths), bound_lengths])
    smallest = np.where(candidates > 0, candidates, np.inf).min(axis=0)
    return np.where(smallest < np.inf, smallest, 0.0)


def _fill_in_from_costs(problem: BalancedProblem, lengths: Floats, common_length: float) -> Floats:
    """Give each part that has no length yet the one at which its costs match the other parts'."""
    part_costs = medians(problem.costs, problem.variable_parts)
    known_lengths = lengths[problem.variable_parts.labels]
    scaled_costs = problem.costs * (known_lengths if any_of(known_lengths) else common_length)
    median_cost = median(scaled_costs)
    return np.where((lengths == 0) & (part_costs > 0), median_cost / part_costs, lengths)


def separate_or_common(values: Floats, common: float, ratio: float) -> Floats:
    """Keep the values that differ from `common` by more than `ratio`, and use it for the others."""
    far_above = values > ratio * common
    far_below = (values > 0) & (ratio * values < common)
    return np.where(far_above | far_below, values, common)


def without_noise(magnitudes: Floats) -> Floats:
    """Zero the magnitudes that are not finite, or so small that they must be rounding errors."""
    magnitudes = np.where(magnitudes < np.inf, magnitudes, 0.0)
    threshold = TUNING.equilibration.noise_ratio * min(1.0, largest(magnitudes, 0.0))
    return np.where(magnitudes > threshold, magnitudes, 0.0)
