"""Starting points for an LP or QP. They need not be feasible, but must have t > 0 and z > 0.

The cold start extends that of Mehrotra (1992), which Nocedal and Wright (2006) give in section
14.2, to general bounds. It takes least-squares solutions of the primal and the dual equations, and
then shifts the distances t and the multipliers z until they are positive and well centered.
"""

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.result import Point
from largeopt.kkt.system import KKTSystem
from largeopt.linalg.vectors import dot, length, norm_max, smallest, total
from largeopt.methods.common.primal_dual import Bounds, PrimalDual
from largeopt.methods.predictor_corrector.tuning import TUNING
from largeopt.runtime.jit import Floats


def cold_start(program: Quadratic, bounds: Bounds, kkt: KKTSystem) -> PrimalDual:
    """Return Mehrotra's starting point. It costs one factorization and two solves."""
    n, m = bounds.n, bounds.inequality.size
    # With a unit weight on each variable and slack, the KKT system solves least-squares problems.
    kkt.factorize(program.Q, program.A, np.ones(n), bounds.inequality)

    def solve(rhs_x: Floats, rhs_y: Floats) -> tuple[Floats, Floats]:
        tolerance = TUNING.start.relative_tolerance * max(norm_max(rhs_x), norm_max(rhs_y))
        return kkt.solve(rhs_x, rhs_y, (tolerance, tolerance))

    # From the point within the bounds that is nearest to 0, take the shortest step to A x = s.
    v = np.clip(0.0, bounds.lower, bounds.upper)
    dx, ds = solve(np.zeros(n), v[n:] - program.A.times(v[:n]))
    v += np.concatenate([dx, bounds.inequality * ds])

    # Choose the y that makes the reduced costs smallest. They estimate the bounds' multipliers.
    gradient = program.derivatives(v[:n])[0]
    y = solve(gradient, np.zeros(m))[1]
    reduced_cost = np.concatenate([gradient - program.A.transpose_times(y), y])
    t = bounds.distances(v)
    z = bounds.sign * reduced_cost[bounds.index]
    if not length(t):
        return PrimalDual(v, y, t, z)

    # Where there are two bounds, the reduced cost belongs to the one for which it is positive.
    is_two_sided = (np.isfinite(bounds.lower) & np.isfinite(bounds.upper))[bounds.index]
    z[is_two_sided] = np.maximum(z[is_two_sided], 0.0)
    t, z = _centered(_made_positive(t), _made_positive(z), norm_max(v))
    return PrimalDual(v, y, t, z)


def _made_positive(values: Floats) -> Floats:
    """Reflect the negative values, and raise all by a multiple of the typical violation.

    Mehrotra raises all by the worst violation, which lets one outlier take the whole point far
    from the solution.
    """
    tuning, violations = TUNING.start, np.minimum(values, 0.0)
    typical_violation = np.sqrt(dot(violations, violations) / length(values))
    return np.abs(values) + (tuning.violation_shift * typical_violation + tuning.constant_shift)


def _centered(t: Floats, z: Floats, point_size: float) -> tuple[Floats, Floats]:
    """Shift positive t and z further, so that their products are less unequal.

    Remote bounds have no say in the shifts. Each gets the multiplier that makes its product the
    mean of the others.
    """
    tuning = TUNING.start
    near = t <= tuning.remote_bound_ratio * max(point_size, smallest(t))
    gap = dot(t[near], z[near])
    t_shift = tuning.centering_shift * gap / total(z[near])
    z_shift = tuning.centering_shift * gap / total(t[near])
    t, z = t + t_shift, z + z_shift
    z[~near] = total(t[near] * z[near]) / total(near) / t[~near]
    return t, z


def warm_start(program: Quadratic, bounds: Bounds, earlier: Point) -> PrimalDual:
    """Return an earlier solution, moved inside by about as much as it now violates the equations.

    The more the problem has changed, the more room the first steps need before they hit a bound.
    """
    v = np.concatenate([earlier.x, program.A.times(earlier.x)]).clip(bounds.lower, bounds.upper)
    t = bounds.distances(v)
    z = np.maximum(bounds.sign * np.concatenate([earlier.z, earlier.y])[bounds.index], 0.0)

    x, slacks = v[: bounds.n], v[bounds.n :]
    gradient = program.derivatives(x)[0]
    residuals = bounds.residuals(
        PrimalDual(v, earlier.y, t, z), gradient, program.A.times(x) - slacks, program.A
    )
    margin = max(TUNING.start.min_warm_start_margin, *map(norm_max, residuals))

    # Raise each product t z to at least margin**2. A factor that exceeds the margin is kept, so
    # the point still shows which bounds were active.
    t = np.maximum(t, margin * margin / np.maximum(z, margin))
    z = np.maximum(z, margin * margin / np.maximum(t, margin))
    return PrimalDual(v, earlier.y, t, z)
