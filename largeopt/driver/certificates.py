"""Checking certificates of infeasibility and unboundedness on the user's own LP or convex QP.

By Farkas's lemma (Nocedal and Wright (2006), section 12.4), the constraints are infeasible if there
are multipliers with A'y + z = 0 whose dual objective is positive. A feasible minimization is
unbounded if a direction d has c'd < 0 and Q d = 0, and no bound or row stops it.

A ray must be exact for a matrix whose entries differ from the user's by a tiny share of themselves.
This componentwise backward error (Oettli and Prager (1964)) does not depend on units, so a problem
whose solution is merely large does not pass.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, label_of
from largeopt.driver.magnitudes import positive_or
from largeopt.driver.messages import enumeration
from largeopt.driver.multipliers import (
    admissible,
    complementarity_products,
    dual_objective_terms,
    towards_finite_bounds,
)
from largeopt.driver.tuning import TUNING
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import any_of, dot, largest, norm_max, norm_one, total
from largeopt.runtime.jit import EPSILON, Floats

# The rounding error of a long sum, relative to the magnitudes of its terms.
LONG_SUM_ROUNDING = 1e3 * EPSILON


class Certificate(NamedTuple):
    """A ray that has passed its check, and a sentence that explains it to the user."""

    ray: Floats
    message: str


def infeasibility_proof(problem: Problem, ray: Floats, x: Floats) -> Certificate | None:
    """Try to turn `ray` into a Farkas certificate y.

    For such a y, the rows' bounds force y'Ax above its maximum over the variables' bounds.
    `x` is the method's current point, and shows how large the variables may be.
    """
    functions = problem.functions
    assert isinstance(functions, Quadratic)
    A, abs_A = functions.A, abs(functions.A)
    ray = admissible(ray, problem.row_lower, problem.row_upper)
    for y in _sparsified(ray, A.row_maxima()):
        z = _bound_multipliers_if_contradiction(problem, A, abs_A, y, x)
        if z is not None:
            weights = np.concatenate([y * np.maximum(A.row_maxima(), EPSILON), z])
            return Certificate(y, _conflict_message(problem, weights))
    return None


def unboundedness_proof(problem: Problem, ray: Floats) -> Certificate | None:
    """Try to make of `ray` a direction that improves the objective and that nothing stops."""
    functions = problem.functions
    assert isinstance(functions, Quadratic)
    ray = ray - towards_finite_bounds(ray, problem.lower, problem.upper)
    for direction in _sparsified(ray, functions.A.transposed().row_maxima()):
        if _is_improving_ray(problem, functions, direction):
            moves = enumeration(direction, partial(_move, problem, direction))
            return Certificate(direction, f"the objective improves without end as {moves}")
    return None


def _move(problem: Problem, direction: Floats, j: int) -> str:
    return f"{label_of(problem, problem.shape[0] + j)} {'rises' if direction[j] > 0 else 'falls'}"


def _sparsified(ray: Floats, weights: Floats) -> Iterator[Floats]:
    """Yield the ray with unit norm, with more and more of its small weighted entries dropped."""
    if not 0.0 < norm_max(ray) < np.inf:
        return
    ray = ray / norm_max(ray)
    magnitudes = np.abs(ray) * positive_or(weights, 1.0)
    previous_count = -1
    for tolerance in TUNING.certificates.drop_tolerances:
        kept = magnitudes > tolerance * largest(magnitudes)
        count = int(total(kept))
        if count != previous_count:
            yield np.where(kept, ray, 0.0) / norm_max(ray[kept])
        previous_count = count


def _bound_multipliers_if_contradiction(
    problem: Problem, A: Matrix, abs_A: Matrix, y: Floats, x: Floats
) -> Floats | None:
    """The z that completes y to a Farkas certificate, or None if there is none."""
    lower, upper = problem.lower, problem.upper
    exact_z = -A.transpose_times(y)
    terms = abs_A.transpose_times(np.abs(y))
    tolerance = TUNING.certificates.max_backward_error * terms

    # An entry of A'y that z leaves unbalanced weakens the contradiction by about its product with
    # x. A bound may be so distant that using it would cost more than that.
    safety = np.where(
        np.abs(exact_z) > LONG_SUM_ROUNDING * terms, TUNING.certificates.safety_factor, 1.0
    )
    imbalance_costs = np.abs(exact_z) * np.abs(x) * safety
    z = admissible(exact_z, lower, upper)
    is_distant = np.abs(complementarity_products(z, x, lower, upper)) > imbalance_costs
    z[is_distant & (np.abs(z) <= tolerance)] = 0.0
    if any_of(np.abs(exact_z - z) > tolerance):
        return None

    row_terms = dual_objective_terms(y, problem.row_lower, problem.row_upper)
    dual_objective = total(row_terms) + total(dual_objective_terms(z, lower, upper))
    bound_terms = dual_objective_terms(np.sign(z) * terms, lower, upper)
    rounding = LONG_SUM_ROUNDING * (norm_one(row_terms) + norm_one(bound_terms))
    return z if dual_objective > rounding + total(imbalance_costs[z == 0]) else None


def _is_improving_ray(problem: Problem, functions: Quadratic, direction: Floats) -> bool:
    """Whether no row and no curvature stops the direction, and its gain exceeds its errors."""
    A, Q, tuning = functions.A, functions.Q, TUNING.certificates
    sense = -1.0 if problem.maximize else 1.0
    costs = sense * functions.c
    abs_direction = np.abs(direction)

    towards_row_bounds = towards_finite_bounds(
        A.times(direction), problem.row_lower, problem.row_upper
    )
    errors = np.append(towards_row_bounds, Q.symmetric_times(direction))
    curvature_terms = abs(Q).symmetric_times(abs_direction)
    terms = np.append(abs(A).times(abs_direction), curvature_terms)
    backward_error = norm_max(errors[terms > 0] / terms[terms > 0])

    relative_error = max(tuning.safety_factor * backward_error, LONG_SUM_ROUNDING)
    gain_error = relative_error * dot(np.abs(costs), abs_direction)
    # Rounding in Q may hide a curvature q. A sum of squares with the constant k is bounded below,
    # and can still have a slope of up to sqrt(2 q k) along the direction.
    hidden_curvature = LONG_SUM_ROUNDING * dot(curvature_terms, abs_direction)
    bounded_slope = np.sqrt(2 * (hidden_curvature * max(0.0, sense * functions.offset)))
    gain = -dot(costs, direction)
    return backward_error <= tuning.max_backward_error and gain > max(gain_error, bounded_slope)


def _conflict_message(problem: Problem, weights: Floats) -> str:
    """Name the rows and bounds with the largest weights. The rows' weights come first."""
    m = problem.shape[0]
    negligible = TUNING.messages.negligible_weight * norm_max(weights)
    weights = np.where(np.abs(weights) > negligible, weights, 0.0)

    def bound(j: int) -> str:
        return (
            f"the {'lower' if weights[m + j] > 0 else 'upper'} bound of {label_of(problem, m + j)}"
        )

    message = f"no point satisfies {enumeration(weights[:m], partial(label_of, problem))}"
    if bounds := enumeration(weights[m:], bound):
        message += f", together with {bounds}"
    return message
