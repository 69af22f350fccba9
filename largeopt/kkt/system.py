"""The Newton system that every second-order method solves.

    [ W + Sigma + delta_w I    J' ] [dx]   [rhs_x]
    [ J                       -D  ] [dy] = [rhs_y]

Here dy is the multipliers' step for the Lagrangian f + y'c. For the package's f - y'c it is -dy.

W is the Hessian of the Lagrangian, and J the Jacobian of the constraints. Sigma and D are
nonnegative diagonal matrices that the method supplies; in an interior point method they come from
the bounds on the variables and on the rows. The primal regularization delta_w is chosen here, so
that the matrix has the inertia of a minimum (Wächter and Biegler, 2006, section 3.1).
"""

import numpy as np

from largeopt.kkt.escalation import Escalation, is_stalled
from largeopt.kkt.factorizer import Factorizer, Resources
from largeopt.kkt.inertia import RegularizedMatrix
from largeopt.kkt.planning import Request
from largeopt.kkt.refinement import RefinedSolution, Tolerances
from largeopt.kkt.regularization import Breakdown, Regularization
from largeopt.kkt.tuning import TUNING
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import norm_max
from largeopt.runtime.jit import Floats, Mask

__all__ = ["KKTSystem", "Resources"]


class KKTSystem:
    """A sequence of Newton systems: `factorize` each matrix, then `solve` as often as needed.

    The symbolic analysis is kept for as long as the matrices keep their patterns, and the
    regularization of each matrix starts from what the earlier ones needed.

    `convex` promises that W is positive semidefinite. The inertia then needs no check, and the
    normal equations may be used. `zero_diagonal` marks the variables where the diagonal of W +
    Sigma may be zero, which are better not eliminated. With `any_inertia`, the caller wants the
    Newton step even if it leads to a saddle point, so delta_w is positive only if the factorization
    fails without it. With `shifts_by_curvature`, the identity that delta_w multiplies gives way to
    the diagonal of `shift.py`, if the Hessian's entries are at hand.
    """

    def __init__(
        self,
        resources: Resources,
        *,
        convex: bool,
        zero_diagonal: Mask | None = None,
        any_inertia: bool = False,
        shifts_by_curvature: bool = False,
    ) -> None:
        self._shifts_by_curvature = shifts_by_curvature
        self._resources = resources
        self.convex = convex
        self._zero_diagonal = zero_diagonal
        self._any_inertia = any_inertia
        self._regularization = Regularization()
        self._escalation = Escalation()
        self._factorizer: Factorizer | None = None
        self._matrix: RegularizedMatrix | None = None
        self._last_refinement_steps = 0
        self._trusts_probes = False

    @property
    def primal_regularization(self) -> float:
        """The largest shift of the Hessian in the current factors. A solve may increase it."""
        return norm_max(self.primal_shift) if self._regularization.primal else 0.0

    @property
    def primal_shift(self) -> Floats:
        """What the current factors add to each diagonal entry of the Hessian."""
        assert self._matrix is not None, "factorize must come first"
        return self._regularization.primal * self._matrix.shift_shape

    @property
    def steps_per_factorization(self) -> float:
        """How many more Newton steps with the same factors cost as much as one factorization.

        Each is assumed to need as much refinement as the last. It is zero for a nonconvex problem.
        """
        if self._factorizer is None:
            return 0.0
        solves_per_step = 1 + self._last_refinement_steps
        return self._factorizer.factors.steps_per_factorization / solves_per_step

    def snapshot(self) -> list[float]:
        """The arguments for `restore`: what the next factorization takes from earlier ones.

        The relative regularization and the remedies for stalls are not saved, and start afresh.
        Checkpoints store these numbers, so their order must not change.
        """
        return [
            self._regularization.last_nonzero_primal,
            self._regularization.static_level,
            self._escalation.next_level_change,
            self._regularization.variables_factor - 1,
        ]

    def restore(
        self,
        last_primal: float,
        static_level: float,
        next_level_change: float,
        variables_excess: float = 0.0,
    ) -> None:
        """Continue from a `snapshot`. An older checkpoint may lack the last number."""
        self._regularization.restore(last_primal, int(static_level), 1 + variables_excess)
        self._escalation.next_level_change = int(next_level_change)

    def factorize(
        self, hessian: Matrix, jacobian: Matrix, sigma: Floats, d: Floats, y: Floats | None = None
    ) -> None:
        """Factorize, with the first delta_w of an increasing sequence that gives the right inertia.

        `hessian` is the upper triangle of W, and `sigma` and `d` are the diagonals of Sigma and D.
        The multipliers `y`, if given, tell which rows must be solved more accurately than the rest.
        It raises `Breakdown` if no regularization helps.
        """
        factorizer = self._factorizer_for(hessian, jacobian)
        layout = factorizer.layout
        # A convex problem has been equilibrated, so a large multiplier there is a sign of drift
        # and says nothing of the importance of its row.
        tolerance_scale = layout.tolerance_scale(None if self.convex else y)
        equations = factorizer.factors.equations(hessian, jacobian, layout.joined(sigma, -d))
        has_entries = layout.first_row == sigma.size
        self._matrix = RegularizedMatrix(
            factorizer,
            self._regularization,
            equations,
            tolerance_scale,
            shifts_by_curvature=self._shifts_by_curvature and has_entries,
        )
        self._regularization.begin_matrix()
        self._escalation.begin_matrix(self._matrix)
        self._matrix.factorize_with_correct_inertia()

    def solve(
        self, rhs_x: Floats, rhs_y: Floats, tolerances: Tolerances | None = None
    ) -> tuple[Floats, Floats]:
        """Return dx and dy, refined until the residual is within `tolerances` or nothing helps.

        The two tolerances are absolute, and bound the largest residual in the first and in the
        second block row. The matrix may be factorized again on the way, with other regularization.
        It raises `Breakdown` if there is no finite solution.
        """
        solution = self.solve_stacked(np.concatenate([rhs_x, rhs_y]), tolerances)
        return solution[: rhs_x.size], solution[rhs_x.size :]

    def solve_stacked(
        self, rhs: Floats, tolerances: Tolerances | None = None, *, is_probe: bool = False
    ) -> Floats:
        """Do as `solve` does, with both parts in one vector. The result is a new array.

        The solution of a probe only guides a choice. It is not checked if the last solve, even
        with other factors, was fairly accurate before its refinement.
        """
        matrix = self._matrix
        assert matrix is not None, "factorize must come before solve"
        layout = matrix.factorizer.layout
        rhs_norm = norm_max(rhs)
        if rhs_norm == 0.0:
            return np.zeros(rhs.size)
        rhs = layout.with_border(rhs)
        if not rhs_norm < np.inf:
            raise Breakdown("the Newton system holds numbers that are not finite")
        if not tolerances:
            default = TUNING.refinement.default_tolerance * rhs_norm
            tolerances = (default, default)

        is_trusted_probe = is_probe and self._trusts_probes and not matrix.inertia_unknown
        if is_trusted_probe or matrix.accuracy.needs_no_check(rhs_norm, tolerances):
            solution = matrix.factorizer.factors.solve(rhs)
            if norm_max(solution) < np.inf:
                return layout.without_border(solution)

        attainable = matrix.accuracy.attainable(tolerances)
        refined = self._solve_with_positive_curvature(matrix, rhs, attainable)
        if self.convex:
            # Only on a convex problem are the solves with one set of factors so much alike that
            # each predicts the next.
            self._last_refinement_steps = refined.steps
            matrix.accuracy.record(refined, rhs_norm, requested=tolerances, used=attainable)
        if not self._any_inertia:  # Those callers ask for more accuracy than any balance gives.
            first = refined.first_residual
            errors = norm_max(first[: layout.first_row]), norm_max(first[layout.first_row :])
            self._regularization.rebalance(*errors)
            self._trusts_probes = max(errors) <= TUNING.refinement.max_error_to_trust_probes
        return layout.without_border(refined.solution)

    def _solve_with_positive_curvature(
        self, matrix: RegularizedMatrix, rhs: Floats, tolerances: Tolerances
    ) -> RefinedSolution:
        """Regularize until the solution is finite and, if in doubt, has positive curvature."""
        while True:
            refined = self._escalation.solve(matrix, rhs, tolerances)
            # A singular matrix may owe its correct inertia to the static regularization alone.
            # That shows as a stall, so a stall also casts doubt on the inertia.
            inertia_in_doubt = matrix.inertia_unknown or (
                matrix.checks_inertia and is_stalled(refined)
            )
            if refined.error == np.inf:
                matrix.regularize_after_failure()
            elif inertia_in_doubt and not matrix.has_positive_curvature(refined.solution):
                self._regularization.increase_primal()
            else:
                # One step that passes the curvature test vouches for these factors.
                matrix.inertia_unknown = False
                return refined
            matrix.factorize_with_correct_inertia()

    def _factorizer_for(self, hessian: Matrix, jacobian: Matrix) -> Factorizer:
        """The current factorizer, or a new one if the matrices have new patterns."""
        if self._factorizer is None or not self._factorizer.fits(hessian, jacobian):
            request = Request(
                hessian=hessian.pattern,
                jacobian=jacobian.pattern,
                convex=self.convex,
                backend=self._resources.backend,
                threads=self._resources.threads,
                zero_diagonal=self._zero_diagonal,
                any_inertia=self._any_inertia,
            )
            self._factorizer = Factorizer(request, self._resources)
        return self._factorizer
