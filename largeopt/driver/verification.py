"""The residuals of a point in the first-order optimality conditions of the user's own problem.

These are the KKT conditions of Nocedal and Wright (2006), section 12.3, for two-sided constraints:

    primal            row_lower <= c(x) <= row_upper
    dual              g - J'y - z = 0
    complementarity   each multiplier times its slack is zero, and so is the duality gap

Each entry passes if its error is at most `tol * scale + rounding`, with its own reference scale and
its own allowance for rounding. Its relative error is `error / (scale + rounding / tol)`, which is
at most tol just then. A residual is the largest relative error of its kind. docs/results.md states
the same rule for users, and docs/examples/residuals.py recomputes it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from largeopt.core.callbacks import difference_error
from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.core.result import Point, Residuals
from largeopt.driver.magnitudes import finite_or_zero
from largeopt.driver.multipliers import admissible, complementarity_products
from largeopt.driver.probing import PointDerivatives, unfixed_derivatives
from largeopt.driver.reference import Reference
from largeopt.driver.scales import Scale, Scales, scales_at
from largeopt.driver.tuning import TUNING
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import any_of, dot, norm_max, total
from largeopt.methods.base import Iterate
from largeopt.runtime.jit import EPSILON, ROUNDING, Floats
from largeopt.transforms.base import Transform


class Candidate(NamedTuple):
    """A method's iterate, with the transform that leads back to the user's problem."""

    iterate: Iterate
    transform: Transform


@dataclass(frozen=True)
class Measurement:
    """A point of the user's problem, and how far it is from optimal.

    `violation` is the largest violation of a row, in that row's own units. The three vectors hold
    the relative errors behind the residuals: `primal_errors` for each row, `stationarity_errors`
    for each variable, and `complementarity_errors` for each row and then each variable. `scales` is
    None if the functions could not be evaluated any more. `source` is the iterate that gave the
    point, if one did.
    """

    point: Point
    objective: float
    residuals: Residuals
    violation: float
    primal_errors: Floats
    stationarity_errors: Floats
    complementarity_errors: Floats
    J: Matrix
    scales: Scales | None
    is_saddle: bool = False
    source: Candidate | None = None


class _Evaluation(NamedTuple):
    """A point as it will be returned, with the functions there.

    `z` and `lagrangian_gradient` are zero for fixed variables. `reduced_costs`, which is g - J'y,
    and `whole_J` cover all variables.
    """

    local: PointDerivatives
    z: Floats
    objective: float
    constraints: Floats
    reduced_costs: Floats
    lagrangian_gradient: Floats
    whole_J: Matrix


class _Rounding(NamedTuple):
    """The allowances for rounding in each quantity. That for `stationarity` also serves for z."""

    rows: Floats
    stationarity: Floats
    x: Floats
    y: Floats


class _Products(NamedTuple):
    """The complementarity products of the rows and of the variables' bounds."""

    rows: Floats
    bounds: Floats


@np.errstate(all="ignore")
def measure(reference: Reference, point: Point, tol: float) -> Measurement:
    """Measure a point as it will be returned: within its bounds, with admissible multipliers."""
    problem, limits = reference.problem, TUNING.residuals
    evaluation = _evaluate(reference, point)
    local, rows = evaluation.local, evaluation.constraints
    scales = scales_at(reference, local)
    difference_errors = np.multiply(difference_error(problem, local.x, local.y), reference.unfixed)
    excess_difference_error = _excess_difference_error(scales, difference_errors)
    rounding = _rounding(reference, evaluation, scales, difference_errors, excess_difference_error)
    per_tol = 1 / max(tol, ROUNDING)

    excess = np.maximum(np.maximum(problem.row_lower - rows, rows - problem.row_upper), 0.0)
    primal_errors = excess / (
        _widened(scales.rows, limits.max_primal_scale) + per_tol * rounding.rows
    )

    stationarity_errors = (np.abs(evaluation.lagrangian_gradient) + excess_difference_error) / (
        _widened(scales.stationarity, limits.max_dual_scale) + per_tol * rounding.stationarity
    )

    products = _products(problem, evaluation, rounding)
    complementarity_errors = _complementarity_errors(
        reference, products, scales, evaluation, per_tol
    )
    gap = _duality_gap(reference, evaluation, products, rounding)
    gap /= min(max(1.0, abs(evaluation.objective)), scales.objective)

    primal = float(norm_max(primal_errors))
    dual = float(norm_max(stationarity_errors))
    complementarity = float(max(norm_max(complementarity_errors), gap))
    if not np.isfinite(evaluation.objective + (primal + dual + complementarity) + gap):
        primal = dual = complementarity = np.inf
    z = np.where(reference.unfixed, evaluation.z, evaluation.reduced_costs)
    return Measurement(
        point=Point(local.x, local.y, z),
        objective=float(evaluation.objective),
        residuals=Residuals(primal, dual, complementarity),
        violation=norm_max(excess),
        primal_errors=primal_errors,
        stationarity_errors=stationarity_errors,
        complementarity_errors=complementarity_errors,
        J=evaluation.whole_J,
        scales=scales,
    )


