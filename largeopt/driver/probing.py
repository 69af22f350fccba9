"""Estimating how much curvature changes the gradients and the rows over a step.

For an LP or QP the change of the gradient over a step s is bounded by |Q| s. Other problems are
probed: their first derivatives are evaluated at a few points in random directions, and the largest
change is extrapolated to the whole step. No Hessian is needed, so this serves every problem.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.driver.magnitudes import finite_or_zero
from largeopt.driver.tuning import TUNING
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import norm_max, random_generator
from largeopt.runtime.caching import cached_property
from largeopt.runtime.jit import Floats, Mask


class PointDerivatives(NamedTuple):
    """A point, its row multipliers, and the first derivatives by the unfixed variables there."""

    x: Floats
    y: Floats
    gradient: Floats
    J: Matrix
    abs_J: Matrix


class CurvatureEffects(NamedTuple):
    """The magnitudes by which curvature changes three vectors over a step s."""

    objective_gradient: Floats
    lagrangian_gradient: Floats
    rows: Floats  # This is the change of J s.


def unfixed_derivatives(unfixed: Mask, gradient: Floats, J: Matrix) -> tuple[Floats, Matrix]:
    """Take fixed variables out of the gradient, and also out of J if that is not finite.

    A variable may be fixed at a value where its derivatives are infinite.
    """
    if not norm_max(J.values) < np.inf:
        J = Matrix(J.pattern, np.where(unfixed[J.pattern.indices], J.values, 0.0))
    return np.where(unfixed, gradient, 0.0), J


class CurvatureProbe:
    """Estimates the effects of curvature at any point of one problem."""

    def __init__(self, problem: Problem, unfixed: Mask) -> None:
        self._problem = problem
        self._unfixed = unfixed

    def effects(self, local: PointDerivatives, steps: Floats, share: float) -> CurvatureEffects:
        """The effects if each variable moves by `steps`, from probes at `share` of that step."""
        functions = self._problem.functions
        n, m = local.x.size, local.y.size
        largest = CurvatureEffects(np.zeros(n), np.zeros(n), np.zeros(m))
        if isinstance(functions, Quadratic):
            if not functions.Q.pattern.has_entries:
                return largest
            change = abs(functions.Q).symmetric_times(steps)
            return CurvatureEffects(change, change, largest.rows)

        weighted_rows_gradient = local.J.transpose_times(local.y)
        for direction in self._directions:
            probe = self._within_bounds(local.x, share * steps * direction)
            with suppress(ArithmeticError, ValueError):  # The probe may be outside the domain.
                gradient, J = unfixed_derivatives(self._unfixed, *functions.derivatives(probe))
                change = gradient - local.gradient
                whole_step = (probe - local.x) / share
                found = CurvatureEffects(
                    change,
                    change - J.transpose_times(local.y) + weighted_rows_gradient,
                    share * (J.times(whole_step) - local.J.times(whole_step)),
                )
                for kept, new in zip(largest, found, strict=True):
                    np.maximum(kept, finite_or_zero(np.abs(new)) / share, out=kept)
        return largest

    def _within_bounds(self, x: Floats, step: Floats) -> Floats:
        """The point x + step, with each entry of the step reversed that would reach a bound."""
        lower, upper = self._problem.lower, self._problem.upper
        inside = (lower < x + step) & (x + step < upper)
        return np.minimum(np.maximum(x + np.where(inside, step, -step), lower), upper)

    @cached_property
    def _directions(self) -> Floats:
        """One row for each probe, with random signs and magnitudes from 0.5 to 1."""
        shape = (TUNING.scales.probe_count, self._unfixed.size)
        draws = random_generator(0, self._unfixed.size).uniform(-0.5, 0.5, shape)
        return (draws + np.copysign(0.5, draws)) * self._unfixed
