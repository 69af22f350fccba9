"""Units for a nonlinear problem, from its quadratic model at the start.

The model is a QP in the step from the start, so `equilibration` can choose units for it. The
caller then moves the origin to the start and applies those units to the problem itself.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, assemble, initial_x
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import length, norm_max, total
from largeopt.runtime.jit import Floats
from largeopt.transforms.cancellation import difference_or_zero
from largeopt.transforms.equilibration import equilibrating_units
from largeopt.transforms.scaling import Units, power_of_two
from largeopt.transforms.tuning import TUNING


def units_at_start(problem: Problem, has_hessian: bool) -> Units | None:
    """The units that the model suggests, or None if the derivatives fail at or near the start."""
    with suppress(ArithmeticError, ValueError):
        model = _quadratic_model(problem, has_hessian)
        if model is not None:
            units = equilibrating_units(
                model,
                duals=None,
                origin_shifts=np.zeros(model.shape[1]),
                separate_part_ratio=TUNING.normalization.separate_part_ratio,
            )
            return _limit_curvature(units, model)
    return None


def _limit_curvature(units: Units, model: Problem) -> Units:
    """Shorten the unit of each variable in which the scaled objective curves too sharply."""
    data = model.functions
    assert isinstance(data, Quadratic) and units.columns is not None
    part_weights = 1.0 if units.weights is None else units.weights[model.shape[0] :]
    curvature = units.objective * part_weights * np.abs(data.Q.diagonal()) * units.columns**2
    excess = np.maximum(1.0, curvature / TUNING.normalization.max_curvature)
    return replace(units, columns=units.columns / power_of_two(np.sqrt(excess)))


def _quadratic_model(problem: Problem, has_hessian: bool) -> Problem | None:
    """The QP in the step from the start, or None if the functions are not finite there.

    It has the linearized rows, and the Hessian of the objective alone.
    """
    x = initial_x(problem)
    m, n = problem.shape
    objective, rows = problem.functions.values(x)
    gradient, J = problem.functions.derivatives(x)
    if not np.isfinite(objective + norm_max(rows) + norm_max(gradient) + norm_max(J.values)):
        return None

    hessian = problem.functions.hessian(x, np.zeros(m), 1.0) if has_hessian else None
    # A Hessian with more than n rows has a dense term of low rank, which a QP cannot hold.
    if hessian is None or hessian.pattern.shape[0] > n:
        hessian = _estimated_hessian(problem, x, gradient)
    Q = Matrix(hessian.pattern, np.nan_to_num(hessian.values, posinf=0.0, neginf=0.0))

    row_magnitude = abs(J).times(np.abs(x))
    return assemble(
        Quadratic(Q, gradient, J),
        problem.lower - x,
        problem.upper - x,
        difference_or_zero(problem.row_lower, rows, row_magnitude),
        difference_or_zero(problem.row_upper, rows, row_magnitude),
    )


def _estimated_hessian(problem: Problem, x: Floats, gradient: Floats) -> Matrix:
    """A diagonal estimate of the objective's Hessian, from the gradient at one more point.

    The true pattern is unknown, so no variables may be taken for independent. Explicit zeros next
    to the diagonal link each variable to the next, which makes them all one part.
    """
    step = TUNING.normalization.secant_step * np.where(x == 0, 1.0, np.abs(x))
    has_more_room_above = problem.upper - x >= x - problem.lower
    trial = (x + np.where(has_more_room_above, step, -step)).clip(problem.lower, problem.upper)
    trial_gradient, _ = problem.functions.derivatives(trial)
    diagonal = (trial_gradient - gradient) / (trial - x)

    index = np.arange(x.size)
    rows = np.append(index, index[:-1])
    columns = np.append(index, index[1:])
    values = np.append(diagonal, np.zeros(index[1:].size))
    return Matrix.of_entries((x.size, x.size), rows, columns, values)


def units_differ(units: Units, problem: Problem) -> bool:
    """Whether these units, with the origin at the start, differ enough to change a solve."""
    assert units.columns is not None
    ratio = TUNING.normalization.significant_ratio
    start_is_far = norm_max(initial_x(problem) / units.columns) > ratio
    if start_is_far or units.weights is not None:
        return True
    scales = np.concatenate([units.columns, units.rows, [units.objective]])
    return norm_max(np.log(scales)) > np.log(ratio)


def looks_badly_scaled(problem: Problem, units: Units | None = None) -> bool:
    """Whether the start and the bounds suggest that many variables are badly scaled.

    A variable's size is the smallest of those three numbers that is finite and not zero. If `units`
    are given they must agree: a small variable needs a small unit, and a large one needs a large
    unit or a size far above its unit, which means that it lies far from the origin.
    """
    ratio = TUNING.normalization.badly_scaled_ratio
    magnitudes = np.abs([initial_x(problem), problem.lower, problem.upper])
    sizes = np.where(magnitudes > 0, magnitudes, np.inf).min(axis=0)
    is_small = sizes < 1 / ratio
    is_large = (sizes > ratio) & (sizes < np.inf)
    if units is not None:
        assert units.columns is not None
        is_small &= units.columns < 1 / ratio
        is_large &= (units.columns > ratio) | (ratio * units.columns < sizes)
    return total(is_small | is_large) > TUNING.normalization.badly_scaled_share * length(sizes)
