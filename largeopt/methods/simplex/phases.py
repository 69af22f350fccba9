"""The phases of the simplex method, from a first basis to an optimal one or to a ray.

The dual method makes a basis primal feasible, for costs that are perturbed and shifted so that it
is dual feasible. The primal method does the reverse, with the bounds. They take turns, each mending
what the other's changes leave once they are undone, until the basis is optimal for the true data.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from largeopt.core.result import Point, Status
from largeopt.methods.base import Iterate, Stop, Task
from largeopt.methods.simplex import crossover
from largeopt.methods.simplex.budget import Budget
from largeopt.methods.simplex.dual import DualPivots
from largeopt.methods.simplex.pivoting import FINISHED, INACCURATE, RAY
from largeopt.methods.simplex.primal import PrimalPivots
from largeopt.methods.simplex.tableau import DEAD, EITHER, NEITHER, Tableau
from largeopt.methods.simplex.tuning import TUNING
from largeopt.runtime.jit import Mask


class Phases:
    """One run of the simplex method. Each phase yields the iterates that it reports."""

    def __init__(self, task: Task) -> None:
        self.tableau = t = Tableau(task.problem, task.resources.clock)
        own_limit = TUNING.pivots_per_variable * t.size + TUNING.extra_pivots
        t.max_pivots = self._max_pivots = own_limit if task.max_steps is None else task.max_steps
        self._budget = Budget(task.max_effort)
        # The seed is fixed so that runs repeat.
        self._noise = 1 + np.random.default_rng(0).random(t.size)
        self._reported_pivots = self._next_report = 0

    def from_logical_basis(self) -> Iterator[Iterate]:
        """Run the dual method from the basis -I, after a first phase if that is needed."""
        t = self.tableau
        t.set_basis(np.arange(t.n, t.size))
        t.compute_duals()
        t.place(t.favoured_bounds())
        t.compute_values()
        yield self._report("dual")
        if t.dual_infeasibility() > t.dual_tolerance:
            yield from self._seek_dual_feasibility()
        yield from self._dual("dual", TUNING.perturbation)

    def from_basis(self, point: Point, is_basic: Mask) -> Iterator[Iterate]:
        """Start at a basis. The signs of the point's duals say at which bound the others lie."""
        t = self.tableau
        t.z = np.append(point.z, point.y)
        t.x = t.favoured_bounds()
        # A row that has lost its bounds has no place to be but in the basis, so it comes first.
        is_free_row = np.isinf(t.lower) & np.isinf(t.upper) & (np.arange(t.size) >= t.n)
        with t.clock("factorize"):
            t.set_basis(np.r_[np.flatnonzero(is_free_row), np.flatnonzero(is_basic & ~is_free_row)])
        self._restore_true_data()
        start = self._report("dual")
        is_optimal = start.primal <= t.primal_tolerance and start.dual <= t.dual_tolerance
        yield replace(start, is_basic=t.is_basic) if is_optimal else start

    def from_point(self, point: Point, is_basic: Mask | None) -> Iterator[Iterate]:
        """Cross over from a point that is nearly optimal."""
        t = self.tableau
        t.clock.check()
        with t.clock("factorize"):
            crossover.start_at_point(t, point, is_basic)
        yield self._report("push")
        for pushes in (crossover.dual_pushes, crossover.primal_pushes):
            for reason in pushes(t):
                t.store_basic_values()
                yield from self._pause(reason, "push")
            t.store_basic_values()

    def to_optimal_bases(self) -> Iterator[Iterate]:
        """Yield the optimal basis, and then one for a tighter tolerance each time."""
        t = self.tableau
        for tolerances in TUNING.tolerances:
            t.primal_tolerance, t.dual_tolerance = tolerances
            for round_number in range(TUNING.max_rounds):
                self._restore_true_data()
                perturbation = TUNING.perturbation * TUNING.perturbation_decay**round_number
                if t.primal_infeasibility() > t.primal_tolerance:
                    yield from self._dual("dual", perturbation)
                elif t.dual_infeasibility() > t.dual_tolerance:
                    yield from self._primal(perturbation)
                else:
                    break
            else:
                self._restore_true_data()
            t.z[t.dual_infeasibilities() > 0] = 0.0  # They are left for the dual residual to show.
            yield replace(self._report("vertex"), is_basic=t.is_basic)
            allowed = TUNING.tightening_pivots + int(TUNING.tightening_pivots_per_row * t.m)
            t.max_pivots = min(self._max_pivots, t.pivots + allowed)
        raise Stop(Status.NUMERICAL_ERROR, "rounding errors keep the vertex from being optimal")

    def _restore_true_data(self) -> None:
        t = self.tableau
        t.costs = t.true_costs.copy()
        t.set_bounds(t.true_lower, t.true_upper)
        if (t.directions == EITHER).any():
            t.place(t.nearest_bounds())
        t.compute_values(TUNING.refinements)
        t.compute_duals(TUNING.refinements)

    def _seek_dual_feasibility(self) -> Iterator[Iterate]:
        """Minimize the dual infeasibilities, by the dual method on a problem that is all boxed.

        See Koberstein (2005), chapter 4. If some remain, shifts of the costs hide them, and the
        primal method later finds the ray that they stand for.
        """
        t = self.tableau
        has_lower, has_upper = np.isfinite(t.lower), np.isfinite(t.upper)
        width = np.where(has_lower | has_upper, 1.0, TUNING.free_variable_box)
        t.set_bounds(np.where(has_lower, 0.0, -width), np.where(has_upper, 0.0, width))
        t.place(t.favoured_bounds())
        yield from self._dual("phase 1", TUNING.perturbation)
        t.costs = t.true_costs.copy()
        t.set_bounds(t.true_lower, t.true_upper)
        t.compute_duals()
        t.place(t.favoured_bounds())

    def _dual(self, phase: str, perturbation: float) -> Iterator[Iterate]:
        """Run the dual method until the basis is primal feasible."""
        t = self.tableau
        signs = np.where(t.directions == EITHER, NEITHER, t.directions)
        t.costs += signs * perturbation * t.dual_tolerance * (1 + np.abs(t.costs)) * self._noise

        def prepare() -> None:
            t.compute_duals()
            self._make_dual_feasible(perturbation)
            t.compute_values()

        pivots = DualPivots(t)
        yield from self._pivot(phase, prepare, pivots, lambda: self._dual_ray(pivots.leaving))

    def _make_dual_feasible(self, perturbation: float) -> None:
        """Flip the boxed variables whose reduced costs are clearly wrong, and shift other costs."""
        t = self.tableau
        gains = t.dual_infeasibilities()
        wrong = np.flatnonzero(gains > t.dual_tolerance)
        bounds = np.where(t.z[wrong] > 0, t.lower[wrong], t.upper[wrong])
        flips = np.isfinite(bounds) & (gains[wrong] > TUNING.flip_tolerances * t.dual_tolerance)
        if flips.any():
            t.x[wrong[flips]] = bounds[flips]
            t.place(t.x)
        shifted = wrong[~flips]
        signs = np.where(t.directions[shifted] == EITHER, NEITHER, t.directions[shifted])
        wanted = signs * min(perturbation, 1.0) * t.dual_tolerance * self._noise[shifted]
        t.costs[shifted] += wanted - t.z[shifted]
        t.z[shifted] = wanted

    def _primal(self, perturbation: float) -> Iterator[Iterate]:
        """Run the primal method until the basis is dual feasible."""
        t = self.tableau
        widening = perturbation * t.primal_tolerance * (1 + np.abs(t.x)) * self._noise
        widening[t.lower == t.upper] = 0.0
        is_basic = t.is_basic
        t.lower -= widening * is_basic
        t.upper += widening * is_basic
        widening[is_basic] = 0.0

        def prepare() -> None:
            t.compute_values()
            t.compute_duals()
            # Bounds that rounding has left behind are shifted, unless they fix their variable.
            is_movable = t.lower < t.upper
            np.minimum(t.lower, t.x, out=t.lower, where=is_movable)
            np.maximum(t.upper, t.x, out=t.upper, where=is_movable)
            t.load_basic_values()

        pivots = PrimalPivots(t, widening)
        yield from self._pivot("primal", prepare, pivots, lambda: self._primal_ray(pivots.entering))

    def _pivot(
        self,
        phase: str,
        prepare: Callable[[], None],
        pivots: DualPivots | PrimalPivots,
        report_ray: Callable[[], Iterator[Iterate]],
    ) -> Iterator[Iterate]:
        """Run one of the two methods, and `prepare` its values after each factorization."""
        t = self.tableau
        while True:
            prepare()
            with t.clock("solve"):
                reason = pivots.run(t)
            t.store_basic_values()
            if reason == FINISHED:
                return
            if reason == RAY and not t.updates:
                yield from report_ray()
            yield from self._pause(reason, phase)

    def _pause(self, reason: int, phase: str) -> Iterator[Iterate]:
        """Apply the limits, report if it is time to, and factorize afresh."""
        t = self.tableau
        gives_up = self._budget.is_spent(t)
        if t.effort >= self._next_report or t.pivots >= t.max_pivots or gives_up:
            yield self._report(phase)
        if t.pivots >= t.max_pivots:
            raise Stop(Status.ITERATION_LIMIT, f"stopped after {t.pivots} pivots")
        if gives_up:
            raise Stop(Status.ITERATION_LIMIT, "the pivots take too long")
        t.clock.check()
        if reason == INACCURATE and t.updates < TUNING.few_updates:
            t.factorizer.pivot_strictly()
        with t.clock("factorize"):
            t.refactorize()

    def _dual_ray(self, slot: int) -> Iterator[Iterate]:
        """Report the multipliers that keep this slot's variable from reaching its bounds."""
        t = self.tableau
        costs = np.zeros(t.size)
        costs[t.basic[slot]] = 1.0 if t.basic_x[slot] > t.basic_upper[slot] else -1.0
        z = t.reduced_costs(costs, TUNING.refinements) - costs
        ray = Point(t.x[: t.n].copy(), z[t.n :], z[: t.n])
        yield replace(self._report("dual"), point=lambda: ray, suspects_infeasible=True)

        # The ray has proved nothing. A small conflict may be only the rounding of the user's data.
        j = t.basic[slot]
        if max(t.lower[j] - t.x[j], t.x[j] - t.upper[j]) > TUNING.max_rounding_conflict:
            self._allow_tiny_pivots()
        else:
            t.widen_bounds_to_value(j)

    def _primal_ray(self, entering: int) -> Iterator[Iterate]:
        """Report the change of x for a unit step of the entering variable."""
        t = self.tableau
        ray, basic = np.zeros(t.size + 1), t.basic[: t.lu.slots]
        ray[entering] = -np.sign(t.z[entering])
        for _ in range(1 + TUNING.refinements):
            ray[basic] -= t.lu.solve(t.matrix.times(ray[:DEAD]))
        yield replace(self._report("primal"), primal_ray=ray[: t.n])
        self._allow_tiny_pivots()

    def _allow_tiny_pivots(self) -> None:
        """If a ray proves nothing, the entries that the ratio test passed over must matter."""
        if self.tableau.min_fresh_pivot == TUNING.last_resort_pivot:
            raise Stop(Status.NUMERICAL_ERROR, "a ray of the simplex method proves nothing")
        self.tableau.min_fresh_pivot = TUNING.last_resort_pivot

    def _report(self, phase: str) -> Iterate:
        t = self.tableau
        point, steps = t.point(), t.pivots - self._reported_pivots
        self._reported_pivots = t.pivots
        self._next_report = t.effort + TUNING.effort_between_reports
        return Iterate(
            lambda: point,
            t.objective(),
            primal=t.primal_infeasibility(),
            dual=t.dual_infeasibility(),
            complementarity=0.0,
            phase=phase,
            steps=steps,
        )
