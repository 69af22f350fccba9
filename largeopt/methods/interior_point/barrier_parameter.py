"""The barrier parameter mu, and the rules that change it.

The adaptive strategy of Nocedal, Wächter and Waltz (2009) switches between two modes. In *free
mode*, each iteration chooses mu by the probing step of Mehrotra (1992). That lasts while the
optimality error keeps falling. In *monotone mode*, mu is fixed until its barrier problem is nearly
solved, as in Fiacco and McCormick (1968). The monotone strategy never leaves that mode. Whenever a
barrier problem is solved, it sets

    mu = min(linear_decrease * mu, mu ** superlinear_power).
"""

from collections import deque

import numpy as np

from largeopt.linalg.vectors import dot, norm_max, norm_one
from largeopt.methods.common.primal_dual import PrimalDual
from largeopt.methods.common.steps import gap_after, step_to_boundary
from largeopt.methods.interior_point.state import State
from largeopt.methods.interior_point.tuning import TUNING
from largeopt.runtime.jit import Floats


class BarrierParameter:
    """Holds mu and its mode, and the tolerance that decides how small mu may become.

    `tol` starts as the caller's tolerance, and is tightened if the caller asks for further
    iterates after it is met. `floor_share` scales `infeasibility_floor`, and 0 turns that off.
    Free mode keeps mu above `opening_mu` until the first steps have centred the point there.
    """

    def __init__(self, mu: float, *, adaptive: bool, tol: float, floor_share: float = 0.0) -> None:
        self.mu = mu
        self.tol = tol
        self.floor_share = floor_share
        self.in_free_mode = adaptive
        self.opening_mu = 0.0
        self._is_adaptive = adaptive
        self._requested_tol = tol
        self._recent_errors: deque[float] = deque(maxlen=TUNING.barrier.error_history)
        # The upper limit is 0 until the first mean complementarity product sets it.
        self._max_mu = 0.0

    @property
    def min_mu(self) -> float:
        """The smallest mu that the present tolerance calls for."""
        return TUNING.barrier.min_mu_factor * self.tol

    @property
    def fraction_to_boundary(self) -> float:
        """The share of the distance to a bound that one step may cover, known as tau."""
        fraction = max(TUNING.barrier.min_fraction_to_boundary, 1.0 - self.mu)
        return min(fraction, TUNING.barrier.max_fraction_to_boundary)

    def update(self, state: State, is_stuck: bool) -> None:
        """Choose the mode for the next step, and lower mu if its barrier problem is solved.

        `is_stuck` says that steps for the present mu no longer change anything. The barrier
        problem then counts as solved, since it cannot be solved any better.
        """
        tuning = TUNING.barrier
        if self._has_error_within(state, 0.0, self.tol) or (is_stuck and self.mu <= self.min_mu):
            # The caller wants another step, so the unscaled problem must need more accuracy.
            self.tol = max(self.tol / tuning.tolerance_divisor, tuning.min_tolerance)

        has_bounds = state.bound_count > 0
        if not has_bounds:
            self.in_free_mode = False
        error = state.dual_error + state.primal_error + state.mean_product
        free_mode_is_safe = has_bounds and not is_stuck and self._is_progress(error)

        if self.in_free_mode:
            if not free_mode_is_safe:
                self.enter_monotone_mode(state)
        elif is_stuck or self._solves_barrier_problem(state):
            if self._is_adaptive and free_mode_is_safe:
                self.in_free_mode = True
            else:
                self._decrease(state)

        if self.in_free_mode:
            self._recent_errors.append(error)

    def expected_mu(self, state: State) -> float:
        """The next step's mu, or an estimate in free mode, which has yet to choose it."""
        return min(self.mu, state.mean_product) if self.in_free_mode else self.mu

    def enter_monotone_mode(self, state: State) -> None:
        """Fix mu a little below the mean complementarity product."""
        self.in_free_mode = False
        self._set_within_limits(state, TUNING.barrier.monotone_start_share * state.mean_product)
        self.opening_mu = 0.0

    def choose_by_probing(self, state: State, affine: PrimalDual, is_regularized: bool) -> float:
        """Set mu by Mehrotra's rule, and return how far the `affine` direction can be followed.

        The affine-scaling direction aims at mu = 0. The more it would reduce the complementarity
        products before it meets a bound, the smaller mu becomes.
        """
        tuning = TUNING.barrier
        t, z = state.point.t, state.point.z
        primal_length = min(1.0, step_to_boundary(t, affine.t)[0])
        dual_length = min(1.0, step_to_boundary(z, affine.z)[0])
        affine_gap = gap_after(t, affine.t, primal_length, z, affine.z, dual_length)
        gap = dot(t, z)
        centering = (affine_gap / gap) ** 3
        centering = min(max(centering, tuning.min_centering), 1.0)
        if is_regularized:
            # A regularized Hessian shortens the direction, so that it meets no bound and promises
            # too much. Then mu falls no faster than the monotone rule's linear rate.
            centering = max(centering, tuning.linear_decrease)
            # Near a solution the objective can fall by no more than the gap. If even this
            # direction gains more, then mu has fallen too early, and the steps would crawl.
            gain = -dot(state.gradient, affine.v[: state.gradient.size])
            centering = max(centering, min(gain / gap - 1, tuning.max_centering))
        has_opened = len(self._recent_errors) > tuning.opening_steps
        if has_opened and state.mean_product >= tuning.opening_share * self.opening_mu:
            self.opening_mu = 0.0
        self._set_within_limits(state, max(centering * state.mean_product, self.opening_mu))
        return min(primal_length, dual_length)

    def infeasibility_floor(self, state: State) -> float:
        """A lower limit for mu, in proportion to what the violation adds to the duality gap.

        If the complementarity products fell far below that, the iterates would jam against their
        bounds while they are still infeasible.
        """
        if not self.floor_share:
            return 0.0
        constraints, point = state.evaluation.constraints, state.point
        slacks = point.v[point.v.size - constraints.size :]
        row_gaps = point.y * (constraints - slacks)
        gap_per_bound = norm_one(row_gaps) / max(1, state.bound_count)
        worst_row = TUNING.barrier.worst_row_share * norm_max(row_gaps)
        return self.floor_share * max(gap_per_bound, worst_row)

    def restart(self) -> None:
        """Forget the earlier errors, which say nothing about a new problem or a distant point."""
        self.in_free_mode = self._is_adaptive
        self._recent_errors.clear()

    def snapshot(self) -> Floats:
        """The numbers that a checkpoint stores. Their order is part of its format."""
        return np.array(
            [self.mu, self.in_free_mode, self.floor_share, self._max_mu, *self._recent_errors]
        )

    def restore(self, saved: Floats) -> None:
        """Bring a new object to the state of a `snapshot`."""
        self.mu, in_free_mode, self.floor_share, self._max_mu, *recent_errors = saved.tolist()
        self.in_free_mode = bool(in_free_mode)
        self._recent_errors.extend(recent_errors)

    def _is_progress(self, error: float) -> bool:
        """Whether `error` improves on the worst of the latest errors in free mode."""
        if len(self._recent_errors) < TUNING.barrier.error_history:
            return True
        return error <= TUNING.barrier.required_error_ratio * max(self._recent_errors)

    def _decrease(self, state: State) -> None:
        """Apply the monotone rule, and repeat it while the point solves the new problem too."""
        tuning = TUNING.barrier
        while self.mu > self.min_mu:
            lowered = min(tuning.linear_decrease * self.mu, self.mu**tuning.superlinear_power)
            self.mu = max(self.min_mu, lowered)
            if not self._solves_barrier_problem(state):
                break

    def _solves_barrier_problem(self, state: State) -> bool:
        return self._has_error_within(state, self.mu, TUNING.barrier.error_factor * self.mu)

    def _has_error_within(self, state: State, mu: float, limit: float) -> bool:
        """Whether the error in the barrier problem for `mu` is at most `limit`.

        The primal and dual errors need not go below the caller's tolerance, because rounding may
        keep them from following the complementarity products there.
        """
        equation_error = max(state.primal_error, state.dual_error)
        equations_hold = equation_error <= max(limit, self._requested_tol)
        return equations_hold and state.complementarity_error(mu) <= limit

    def _set_within_limits(self, state: State, mu: float) -> None:
        if not self._max_mu:
            self._max_mu = TUNING.barrier.max_mu_factor * state.mean_product
        self.mu = max(min(float(mu), self._max_mu), self.min_mu, self.infeasibility_floor(state))
