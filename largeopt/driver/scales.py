"""The reference scale of each row, variable and multiplier, against which its error is judged.

A scale changes with the units of what it measures. It does not grow with a distant origin, a loose
bound or another part of the problem. With the reference point o, the objective's gradient g, the
Jacobian J and the Hessian H, the main formulas are

    distance           = |c(o) - the nearer bound|
    range              = min(upper - lower, max(min(|x - o|, |x|), implied(distance, |J|)))
    variable scale  s  = min(1, range)
    row scale          = min(distance, |J| s)
    cost scale         = min(|g(o)|, |g| + |H| s)
    multiplier scale   = max(|y|, implied(cost scale, |J|'))
    stationarity scale = min(|g(o)|, |g| + |H| s + |J|' multiplier scale)

The variable scale s is the half-width of a box around x, across which the other scales are taken.
A row's *datum* is its distance, and a variable's datum is its entry of |g(o)|. A datum of zero says
nothing about a scale, and is left out of each minimum. `Reference` defines `implied`.

docs/results.md states the same rule for users, and docs/examples/residuals.py recomputes it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from largeopt.driver.magnitudes import capped_by, finite_or_zero, positive_or
from largeopt.driver.probing import CurvatureEffects, PointDerivatives
from largeopt.driver.reference import Reference
from largeopt.driver.tuning import TUNING
from largeopt.linalg.vectors import all_of, any_of, dot, length, norm_max, order_statistic, smallest
from largeopt.runtime.jit import ROUNDING, Floats


@dataclass(frozen=True)
class Scale:
    """What is needed to judge the errors in a vector of sums, such as the rows.

    `value` is the scale of each sum, and `term_magnitudes` the total magnitude of what it adds up.
    The allowance for rounding in those terms is at most `max_rounding`.
    """

    value: Floats
    term_magnitudes: Floats
    max_rounding: Floats

    def rounding_allowance(self, rounding_error: Floats) -> Floats:
        """The part of an estimated rounding error that is not held against a point."""
        return np.fmin(rounding_error, self.max_rounding)


@dataclass(frozen=True)
class Scales:
    """All reference scales at one point.

    `stationarity` is for the entries of g - J'y - z, and `multipliers` for those of y. `ranges`
    says how far each variable can be expected to move, and unlike its scale may exceed 1.
    """

    variables: Scale
    rows: Scale
    stationarity: Scale
    multipliers: Floats
    ranges: Floats
    objective: float


class _Neighbourhood(NamedTuple):
    """The box around x that the scales describe, and the effects of curvature across it.

    Its `half_widths` are the variables' scales, and zero for fixed variables.
    """

    ranges: Floats
    half_widths: Floats
    curvature: CurvatureEffects


class _Costs(NamedTuple):
    """The scales of the objective's gradient, and what stands in where those vanish.

    A variable's contribution to the objective is its cost scale times its half-width. `floors` are
    the least cost scales, at which a contribution is a small share of the largest.
    """

    scales: Floats
    floors: Floats
    largest_contribution: float
    typical_contribution: float


def scales_at(reference: Reference, local: PointDerivatives) -> Scales:
    """Derive the primal scales from the rows' data, and then the dual ones from the objective's."""
    abs_x = np.abs(local.x)
    moved = np.abs(local.x - reference.point)

    row_terms = finite_or_zero(local.abs_J.times(abs_x))
    distances = _row_distances(reference, local, moved, row_terms)
    implied = _implied_ranges(reference, local, moved, distances)
    box = _neighbourhood(reference, local, moved, implied)
    max_rounding = TUNING.scales.max_rounding_share * positive_or(box.ranges, 1.0)
    variables = Scale(positive_or(box.half_widths, 1.0), abs_x, max_rounding)
    rows = _row_scale(local, box, distances, row_terms, np.fmin(implied, reference.bound_widths))

    if not reference.is_lp_or_qp:
        box = _narrowed_to_settled_variables(reference, local, box)
    box = box._replace(ranges=positive_or(box.ranges, 1.0))
    terms = _stationarity_terms(reference, local, box)
    reference_gradient = _zeroed_or_floored(reference, reference.data.gradient, 0.0, terms)
    costs = _cost_scales(reference, local, box, reference_gradient)
    implied_multipliers = positive_or(
        reference.implied_by_costs(costs.scales, local.abs_J),
        costs.typical_contribution / rows.value,
    )
    multipliers = np.maximum(implied_multipliers, np.abs(local.y))
    stationarity = Scale(
        value=_stationarity_scale(local, box, costs, reference_gradient, multipliers),
        term_magnitudes=terms,
        max_rounding=_max_stationarity_rounding(reference, local, box, costs, implied_multipliers),
    )

    objective = _objective_scale(local, box, costs, moved, rows)
    return Scales(variables, rows, stationarity, multipliers, box.ranges, objective)


def _min_data_share(reference: Reference) -> float:
    """Only the data of a nonlinear problem depend on a start, which may be nearly a solution."""
    return 0.0 if reference.is_lp_or_qp else TUNING.scales.min_data_share


def _zeroed_or_floored(
    reference: Reference, data: Floats, negligible: Floats | float, terms: Floats
) -> Floats:
    """Set negligible data to zero, and raise the others to a least share of the terms."""
    return np.where(data > negligible, np.maximum(data, _min_data_share(reference) * terms), 0.0)


def _row_distances(
    reference: Reference, local: PointDerivatives, moved: Floats, row_terms: Floats
) -> Floats:
    """Each row's datum: its distance from its nearer bound at the reference point."""
    coefficients = local.abs_J.times(reference.unfixed.astype(float))
    negligible = TUNING.scales.negligible_distance * min(1.0, norm_max(moved)) * coefficients
    distances = _zeroed_or_floored(reference, reference.data.distances, negligible, row_terms)
    if reference.is_lp_or_qp:
        return distances
    # The start may be far larger than the solution, so a row with a nonzero bound is held to the
    # magnitudes at the current point.
    bounds = reference.row_bound_magnitudes
    return capped_by(distances, (bounds + row_terms) * (bounds > negligible))


