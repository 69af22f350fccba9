"""Inertia correction: factorize a Newton matrix again and again until it is that of a minimum.

The loop follows Algorithm IC of Wächter and Biegler (2006). It differs in that a static
regularization is always present, in place of their delta_c, so that a backend need not pivot for
stability. For a backend that cannot count negative eigenvalues, the curvature test of Chiang and
Zavala (2016) stands in for the inertia.
"""

from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from largeopt.kkt.accuracy import AccuracyRecord
from largeopt.kkt.factorizer import Factorizer
from largeopt.kkt.refinement import Equations, RefinedSolution, Tolerances, refine
from largeopt.kkt.regularization import Regularization
from largeopt.kkt.shift import convexifying_shift
from largeopt.kkt.tuning import TUNING
from largeopt.linalg.vectors import any_of, dot
from largeopt.runtime.caching import cached_property
from largeopt.runtime.jit import Floats


class RegularizedMatrix:
    """One Newton matrix, and its factorization under the current regularization.

    `tolerance_scale` multiplies each equation's tolerance and static regularization.
    `inertia_unknown` says that the inertia matters, but that neither the backend nor a curvature
    test has confirmed it.
    """

    def __init__(
        self,
        factorizer: Factorizer,
        regularization: Regularization,
        equations: Equations,
        tolerance_scale: Floats,
        *,
        shifts_by_curvature: bool,
    ) -> None:
        self.factorizer = factorizer
        self.regularization = regularization
        self.convex = factorizer.request.convex
        self.checks_inertia = not (self.convex or factorizer.request.any_inertia)
        self.inertia_unknown = False
        self.accuracy = AccuracyRecord()
        self._shifts_by_curvature = shifts_by_curvature
        self._error_scale = tolerance_scale
        self._unregularized_diagonal = equations.diagonal
        # Refinement solves these equations. They include delta_w, but not the static term.
        self._equations = equations

    @cached_property
    def shift_shape(self) -> Floats:
        """The diagonal that delta_w multiplies."""
        sigma = self._unregularized_diagonal[: self.factorizer.layout.variable_count]
        if self._shifts_by_curvature:
            return convexifying_shift(self._equations.hessian, sigma)
        return np.ones(sigma.size)

    def factorize_with_correct_inertia(self) -> None:
        """Increase the regularization until there are as many negative eigenvalues as required."""
        required = self.factorizer.layout.required_negative_eigenvalues
        while True:
            try:
                negative_eigenvalues = self.factorize_once()
            except LinAlgError:
                self.regularize_after_failure()
                continue
            self.inertia_unknown = negative_eigenvalues is None and self.checks_inertia
            if negative_eigenvalues is None or self.accepts_inertia(negative_eigenvalues):
                return
            # Too few negative eigenvalues can only come from rounding, since the regularized block
            # of the rows is negative definite. So can too many, once the shift is known to make the
            # Hessian convex. More static regularization is the remedy for rounding.
            convexifying = 1.0 if self._shifts_by_curvature else np.inf
            is_convex = self.regularization.primal >= convexifying
            is_rounding = negative_eigenvalues < required or is_convex
            if is_rounding and self.regularization.change_static_level(1):
                continue
            if is_convex:
                return  # The true inertia is right, and refinement will judge these factors.
            self.regularization.increase_primal(convexifying)

    def factorize_once(self) -> int | None:
        """Factorize as now regularized, and return the number of negative eigenvalues if known.

        It raises `LinAlgError` if the backend meets a pivot that it cannot use.
        """
        self.accuracy = AccuracyRecord()
        diagonal = self._unregularized_diagonal
        if self.regularization.primal:
            diagonal = diagonal.copy()
            diagonal[: self.shift_shape.size] += self.regularization.primal * self.shift_shape
        if diagonal is not self._equations.diagonal:
            self._equations = replace(self._equations, diagonal=diagonal)
        regularized = self.static_diagonal()
        regularized += diagonal
        return self.factorizer.factorize(self._equations, regularized, self.regularization.relative)

    def accepts_inertia(self, negative_eigenvalues: int | None) -> bool:
        """Whether the count is correct, unknown, or of no concern."""
        required = self.factorizer.layout.required_negative_eigenvalues
        return negative_eigenvalues in (None, required) or not self.checks_inertia

    def regularize_after_failure(self) -> None:
        """Increase one of the regularizations after a bad pivot or a solution that is not finite.

        The terms that refinement removes again come first, as they do not change the step.
        """
        regularization = self.regularization
        if self.factorizer.factors.eliminates_all_variables and regularization.increase_relative():
            return
        if not self.checks_inertia:
            has_remedy = regularization.change_static_level(1)
        else:
            # The Hessian may be singular itself, and only rows can make rounding the cause. More
            # static regularization of those would hide negative curvature, so it ends at level 1.
            has_remedy = any_of(self.factorizer.layout.signs < 0) and (
                regularization.change_static_level(1)
                if regularization.static_level < 1
                else regularization.increase_variables_factor()
            )
        if not has_remedy:
            regularization.increase_primal()

    def static_diagonal(self) -> Floats:
        """The static regularization of each diagonal entry, with its sign, as a new array."""
        regularization, layout = self.regularization, self.factorizer.layout
        static, balance = regularization.static, regularization.balance
        diagonal = np.empty(layout.signs.size)
        diagonal[: layout.variable_count] = static * balance * regularization.variables_factor
        diagonal[layout.first_row :] = -static / balance
        border = slice(layout.variable_count, layout.first_row)
        diagonal[border] = static * layout.signs[border]
        if not self.convex:
            diagonal *= self._error_scale
        return diagonal

    def solve(self, rhs: Floats, tolerances: Tolerances) -> RefinedSolution:
        """Solve with the current factors, and refine the solution."""
        if self.convex:
            max_slow_steps = TUNING.refinement.max_slow_steps_convex
        else:
            max_slow_steps = TUNING.refinement.max_slow_steps_nonconvex
        solve = self.factorizer.factors.solve
        return refine(self._equations, solve, rhs, tolerances, self._error_scale, max_slow_steps)

    def has_positive_curvature(self, solution: Floats) -> bool:
        """The inertia-free test: dx'(W + Sigma + delta_w I) dx + dy' D dy >= kappa dx'dx."""
        first_row = self.factorizer.layout.first_row
        dy = solution[first_row:]
        padded_dx = solution.copy()
        padded_dx[first_row:] = 0.0
        product, _ = self._equations.times(padded_dx)
        curvature = dot(padded_dx, product)
        # The diagonal holds -D, so this adds dy' D dy.
        curvature -= dot(dy, self._unregularized_diagonal[first_row:] * dy)
        return curvature >= TUNING.primal.min_curvature * dot(padded_dx, padded_dx)