def _evaluate(reference: Reference, point: Point) -> _Evaluation:
    """Project x onto its bounds, evaluate the functions, and make the multipliers admissible."""
    problem, unfixed = reference.problem, reference.unfixed
    x = np.minimum(np.maximum(point.x, problem.lower), problem.upper)
    objective, rows = problem.functions.values(x)
    whole_gradient, whole_J = problem.functions.derivatives(x)
    gradient, J = unfixed_derivatives(unfixed, whole_gradient, whole_J)

    # Zero the multipliers if the objective has no gradient, and in parts of the problem that have
    # no costs: there any feasible point is optimal. The others get the signs of a minimization
    # while they are made admissible.
    m = rows.size
    sense = -1.0 if problem.maximize else 1.0
    sign_or_zero = sense * (reference.affects_objective & any_of(gradient))
    y = sense * admissible(sign_or_zero[:m] * point.y, problem.row_lower, problem.row_upper)
    z = sense * admissible(sign_or_zero[m:] * point.z, problem.lower, problem.upper) * unfixed

    # A bound's multiplier that is near the reduced cost, and so of the same sign, is replaced by
    # it. That makes this entry of the Lagrangian's gradient exactly zero.
    reduced_costs = whole_gradient - whole_J.transpose_times(y)
    z = np.where(np.abs(reduced_costs - z) < np.abs(z), reduced_costs, z)
    return _Evaluation(
        local=PointDerivatives(x, y, gradient, J, reference.absolute(J)),
        z=z,
        objective=objective,
        constraints=rows,
        reduced_costs=reduced_costs,
        lagrangian_gradient=np.where(unfixed, reduced_costs - z, 0.0),
        whole_J=whole_J,
    )


def _excess_difference_error(scales: Scales, difference_errors: Floats) -> Floats:
    """The part of the finite differences' estimated error that counts against the point."""
    share = TUNING.residuals.max_difference_share
    # The scale describes a step of at most 1, so a variable with a far wider range is allowed more.
    range_factor = np.maximum(1.0, share * scales.ranges)
    allowance = share * range_factor * scales.stationarity.value
    return np.maximum(0.0, difference_errors - scales.stationarity.rounding_allowance(allowance))


def _rounding(
    reference: Reference,
    evaluation: _Evaluation,
    scales: Scales,
    difference_errors: Floats,
    excess_difference_error: Floats,
) -> _Rounding:
    """Allow each sum a rounding error in proportion to its terms, up to the cap of its scale."""
    pattern = evaluation.local.J.pattern
    # The rounding error of a long row grows with its number of entries.
    row_shares = np.maximum(ROUNDING, EPSILON * pattern.lengths) if pattern.size else ROUNDING
    row_errors = row_shares * (scales.rows.term_magnitudes + np.abs(evaluation.constraints))

    scale = scales.stationarity
    gradient_errors = ROUNDING * scale.term_magnitudes + EPSILON * scale.value
    stationarity = scale.rounding_allowance(
        gradient_errors + difference_errors - excess_difference_error
    )
    return _Rounding(
        rows=scales.rows.rounding_allowance(row_errors),
        stationarity=stationarity,
        x=scales.variables.rounding_allowance(ROUNDING * scales.variables.term_magnitudes),
        # A change of y is rounding if it moves no entry of J'y by more than that entry's allowance.
        y=finite_or_zero(1 / evaluation.local.abs_J.times(reference.unfixed / stationarity)),
    )


