"""The direction of one predictor-corrector iteration, and how far to go along it.

All the directions of an iteration cancel the same primal and dual residuals. They differ only in
the right-hand side of the linearized complementarity equation, `z dt + t dz = complementarity_rhs`:

    predictor:             -t z
    corrector:             -t z + mu - dt_affine dz_affine
    centrality corrector:  the last right-hand side, plus what moves outlying products towards mu.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from largeopt.kkt.system import KKTSystem
from largeopt.linalg.vectors import length
from largeopt.methods.common.newton_system import NewtonSystem
from largeopt.methods.common.primal_dual import PrimalDual
from largeopt.methods.common.steps import gap_after, step_to_boundary
from largeopt.methods.predictor_corrector.progress import IterateResiduals
from largeopt.methods.predictor_corrector.tuning import TUNING
from largeopt.runtime.jit import Floats, kernel
from largeopt.runtime.team import current_team


class Step(NamedTuple):
    """A Newton direction, with what it aims at and how far it can be followed."""

    direction: PrimalDual
    complementarity_rhs: Floats
    # The target for each product t z.
    mu: float
    # The longest step lengths, at most 1, that keep t and z nonnegative.
    max_primal_length: float
    max_dual_length: float


def affordable_correctors(kkt: KKTSystem) -> int:
    """Return how many centrality correctors to allow, given the cost of a factorization."""
    return bisect_left(TUNING.correctors.cost_thresholds, kkt.steps_per_factorization)


class DirectionSolver:
    """Computes the directions of one iteration from its factorized Newton system.

    `tolerances` are the residuals that a solve may leave in the dual and the primal equations.
    """

    def __init__(
        self, system: NewtonSystem, residuals: IterateResiduals, tolerances: tuple[float, float]
    ) -> None:
        self._system = system
        self._residuals = residuals
        self._point = residuals.point
        self._tolerances = tolerances

    def mehrotra_step(self) -> Step:
        """Solve for the predictor, choose mu from it, and return the corrected step."""
        tuning = TUNING.direction
        complementarity_rhs = self._point.t * self._point.z
        np.negative(complementarity_rhs, out=complementarity_rhs)
        if not length(complementarity_rhs):  # Without bounds, the plain Newton step is exact.
            return self._solve(complementarity_rhs, 0.0, self._tolerances)

        dual_tolerance, primal_tolerance = self._tolerances
        factor = tuning.affine_tolerance_factor
        loose_tolerances = (factor * dual_tolerance, factor * primal_tolerance)
        affine = self._solve(complementarity_rhs, 0.0, loose_tolerances)

        mu = self._target_mu(affine)
        affine_length = min(affine.max_primal_length, affine.max_dual_length)
        second_order_weight = min(1.0, affine_length / tuning.short_affine_step)
        # The predictor has no more use for its right-hand side, so that is updated in place.
        _add_mehrotra_correction(
            mu, second_order_weight, affine.direction.t, affine.direction.z, complementarity_rhs
        )
        return self._solve(complementarity_rhs, mu, self._tolerances)

    def with_centrality_correctors(self, step: Step, max_correctors: int) -> Step:
        """Improve `step` by the correctors of Gondzio (1996), for as long as they lengthen it.

        Each looks at the products t z after a somewhat longer step than is now possible, and
        corrects those that would be far from mu, since they are the ones that block the step.
        """
        tuning, point = TUNING.correctors, self._point
        for _ in range(max_correctors):
            if min(step.max_primal_length, step.max_dual_length) >= tuning.sufficient_step_length:
                break
            trial_primal_length = min(1.0, step.max_primal_length + tuning.step_increase)
            trial_dual_length = min(1.0, step.max_dual_length + tuning.step_increase)
            complementarity_rhs = step.complementarity_rhs.copy()
            _add_centrality_correction(
                point.t,
                step.direction.t,
                trial_primal_length,
                point.z,
                step.direction.z,
                trial_dual_length,
                step.mu,
                tuning.centrality_ratio,
                complementarity_rhs,
            )
            corrected = self._solve(complementarity_rhs, step.mu, self._tolerances)
            total_length = corrected.max_primal_length + corrected.max_dual_length
            gain = total_length - step.max_primal_length - step.max_dual_length
            if gain > 0.0:
                step = corrected
            if gain < tuning.min_gain_share * tuning.step_increase:
                break
        return step

    def _target_mu(self, affine: Step) -> float:
        """Choose mu by Mehrotra's rule, with a floor while the point is far from feasible.

        The centering parameter is the cube of the share of the gap that the predictor would leave.
        """
        tuning, point, gap = TUNING.direction, self._point, self._residuals.gap
        dt, dz = affine.direction.t, affine.direction.z
        affine_gap = gap_after(
            point.t, dt, affine.max_primal_length, point.z, dz, affine.max_dual_length
        )
        centering = min(1.0, affine_gap / gap) ** 3
        gap_floor = min(
            tuning.gap_floor_infeasibility_share * self._residuals.gap_from_infeasibility,
            tuning.max_gap_floor_share * gap,
        )
        return max(centering * gap, gap_floor) / length(point.t)

    def _solve(
        self, complementarity_rhs: Floats, mu: float, tolerances: tuple[float, float]
    ) -> Step:
        """Solve for one direction, and find how far it can be followed."""
        point, equations = self._point, self._residuals.equations
        direction = self._system.direction(equations, complementarity_rhs, tolerances)
        max_primal_length = min(1.0, step_to_boundary(point.t, direction.t)[0])
        max_dual_length = min(1.0, step_to_boundary(point.z, direction.z)[0])
        return Step(direction, complementarity_rhs, mu, max_primal_length, max_dual_length)


def step_lengths(point: PrimalDual, direction: PrimalDual) -> tuple[float, float]:
    """Return the primal and the dual step length, by the rule of Mehrotra (1992).

    A fixed fraction of the way to the boundary is too timid near the solution, or too bold far
    from it. Instead, each step stops where the product t z that blocks it is a set share of the
    mean product.
    """
    t, z, dt, dz = point.t, point.z, direction.t, direction.z
    primal_to_boundary, primal_blocker = step_to_boundary(t, dt)
    dual_to_boundary, dual_blocker = step_to_boundary(z, dz)
    if not (count := length(t)):
        return 1.0, 1.0
    max_primal_length = min(primal_to_boundary, 1.0)
    max_dual_length = min(dual_to_boundary, 1.0)
    gap = gap_after(t, dt, max_primal_length, z, dz, max_dual_length)
    target = TUNING.step_length.blocking_product_share * gap / count

    # In a blocking product, the other factor is taken after its own longest step.
    primal_product = _blocking_product(primal_blocker, t, z, max_dual_length, dz)
    dual_product = _blocking_product(dual_blocker, z, t, max_primal_length, dt)
    return (
        min(1.0, primal_to_boundary * _fraction_to_boundary(primal_product, target)),
        min(1.0, dual_to_boundary * _fraction_to_boundary(dual_product, target)),
    )


def _blocking_product(
    blocker: int, values: Floats, others: Floats, step_length: float, steps: Floats
) -> float:
    """One of the `values` times its other factor after a step, from the rank that holds them."""
    own = (
        values[blocker] * (others[blocker] + step_length * steps[blocker]) if blocker >= 0 else 0.0
    )
    return current_team().sum(own)


def _fraction_to_boundary(product: float, target: float) -> float:
    """Return the share of the way to the boundary at which `product` has fallen to `target`."""
    tuning = TUNING.step_length
    fraction = 1.0 - target / product if product > target else 0.0
    return min(max(fraction, tuning.min_fraction_to_boundary), tuning.max_fraction_to_boundary)


@kernel
def _add_mehrotra_correction(
    mu: float, second_order_weight: float, dt: Floats, dz: Floats, complementarity_rhs: Floats
) -> None:
    """Add the centering term and the weighted second-order term to `complementarity_rhs`."""
    for k in range(complementarity_rhs.size):
        complementarity_rhs[k] = complementarity_rhs[k] + mu - second_order_weight * dt[k] * dz[k]


@kernel
def _add_centrality_correction(
    t: Floats,
    dt: Floats,
    primal_length: float,
    z: Floats,
    dz: Floats,
    dual_length: float,
    mu: float,
    centrality_ratio: float,
    complementarity_rhs: Floats,
) -> None:
    """Add to `complementarity_rhs` what moves each product after the step into a range around mu.

    The decrease of a large product is capped, so that it does not dominate the direction.
    """
    low, high = mu / centrality_ratio, mu * centrality_ratio
    for k in range(t.size):
        product = (t[k] + primal_length * dt[k]) * (z[k] + dual_length * dz[k])
        projected = min(max(product, low), high)
        complementarity_rhs[k] += max(projected - product, -high)
