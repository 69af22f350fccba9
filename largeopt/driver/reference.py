"""The data of a problem at its reference point, from which the reference scales are derived.

The reference point o is the start of a nonlinear problem. For an LP or QP it is zero, moved within
the bounds. The data are each row's distance from its nearer bound and the magnitudes of the
objective's gradient, both at o. For an LP with o = 0 they are the familiar |b| and |c|.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from largeopt.core.functions import Quadratic, is_linear
from largeopt.core.problem import Problem, altered, initial_x
from largeopt.driver.magnitudes import finite_or_zero, positive_or
from largeopt.driver.probing import CurvatureProbe, unfixed_derivatives
from largeopt.driver.tuning import TUNING
from largeopt.linalg.parts import independent_parts, medians
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import all_of, any_of
from largeopt.runtime.caching import cached_property
from largeopt.runtime.jit import ROUNDING, Floats, Mask
from largeopt.transforms.fixing import has_no_interior


class ReferenceData(NamedTuple):
    """Magnitudes at the reference point. One that is undefined or mere rounding is zero."""

    distances: Floats
    gradient: Floats


class Reference:
    """What the scales of one problem have in common at all of its points."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.is_lp_or_qp = isinstance(problem.functions, Quadratic)
        self.is_lp = is_linear(problem.functions)
        self.unfixed = ~has_no_interior(problem)
        self.bound_widths = np.where(self.unfixed, problem.upper - problem.lower, 0.0)
        self.point = initial_x(altered(problem, x0=None) if self.is_lp_or_qp else problem)
        self.probe = CurvatureProbe(problem, self.unfixed)
        # This holds the last data and result of `_implied`, in each of its two directions.
        self._last_implied: dict[bool, tuple[Floats, Floats]] = {}

    def absolute(self, J: Matrix) -> Matrix:
        """|J|. That of an LP or QP is made once, and is kept by columns too."""
        functions = self.problem.functions
        return self._abs_A if isinstance(functions, Quadratic) and J is functions.A else abs(J)

    @cached_property
    def _abs_A(self) -> Matrix:
        assert isinstance(self.problem.functions, Quadratic)
        abs_A = abs(self.problem.functions.A)
        _ = abs_A.by_columns
        return abs_A

    @cached_property
    def data(self) -> ReferenceData:
        """The rows' distances from their nearer bounds, and the gradient's magnitudes."""
        problem, functions = self.problem, self.problem.functions
        m, n = problem.shape
        distances, abs_gradient = np.zeros(m), np.zeros(n)
        abs_point = np.abs(self.point)
        with suppress(ArithmeticError, ValueError):  # The point may be on the edge of the domain.
            rows = functions.values(self.point)[1]
            gradient, J = unfixed_derivatives(self.unfixed, *functions.derivatives(self.point))
            distances = np.minimum(abs(rows - problem.row_lower), abs(rows - problem.row_upper))
            distances[distances <= ROUNDING * self.absolute(J).times(abs_point)] = 0.0
            abs_gradient = np.abs(gradient)
            if isinstance(functions, Quadratic):
                rounding = ROUNDING * abs(functions.Q).symmetric_times(abs_point)
                abs_gradient[abs_gradient <= rounding] = 0.0
        return ReferenceData(finite_or_zero(distances), finite_or_zero(abs_gradient))

    @cached_property
    def row_bound_magnitudes(self) -> Floats:
        """The larger magnitude of each row's finite bounds."""
        lower, upper = self.problem.row_lower, self.problem.row_upper
        return np.maximum(finite_or_zero(abs(lower)), finite_or_zero(abs(upper)))

    @cached_property
    def affects_objective(self) -> Mask:
        """For each row and then each variable, whether it is coupled to the objective.

        It is false only in those independent parts of an LP or QP that have no costs.
        """
        functions = self.problem.functions
        m, n = self.problem.shape
        if not isinstance(functions, Quadratic):
            return np.ones(m + n, bool)
        has_cost = (functions.c != 0) | (abs(functions.Q).symmetric_times(np.ones(n)) > 0)
        if all_of(has_cost):
            return np.ones(m + n, bool)
        parts = independent_parts(functions.A.pattern)
        return (medians(has_cost.astype(float), parts.of(np.s_[m:])) > 0)[parts.labels]

    def scales_from_consistent_rows(self) -> Floats:
        """For each row and then each variable, the scale implied by rows whose bounds do not cross.

        It needs no point, so it can tell whether bounds cross by more than rounding. It is zero
        for a nonlinear problem.
        """
        problem = self.problem
        if not isinstance(problem.functions, Quadratic):
            return np.zeros(sum(problem.shape))
        abs_A = abs(problem.functions.A)
        distances = self.data.distances * (problem.row_lower <= problem.row_upper)
        variable_scales = np.minimum(1.0, self.implied_by_rows(distances, abs_A, 1.0))
        return np.append(abs_A.times(variable_scales), variable_scales)

    def implied_by_rows(self, distances: Floats, abs_J: Matrix, included: Mask | float) -> Floats:
        """For each included variable, a change that moves no row by more than its distance."""
        implied = partial(self._implied, distances, abs_J.transpose_times, abs_J.times, included)
        return self._remembered(True, distances, implied) if included is self.unfixed else implied()

    def implied_by_costs(self, costs: Floats, abs_J: Matrix) -> Floats:
        """For each multiplier, a change that moves no entry of J'y by more than its cost."""
        implied = partial(self._implied, costs, abs_J.times, abs_J.transpose_times, 1.0)
        return self._remembered(False, costs, implied)

    def _remembered(self, by_rows: bool, data: Floats, implied: Callable[[], Floats]) -> Floats:
        """The data of an LP or QP seldom change between its last iterates, and J never does."""
        if not self.is_lp_or_qp:
            return implied()
        last = self._last_implied.get(by_rows)
        if last is None or any_of(last[0] != data):
            last = self._last_implied[by_rows] = (data.copy(), implied())
        return last[1].copy()

    def _implied(
        self,
        data: Floats,
        transpose_times: Callable[[Floats], Floats],
        times: Callable[[Floats], Floats],
        included: Mask | float,
    ) -> Floats:
        """The scale that the data of some sums M u imply for each unknown u[j].

        It is 1 / sum_i (M[i, j] / data[i]), over the sums that have data. In each further sweep, a
        sum without data takes the magnitude of its terms as its datum, and passes that on. An
        unknown that no data reach gets zero.
        """

        def sweep(data: Floats) -> Floats:
            return finite_or_zero(included / transpose_times(finite_or_zero(1 / data)))

        sweeps = TUNING.scales.propagation_sweeps if self.is_lp_or_qp else 1
        scales = sweep(data)
        for _ in range(sweeps - 1):
            if all_of(scales) or all_of(data):
                break
            data = positive_or(data, times(scales))
            scales = positive_or(scales, sweep(data))
        return scales