def _widened(scale: Scale, max_scale: float) -> Floats:
    """The scale that tol multiplies: a sum's terms widen it, but only by a bounded factor."""
    widest = TUNING.residuals.max_widening * np.minimum(scale.value, max_scale)
    return np.minimum(scale.value + scale.term_magnitudes, widest)


def _soft_threshold(values: Floats, allowance: Floats) -> Floats:
    """Shrink each value towards zero by its allowance."""
    return values - np.minimum(np.maximum(values, -allowance), allowance)


def _products(problem: Problem, evaluation: _Evaluation, rounding: _Rounding) -> _Products:
    """Multiply each multiplier by its slack, after taking the rounding allowance off both."""
    sense = -1.0 if problem.maximize else 1.0
    y = sense * _soft_threshold(evaluation.local.y, rounding.y)
    z = sense * _soft_threshold(evaluation.z, rounding.stationarity)
    of_rows = complementarity_products(
        y, evaluation.constraints, problem.row_lower, problem.row_upper
    )
    of_bounds = complementarity_products(z, evaluation.local.x, problem.lower, problem.upper)
    return _Products(
        rows=_soft_threshold(of_rows, np.abs(y) * rounding.rows),
        bounds=_soft_threshold(of_bounds, np.abs(z) * rounding.x),
    )


def _complementarity_errors(
    reference: Reference, products: _Products, scales: Scales, at: _Evaluation, per_tol: float
) -> Floats:
    """The relative products. A violated row's is negative, and left to the primal residual."""
    limits = TUNING.residuals
    max_slack_scale = limits.max_primal_scale if reference.is_lp else limits.max_curved_slack_scale

    def product_scale(primal: Floats, dual: Floats, multipliers: Floats) -> Floats:
        capped = np.minimum(max_slack_scale, primal) * dual
        capped = np.minimum(capped, limits.max_dual_scale)
        # A slack is known only to the last bit of its scale. The multiplier's scale must not enter
        # here: it can be huge beside the multiplier, and would then excuse a true slack.
        return limits.max_widening * capped + per_tol * EPSILON * primal * abs(multipliers)

    y, z = at.local.y, at.z
    z_scales = np.fmax(scales.stationarity.value, abs(z))
    return np.append(
        np.maximum(products.rows, 0.0) / product_scale(scales.rows.value, scales.multipliers, y),
        products.bounds / product_scale(scales.variables.value, z_scales, z),
    )


def _duality_gap(
    reference: Reference, evaluation: _Evaluation, products: _Products, rounding: _Rounding
) -> float:
    """Estimate the objective's error, to which many small products can add up.

    It is the sum of the products, plus what the Lagrangian's gradient is worth over the
    displacement of x. That counts from the reference point or from zero, whichever is nearer.
    """
    x, functions = evaluation.local.x, reference.problem.functions
    moved = x - reference.point
    displacement = np.where(np.abs(moved) < np.abs(x), moved, x)
    gradient = _soft_threshold(evaluation.lagrangian_gradient, rounding.stationarity)
    gain = abs(dot(gradient, displacement))
    gap = abs(total(products.rows)) + total(products.bounds)
    if isinstance(functions, Quadratic):
        return gap + (gain + _cancellation_error(functions, evaluation, np.abs(displacement)))
    weights = TUNING.residuals
    return weights.nonlinear_gap_weight * gap + weights.nonlinear_gain_weight * gain


def _cancellation_error(functions: Quadratic, evaluation: _Evaluation, distance: Floats) -> float:
    """The rounding error of the objective, as far as it exceeds what is tolerated.

    Far along a flat direction, the objective is a difference of huge terms and has no correct
    digits. A constant that cancels them is the user's own choice, and is not held against a point.
    """
    objective, limits = evaluation.objective, TUNING.residuals
    magnitude = max(1.0, abs(objective), abs(objective - functions.offset))
    linear_terms = dot(abs(evaluation.local.gradient), distance)
    quadratic_terms = dot(abs(functions.Q).symmetric_times(distance), distance)
    return max(
        0.0,
        EPSILON * linear_terms - limits.linear_cancellation_share * magnitude,
        EPSILON * quadratic_terms - limits.quadratic_cancellation_share * magnitude,
    )
