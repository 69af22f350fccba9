"""One step of the method: A-3 to A-8 in Algorithm A of Wächter and Biegler (2006).

The restoration phase and the augmented Lagrangian method take the same steps, each on a barrier
problem of its own.
"""

from functools import partial

import numpy as np

from largeopt.kkt.regularization import Breakdown
from largeopt.kkt.system import KKTSystem
from largeopt.linalg.vectors import norm_max
from largeopt.methods.base import DIVERGED, Iterate, Snapshot
from largeopt.methods.common.evaluation import with_nonfinite_zeroed
from largeopt.methods.common.newton_system import NewtonSystem
from largeopt.methods.common.primal_dual import PrimalDual
from largeopt.methods.interior_point.barrier_parameter import BarrierParameter
from largeopt.methods.interior_point.line_search import FilterLineSearch, SearchLine, Step
from largeopt.methods.interior_point.safeguards import Safeguards
from largeopt.methods.interior_point.state import BarrierProblem, State
from largeopt.methods.interior_point.tuning import TUNING
from largeopt.runtime.jit import Floats


class FilterIteration:
    """The current point of a barrier problem, and the means to move it by one Newton step.

    The functions cannot tell apart points that are within `resolution` of each other.
    """

    def __init__(
        self,
        problem: BarrierProblem,
        kkt: KKTSystem,
        barrier: BarrierParameter,
        start: State,
        resolution: float,
    ) -> None:
        self.problem = problem
        self.kkt = kkt
        self.barrier = barrier
        self._resolution = resolution
        self.state = start
        self.last_step = Step(start, 0.0)
        self.line_search = self._new_line_search(start)
        self._safeguards = Safeguards(self.line_search)

    def restart(self, start: State) -> None:
        """Go on from another point, with a new filter and no memory of the earlier steps."""
        self.state = start
        self.last_step = Step(start, 0.0)
        self.line_search = self._new_line_search(start)
        self._safeguards = Safeguards(self.line_search)

    def advance(self) -> bool:
        """Take one step. Return False, and stay at the same point, if no step is acceptable."""
        watchdog = self._safeguards.watchdog
        previous_mu = self.barrier.mu

        # Update mu. It must not change while the watchdog compares with an earlier point.
        if not watchdog.is_active:
            is_stuck = self.last_step.is_tiny or self._safeguards.damping.is_at_maximum
            self.barrier.update(self.state, is_stuck)
            self.state = self.problem.adapted_to(self.state, self.barrier.expected_mu(self.state))

        try:
            # Factorize the Newton system, with the inertia correction.
            system = self.factorize()
            # Solve for a direction, search along it, and augment the filter.
            step = self._free_mode_step(system) if self.barrier.in_free_mode else None
            if step is None:
                step = self._monotone_mode_step(system, previous_mu)
        except Breakdown:
            # If tentative steps have led to this system, the point before them is still good.
            step = watchdog.return_to_reference()

        # Continue from the new point.
        if step is None:
            return False
        self.accept(step)
        return True

    def accept(self, step: Step) -> None:
        """Make the end of `step` the current point."""
        self._safeguards.record(self.state, step)
        self.state = step.state
        self.last_step = step

    def factorize(self) -> NewtonSystem:
        """Linearize the primal-dual equations at the current point, and factorize them."""
        problem, point, n = self.problem, self.state.point, self.problem.bounds.n
        weights = problem.hessian_weights(self.state)
        hessian = with_nonfinite_zeroed(problem.functions.hessian(point.v[:n], weights, 1.0))
        added_diagonal = problem.penalty_curvature(self.state)
        if damping := self._safeguards.damping.share:
            if added_diagonal is None:
                added_diagonal = np.zeros(point.v.size)
            added_diagonal[:n] += damping * np.abs(hessian.diagonal()[:n])
        return NewtonSystem(
            self.kkt,
            problem.bounds,
            point,
            hessian,
            self.state.jacobian,
            added_diagonal,
            problem.inverse_penalties,
        )

    @property
    def makes_slow_progress(self) -> bool:
        """Whether many short steps in succession have hardly reduced the violation."""
        return self._safeguards.slow_progress.is_slow and not self._safeguards.watchdog.is_active

    @property
    def is_stalled(self) -> bool:
        """Whether the steps have long changed neither the functions' values nor the error."""
        return self._safeguards.stalls.is_stalled

    @property
    def has_diverged(self) -> bool:
        """Whether the variables have grown beyond any use, at a point that is not tentative."""
        x = self.state.point.v[: self.problem.bounds.n]
        return norm_max(x) > DIVERGED and not self._safeguards.watchdog.is_active

    def report(self) -> Iterate:
        """Describe the current point for the caller of the method."""
        state = self.state
        return Iterate(
            point=partial(self.problem.bounds.to_point, state.point),
            objective=state.evaluation.objective,
            primal=state.row_error,
            dual=state.dual_error,
            complementarity=state.complementarity_error(0.0),
            step=self.last_step.length,
            regularization=self.kkt.primal_regularization,
            phase=self.last_step.phase,
        )

    def snapshot(self) -> Snapshot:
        """What a checkpoint stores. The keys are part of its format."""
        return {
            **self.state.point.snapshot(),
            "barrier": self.barrier.snapshot(),
            "filter": np.array(self.line_search.filter.snapshot()),
            "kkt": np.array(self.kkt.snapshot()),
        }

    def restore(self, saved: Snapshot) -> None:
        """Take over all of a `snapshot` but its point, at which this iteration must have begun."""
        self.barrier.restore(saved["barrier"])
        self.line_search.filter.restore(*saved["filter"].tolist())
        self.kkt.restore(*saved["kkt"].tolist())

    def _new_line_search(self, start: State) -> FilterLineSearch:
        violation = start.evaluation.violation
        return FilterLineSearch(self.problem, self.barrier, violation, self._resolution)

    def _free_mode_step(self, system: NewtonSystem) -> Step | None:
        """Choose mu by a probing step, and search for a step towards that mu."""
        state, line_search = self.state, self.line_search
        tolerances = self._solve_tolerances(TUNING.direction.probing_forcing_term)
        affine = system.direction(state.residuals, -state.products, tolerances, is_probe=True)
        is_regularized = bool(self.kkt.primal_regularization)
        affine_length = self.barrier.choose_by_probing(state, affine, is_regularized)
        # The filter's entries belong to the barrier problem of the earlier mu.
        line_search.filter.clear()
        complementarity_rhs = self.barrier.mu - state.products

        # Try Mehrotra's corrector first. With a regularized Hessian, its second-order term would
        # describe another problem.
        if not is_regularized:
            weight = min(1.0, affine_length / TUNING.direction.short_probing_step) ** 2
            line = self._search_line(system, complementarity_rhs - weight * affine.t * affine.z)
            dual_length = line_search.max_step_length(state.point.z, line.direction.z)
            required_length = TUNING.direction.min_corrector_step_share * affine_length
            is_long_enough = min(line.max_step_length, dual_length) >= required_length
            if is_long_enough and (step := line_search.try_full_step(line)):
                return step
        return line_search.search(self._search_line(system, complementarity_rhs))

    def _monotone_mode_step(self, system: NewtonSystem, previous_mu: float) -> Step | None:
        """Search for a step with mu fixed. This is also the fallback when free mode finds none."""
        barrier, state = self.barrier, self.state
        if barrier.in_free_mode:
            barrier.enter_monotone_mode(state)
        # The filter belongs to one barrier objective. Without bounds, that does not depend on mu.
        if barrier.mu != previous_mu and state.bound_count:
            self.line_search.filter.clear()
        return self._safeguards.search(self._search_line(system, barrier.mu - state.products))

    def _search_line(self, system: NewtonSystem, complementarity_rhs: Floats) -> SearchLine:
        """The Newton direction that changes the products t * z by `complementarity_rhs`."""
        residuals = self.problem.residuals_with_linear_damping(self.state, self.barrier.mu)
        tolerances = self._solve_tolerances(TUNING.direction.forcing_term)

        def solve(primal_residual: Floats) -> PrimalDual:
            right_hand_side = residuals._replace(primal=primal_residual)
            return system.direction(right_hand_side, complementarity_rhs, tolerances)

        return self.line_search.line_from(self.state, solve)

    def _solve_tolerances(self, forcing_term: float) -> tuple[float, float]:
        """The errors that a direction may leave in the dual and in the primal equations."""
        state, tuning = self.state, TUNING.direction
        floor = tuning.min_error_factor * self.barrier.tol
        dual_residual = norm_max(state.residuals.dual)
        other_errors = min(state.mean_product, dual_residual)
        dual_scale = max(dual_residual, state.mean_product, floor)
        primal_scale = max(state.primal_error, tuning.primal_accuracy_share * other_errors, floor)
        return forcing_term * min(1.0, dual_scale), forcing_term * min(1.0, primal_scale)
