"""Recompute the residuals of an LP's or QP's result with NumPy alone, by the rule in results.md."""

import numpy as np

EPSILON = np.finfo(float).eps
ROUNDING = 1e-14


def inverse(a):
    """The reciprocal of each positive entry, and zero for the others."""
    return np.divide(1, a, out=np.zeros(a.shape), where=a > 0)


def positive_or(a, fallback):
    return np.where(a > 0, a, fallback)


def capped_by(a, caps):
    """The smaller of the two. A cap of zero does not apply."""
    return np.where(caps > 0, np.minimum(caps, a), a)


def beyond(values, allowance):
    """Shrink each value towards zero by its allowance."""
    return values - values.clip(-allowance, allowance)


def implied(data, M):
    """The change in each unknown that moves no sum of `M` by more than its datum."""
    scales = inverse(inverse(data) @ M)
    for _ in range(2):  # A sum without data takes the magnitude of its terms, and passes that on.
        data = positive_or(data, M @ scales)
        scales = positive_or(scales, inverse(inverse(data) @ M))
    return scales


def allowed(scale, terms, max_scale, tol):
    """The error that a sum may have, apart from rounding."""
    return tol * np.minimum(scale + terms, 10 * np.minimum(scale, max_scale))


def allowed_product(primal, dual, multipliers, cap, tol):
    """The largest complementarity product, for the scales of its slack and its multiplier."""
    rounding = EPSILON * primal * abs(multipliers)
    return 10 * tol * np.minimum(np.minimum(cap, primal) * dual, 100) + rounding


def products(multipliers, values, lower, upper, rounding):
    """Each multiplier times its slack. A positive multiplier belongs to the lower bound."""
    bounds = np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, values))
    return multipliers * beyond(values - bounds, rounding)


@np.errstate(invalid="ignore")
def residuals(p, result, tol=1e-8):
    """The primal, dual and complementarity residuals, for a problem `p` with dense copies."""
    x, y, z = result.x, result.y, result.z
    A, Q = p.A.toarray(), p.Q.toarray()
    abs_A, abs_Q = abs(A), abs(Q)
    free = p.lower < p.upper
    sense = -1 if p.maximize else 1
    rows = p.A @ x  # At a huge x, a dense product would round differently.
    gradient = (Q @ x + p.c) * free

    # The data at the reference point. What rounding left of a zero counts as zero.
    reference = np.clip(0, p.lower, p.upper)
    moved = abs(x - reference)
    distance = np.minimum(abs(A @ reference - p.row_lower), abs(A @ reference - p.row_upper))
    negligible = np.maximum(
        ROUNDING * abs_A @ abs(reference), 1e-13 * min(1, moved.max()) * abs_A @ free
    )
    distance = np.where((distance > negligible) & (distance < np.inf), distance, 0)
    gradient_data = abs(Q @ reference + p.c) * free
    gradient_data *= gradient_data > ROUNDING * abs_Q @ abs(reference)

    # The ranges and scales of the variables. One that no data reach borrows from the others.
    width = p.upper - p.lower
    implied_range = implied(distance, abs_A * free)
    known = implied_range[implied_range > 0]
    implied_range = positive_or(implied_range, max(known.min(), moved.max()) if known.size else 1)
    ranges = np.minimum(width, np.maximum(np.minimum(moved, abs(x)), implied_range))
    variable_scale = np.minimum(1, ranges)
    ranges = positive_or(ranges, 1)

    # The scales of the rows.
    row_terms = abs_A @ abs(x)
    row_change = positive_or(abs_A @ variable_scale, positive_or(row_terms, 1))
    row_scale = capped_by(row_change, distance)
    row_data = [row_change, distance, abs_A @ np.minimum(implied_range, width)]

    # The cost scales. None is tiny beside the objective's largest term.
    nearby_gradient = abs(gradient) + abs_Q @ variable_scale
    cost_scale = capped_by(nearby_gradient, gradient_data) * free
    has_cost = cost_scale > 0
    terms = np.sort((cost_scale * variable_scale)[has_cost]) if has_cost.any() else np.ones(1)
    largest_term, typical_term = terms[-1], terms[terms.size // 4]
    floor = np.minimum(1e-9 * largest_term / ranges, 100) if has_cost.any() else 0
    cost_scale = np.maximum(cost_scale, floor) * has_cost

    # The scales of the multipliers, and of the entries of g - J'y - z.
    implied_y = positive_or(implied(cost_scale, abs_A.T), typical_term / row_scale)
    multiplier_scale = np.maximum(implied_y, abs(y))
    stationarity_scale = capped_by(nearby_gradient + multiplier_scale @ abs_A, gradient_data)
    stationarity_scale = np.where(
        stationarity_scale > 0, np.maximum(stationarity_scale, floor), typical_term / ranges
    )
    stationarity_terms = abs(gradient) + abs(y) @ abs_A + abs_Q @ abs(x)
    stationarity_data = [nearby_gradient + implied_y @ abs_A, gradient_data, largest_term / ranges]

    # The allowances for rounding, each at most 1e-3 of the data beside it.
    row_share = np.maximum(ROUNDING, EPSILON * np.count_nonzero(A, axis=1))
    row_rounding = np.minimum(row_share * (row_terms + abs(rows)), 1e-3 * np.max(row_data, axis=0))
    stationarity_rounding = np.minimum(
        ROUNDING * stationarity_terms + EPSILON * stationarity_scale,
        1e-3 * np.max(stationarity_data, axis=0),
    )
    x_rounding = np.minimum(ROUNDING * abs(x), 1e-3 * ranges)
    y_rounding = inverse(abs_A @ (free / stationarity_rounding))

    # Each error over what is allowed for it.
    violation = np.maximum(p.row_lower - rows, rows - p.row_upper).clip(0)
    primal = violation / (allowed(row_scale, row_terms, 1, tol) + row_rounding)
    z = z * free
    lagrangian_gradient = (gradient - y @ A - z) * free
    dual = abs(lagrangian_gradient) / (
        allowed(stationarity_scale, stationarity_terms, 100, tol) + stationarity_rounding
    )
    of_rows = products(sense * beyond(y, y_rounding), rows, p.row_lower, p.row_upper, row_rounding)
    of_bounds = products(sense * beyond(z, stationarity_rounding), x, p.lower, p.upper, x_rounding)
    z_scale = np.maximum(stationarity_scale, abs(z))
    cap = 0.1 if Q.any() else 1
    complementarity = np.r_[
        of_rows / allowed_product(row_scale, multiplier_scale, y, cap, tol),
        of_bounds / allowed_product(positive_or(variable_scale, 1), z_scale, z, cap, tol),
    ]

    # The duality gap, with what cancellation may cost the objective, over the objective's scale.
    displacement = np.where(moved < abs(x), x - reference, x)
    gain = abs(beyond(lagrangian_gradient, stationarity_rounding) @ displacement)
    magnitude = max(1, abs(result.objective), abs(result.objective - p.offset))
    linear_error = EPSILON * abs(gradient) @ abs(displacement)
    quadratic_error = EPSILON * abs(displacement) @ abs_Q @ abs(displacement)
    cancellation = max(0, linear_error - 1e-6 * magnitude, quadratic_error - 1e-3 * magnitude)
    objective_scale = cost_scale @ np.maximum(moved, 1e-6 * variable_scale) + abs(y) @ row_scale
    gap = abs(of_rows.sum()) + of_bounds.sum() + gain + cancellation
    gap /= min(max(1, abs(result.objective)), objective_scale or typical_term)
    return tol * primal.max(initial=0), tol * dual.max(), max(tol * complementarity.max(), gap)
