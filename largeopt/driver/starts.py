"""Other starts than the user's: where that is undefined, or has led to a stationary violation.

All draws have fixed seeds, so that runs repeat.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from largeopt.core.problem import Problem, label_of
from largeopt.driver.messages import foremost
from largeopt.driver.tuning import TUNING
from largeopt.driver.verification import Measurement
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import any_of, random_generator
from largeopt.runtime.jit import Floats, Mask
from largeopt.transforms.fixing import has_no_interior


class Undefined:
    """The values and derivatives that are not finite at a point. It is false if there are none."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self._problem = problem
        unfixed = ~has_no_interior(problem)
        objective, rows = problem.functions.values(x)
        self._x = x
        self._objective, self._rows = not np.isfinite(objective), ~np.isfinite(rows)
        self._slopes, self._row_slopes = np.zeros(x.size, bool), np.zeros(rows.size, bool)
        if not (self._objective or any_of(self._rows)):
            gradient, J = problem.functions.derivatives(x)
            self._slopes = ~np.isfinite(gradient) & unfixed
            row_maxima = J.restricted(np.ones(rows.size, bool), unfixed).row_maxima()
            self._row_slopes = ~np.isfinite(row_maxima)

    def __bool__(self) -> bool:
        return bool(str(self))

    def __str__(self) -> str:
        """Name the first of them."""
        if self._objective:
            return "the value of the objective"
        row = partial(label_of, self._problem)
        if label := foremost(1.0 * self._rows, row):
            return f"the value of {label}"
        if any_of(self._slopes):
            return "the derivative of the objective"
        if label := foremost(1.0 * self._row_slopes, row):
            return f"the derivative of {label}"
        return ""

    def variables(self) -> Mask:
        """The variables that may be the cause. That is all of them if it cannot be told."""
        with suppress(ArithmeticError, ValueError):
            gradient, J = self._problem.functions.derivatives(self._x)
            slopes = self._slopes | (self._objective & (gradient != 0))
            if any_of(slopes) or not self._objective:
                rows = J.for_rows(self._rows | self._row_slopes)
                return slopes | _in_entries(J, rows[J.pattern.rows])
        return np.ones(self._x.size, bool)


def defined_start(problem: Problem, x: Floats) -> Floats | None:
    """A point near x at which the functions and their derivatives are finite, if one is found.

    Only the variables of what is still undefined are drawn again, from ever wider ranges. So each
    of many independent rows keeps the first values that suit it.
    """
    tuning, random = TUNING.starts, random_generator(0, x.size)
    scales, point = np.maximum(1.0, np.abs(x)), x
    moves = Undefined(problem, x).variables()
    for radius in tuning.radii:
        for draw in range(tuning.draws_per_radius):
            # Most domains are those of a logarithm or a root, so the first draw is positive.
            shares = random.uniform(-1.0, 1.0, x.size) if draw else random.uniform(0.5, 1.0, x.size)
            point = np.where(moves, _moved(problem, x, radius * scales * shares), point)
            with suppress(ArithmeticError, ValueError):
                if not (undefined := Undefined(problem, point)):
                    return point
                moves = undefined.variables()
    return None


def perturbed(problem: Problem, x: Floats, scales: Floats, is_flat: Mask | bool = False) -> Floats:
    """Break any symmetry of x. Variables that are flat there move much further than the others."""
    tuning = TUNING.starts
    shares = np.where(is_flat, tuning.flat_perturbation, tuning.perturbation)
    steps = shares * scales * random_generator(0, x.size).uniform(0.5, 1.0, x.size)
    moved = _moved(problem, x, steps)
    with suppress(ArithmeticError, ValueError):
        return x if Undefined(problem, moved) else moved
    return x


def flat_variables(measured: Measurement, scales: Floats, tol: float) -> Mask:
    """The variables of a violated row in which that row has as good as no slope.

    A product of several variables is so flat at zero that no derivative shows the way out.
    """
    J = measured.J
    changes = np.abs(J.values) * J.for_columns(scales)[J.pattern.indices]
    is_violated = J.for_rows(measured.primal_errors > tol)[J.pattern.rows]
    return _in_entries(J, is_violated & (changes <= TUNING.starts.flat_share * measured.violation))


def _in_entries(J: Matrix, entries: Mask) -> Mask:
    """The columns that hold one of the marked entries."""
    return Matrix(J.pattern, entries.astype(float)).transpose_times(np.ones(J.pattern.shape[0])) > 0


def _moved(problem: Problem, x: Floats, steps: Floats) -> Floats:
    """Take each step, or else its reverse, or else go part of the way to the farther bound."""
    lower, upper = problem.lower, problem.upper
    farther = np.where(upper - x >= x - lower, upper, lower)
    reach = np.abs(farther - x)
    # The share grows with the step and stays below 1, so that the draws remain distinct.
    inside = x + np.nan_to_num((farther - x) * np.abs(steps) / (np.abs(steps) + reach))
    for candidate in (x - steps, x + steps):
        inside = np.where((lower < candidate) & (candidate < upper), candidate, inside)
    return inside
