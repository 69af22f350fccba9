"""Sparse Newton steps on a subproblem: the interior point iteration, with soft rows.

As in Algorithm NCL (Ma, Judd, Orban and Saunders), each row's residual r is an unknown of its own,
so a step is judged by the filter and not by the stiff penalty. Its optimality condition
`r = (multiplier - y) / penalty` is linear and eliminates it, which adds 1/penalty to D.
"""

import numpy as np

from largeopt.core.jit import EPSILON, Floats
from largeopt.core.sparse import Matrix, summed
from largeopt.core.vectors import dot, norm_max
from largeopt.methods.augmented_lagrangian.subproblem import Estimate, Pieces, Subproblem
from largeopt.methods.base import Task
from largeopt.methods.interior_point.barrier import FIRST_WEIGHT, Barrier
from largeopt.methods.interior_point.iteration import Iteration
from largeopt.methods.interior_point.line_search import Step
from largeopt.methods.interior_point.start import first_state
from largeopt.methods.interior_point.state import BarrierProblem, State, Trial
from largeopt.methods.primal_dual import Variables, along

RESTORED = 1e-3  # times the tolerance: a smaller residual is not what blocks a step
MOST_TINY_STEPS = 3


class _SoftProblem(BarrierProblem):
    def __init__(self, subproblem: Subproblem) -> None:
        super().__init__(subproblem.pieces.problem, subproblem.pieces.held)
        self._pieces = subproblem.pieces
        self.pose(subproblem)

    def pose(self, subproblem: Subproblem) -> None:
        self.subproblem, m = subproblem, self._pieces.m
        self.softness = self._pieces.quadratic / subproblem.penalties[:m]
        self._multipliers = subproblem.multipliers[:m]

    def trial(self, v: Floats, t: Floats, y: Floats | None = None) -> Trial:
        subproblem, n, interior = self.subproblem, self.bounds.n, self._pieces.interior
        y = self._multipliers if y is None else y
        barrier = self.settle(v, t)
        if interior and ((v[:n] <= self.program.lower) | (v[:n] >= self.program.upper)).any():
            return Trial(v, t, np.inf, v[n:], v[n:], barrier)
        objective, rows = self.functions.values(v[:n])
        if interior:
            v[n:] = np.where(self._pieces.quadratic, v[n:], rows)
        residual = rows - v[n:] + self.softness * (y - self._multipliers)
        terms = subproblem.quadratic_value(y) + subproblem.sides_at(v).value.sum()
        return Trial(v, t, objective, rows, residual, barrier, terms)

    def moved(self, point: Variables, direction: Variables, step: float) -> Trial:
        return self.trial(*(along(point[k], step, direction[k]) for k in (0, 2, 1)))

    def with_duals(self, trial: Trial, gradient: Floats, J: Matrix, y: Floats, z: Floats) -> State:
        state = super().with_duals(trial, gradient, J, y, z)
        if (curvature := self.curvature(state)) is not None:
            dual = state.errors.dual
            dual -= self._pieces.sides.spread(self.subproblem.sides_at(trial.v).pull)
            rounding = 4 * EPSILON * np.abs(trial.v) * curvature  # which no step mends
            dual -= dual.clip(-rounding, rounding)
        return state

    def curvature(self, state: State) -> Floats | None:
        if self._pieces.term is None:
            return None
        v = state.point.v
        return summed(self._pieces.sides.index, self.subproblem.sides_at(v).curvature, v.size)

    def slope(self, state: State, direction: Variables, mu: float) -> float:
        sides, point = self._pieces.sides, state.point
        pulls = dot(self.subproblem.sides_at(point.v).pull, sides.sign * direction.v[sides.index])
        quadratic = dot(self.softness * point.y, direction.y)
        return super().slope(state, direction, mu) + quadratic - pulls


class Newton:
    def __init__(self, subproblem: Subproblem, task: Task) -> None:
        self._pieces: Pieces = subproblem.pieces
        self._problem, self._tol = _SoftProblem(subproblem), task.tol
        barrier = Barrier(FIRST_WEIGHT, True, task.tol)
        self._iteration = iteration = Iteration(self._problem, task.resources, barrier)
        self._tiny_steps = 0
        state = first_state(iteration, task.warm_start)
        self._begin(state, state.point.y)

    def _begin(self, state: State, y: Floats, v: Floats | None = None) -> None:
        point, problem = state.point, self._problem
        trial = problem.trial(point.v.copy() if v is None else v, point.t.copy(), y)
        self._iteration.begin(problem.with_duals(trial, state.gradient, state.J, y, point.z))

    def pose(self, subproblem: Subproblem, start: Estimate | None = None) -> None:
        state = self._iteration.state if start is None else start.resume
        self._problem.pose(subproblem)
        self._tiny_steps = 0
        self._begin(state, state.point.y)

    def advance(self) -> bool:
        iteration = self._iteration
        if iteration.is_idle or self._tiny_steps >= MOST_TINY_STEPS:
            return False
        moved = (not iteration.crawls and iteration.advance()) or self._restore()
        self._tiny_steps = self._tiny_steps + 1 if iteration.last_step.tiny else 0
        return moved

    def _restore(self) -> bool:
        """A soft row's residual vanishes for some y, and from there Newton's step descends."""
        iteration, state, n = self._iteration, self._iteration.state, self._pieces.held.n
        if state.primal_error <= RESTORED * self._tol:
            return False
        quadratic, penalties = self._pieces.quadratic, self._problem.subproblem.penalties
        v = state.point.v.copy()
        v[n:] = np.where(quadratic, v[n:], state.trial.rows)
        y = state.point.y - quadratic * penalties[: quadratic.size] * state.errors.primal
        self._begin(state, y, v)
        iteration.last_step = Step(iteration.state, 0.0)
        return iteration.advance()

    def estimate(self) -> Estimate:
        iteration, state, n = self._iteration, self._iteration.state, self._pieces.held.n
        trial, point = state.trial, self._pieces.held.outward(state.point)
        if self._pieces.interior:
            reduced_cost = state.gradient - state.J.transpose_times(point.y)
            point = point._replace(z=reduced_cost - state.errors.dual[:n])
        multipliers, violations = self._problem.subproblem.estimates(trial.v, point.y)
        slackness = max(state.pairing_error(0.0), norm_max(violations[self._pieces.m :]))
        return Estimate(
            *(point, trial.objective, trial.rows, state.gradient, state.J, multipliers, violations),
            *(state.error(0.0), state.dual_error, slackness),
            *(iteration.last_step.length, iteration.kkt.shift, state),
        )