def _implied_ranges(
    reference: Reference, local: PointDerivatives, moved: Floats, distances: Floats
) -> Floats:
    """How far the rows' data suggest that each variable has to move.

    A variable that no data reach takes the least range of the others, or the largest move from the
    reference point if that is more. Without any data, all ranges are 1.
    """
    implied = reference.implied_by_rows(distances, local.abs_J, reference.unfixed)
    if not all_of(implied):
        least = smallest(implied[implied > 0])
        implied[implied == 0] = max(least, norm_max(moved)) if least < np.inf else 1.0
    return implied


def _neighbourhood(
    reference: Reference, local: PointDerivatives, moved: Floats, implied: Floats
) -> _Neighbourhood:
    """A variable's range is the larger of its actual and its implied move, within its bounds."""
    abs_x = np.abs(local.x)
    displacement = np.minimum(moved, abs_x)  # It counts from o or from zero, whichever is nearer.
    ranges = np.maximum(np.maximum(displacement, implied), _min_data_share(reference) * abs_x)
    ranges = np.minimum(reference.bound_widths, ranges)
    half_widths = np.minimum(1.0, ranges)
    curvature = reference.probe.effects(local, half_widths, TUNING.scales.probe_share)
    return _Neighbourhood(ranges, half_widths, curvature)


def _row_scale(
    local: PointDerivatives, box: _Neighbourhood, distances: Floats, terms: Floats, implied: Floats
) -> Scale:
    """A row's scale is its change across the neighbourhood, and at most its distance."""
    changes = finite_or_zero(local.abs_J.times(box.half_widths) + box.curvature.rows)
    changes = positive_or(changes, positive_or(terms, 1.0))  # No variable may move the row at all.
    largest_datum = np.maximum(np.maximum(changes, distances), local.abs_J.times(implied))
    max_rounding = TUNING.scales.max_rounding_share * largest_datum
    return Scale(capped_by(changes, distances), terms, max_rounding)


def _narrowed_to_settled_variables(
    reference: Reference, local: PointDerivatives, box: _Neighbourhood
) -> _Neighbourhood:
    """Let a variable that has settled far below its scale move only by its own value.

    Such a variable is small rather than zero. Across the wider box, curvature would inflate the
    scale of its gradient, and its leading digits would go unchecked.
    """
    share = TUNING.scales.settled_share
    abs_x = np.abs(local.x)
    gradient = np.abs(local.gradient - local.J.transpose_times(local.y))
    # The Newton step along one variable is about gradient * half-width / (the gradient's change).
    is_stationary = gradient * box.half_widths < share * box.curvature.lagrangian_gradient * abs_x
    has_settled = (abs_x < share * box.half_widths) & is_stationary
    if not any_of(has_settled):
        return box
    half_widths = np.where(has_settled, abs_x, box.half_widths)
    curvature = reference.probe.effects(local, half_widths, TUNING.scales.probe_share)
    is_confirmed = has_settled & (gradient < share * curvature.lagrangian_gradient)
    return _Neighbourhood(np.where(is_confirmed, abs_x, box.ranges), half_widths, curvature)


def _stationarity_terms(
    reference: Reference, local: PointDerivatives, box: _Neighbourhood
) -> Floats:
    """The terms |g| + |J|'|y| + |H||x|. The last is how rounding in x reaches the gradient."""
    abs_x = np.abs(local.x)
    half_widths = abs_x if reference.is_lp_or_qp else np.maximum(abs_x, box.half_widths)
    terms = np.abs(local.gradient) + finite_or_zero(local.abs_J.transpose_times(np.abs(local.y)))
    return terms + reference.probe.effects(local, half_widths, ROUNDING).lagrangian_gradient


def _cost_scales(
    reference: Reference, local: PointDerivatives, box: _Neighbourhood, reference_gradient: Floats
) -> _Costs:
    """A cost scale is the objective's gradient across the neighbourhood, and at most its datum."""
    nearby_gradient = np.abs(local.gradient) + box.curvature.objective_gradient
    scales = capped_by(nearby_gradient, reference_gradient) * reference.unfixed
    contributions = scales * box.half_widths
    initial_contribution = (
        0.0 if reference.is_lp_or_qp else norm_max(reference.data.gradient * box.half_widths)
    )
    largest_contribution = max(
        norm_max(contributions), min(initial_contribution, TUNING.scales.max_initial_contribution)
    )
    floors = TUNING.scales.min_contribution_share * largest_contribution / box.ranges
    floors = np.minimum(floors, TUNING.residuals.max_dual_scale)
    return _Costs(
        scales=np.where(scales > 0, np.maximum(scales, floors), 0.0),
        floors=floors,
        largest_contribution=largest_contribution,
        typical_contribution=_lower_quartile(contributions[contributions > 0]),
    )


def _nearby_lagrangian_gradient(
    local: PointDerivatives, box: _Neighbourhood, multipliers: Floats
) -> Floats:
    """The magnitude |g| + |H| s + |J|' multipliers."""
    nearby_gradient = np.abs(local.gradient) + box.curvature.lagrangian_gradient
    return nearby_gradient + local.abs_J.transpose_times(multipliers)


def _stationarity_scale(
    local: PointDerivatives,
    box: _Neighbourhood,
    costs: _Costs,
    reference_gradient: Floats,
    multipliers: Floats,
) -> Floats:
    """Like the cost scale, with the rows' part. A variable that has neither gets a typical cost."""
    nearby = _nearby_lagrangian_gradient(local, box, multipliers)
    scales = finite_or_zero(capped_by(nearby, reference_gradient))
    return np.where(
        scales > 0, np.maximum(scales, costs.floors), costs.typical_contribution / box.ranges
    )


def _max_stationarity_rounding(
    reference: Reference,
    local: PointDerivatives,
    box: _Neighbourhood,
    costs: _Costs,
    implied_multipliers: Floats,
) -> Floats:
    """The largest rounding allowance for each entry of g - J'y - z.

    It uses the implied multipliers instead of y, so that huge multipliers that cancel cannot
    excuse a large residual. Likewise it uses g(o) as it is, not raised to a share of the terms.
    Beside a pole those are huge, and would lift the very cap that is meant to hold them.
    """
    nearby = _nearby_lagrangian_gradient(local, box, implied_multipliers)
    largest_cost = (costs.largest_contribution or 1.0) / box.ranges
    largest_datum = np.maximum(np.maximum(nearby, reference.data.gradient), largest_cost)
    return TUNING.scales.max_rounding_share * largest_datum


def _objective_scale(
    local: PointDerivatives, box: _Neighbourhood, costs: _Costs, moved: Floats, rows: Scale
) -> float:
    """What the variables' moves and the rows' scales are worth in the objective."""
    moves = np.maximum(moved, TUNING.scales.min_move_share * box.half_widths)
    return dot(costs.scales, moves) + dot(abs(local.y), rows.value) or costs.typical_contribution


def _lower_quartile(values: Floats) -> float:
    """It is 1 if there are no values."""
    count = length(values)
    return order_statistic(values, count // 4) if count else 1.0
