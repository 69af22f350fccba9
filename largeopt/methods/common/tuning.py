"""The tuning constants of the parts that several methods share."""

from dataclasses import dataclass, field

from largeopt.runtime.jit import EPSILON


@dataclass(frozen=True)
class FilterTuning:
    """The filter line search. The Greek names are those of Wächter and Biegler (2006)."""

    # A trial point improves on another if it lowers the constraint violation by the first of these
    # shares of the other's violation, or lowers the merit by the second share of that violation.
    # These margins, gamma_theta and gamma_phi, keep iterates from piling up at an infeasible point.
    violation_margin: float = 1e-5
    merit_margin: float = 1e-8

    # Armijo's condition asks for this share, eta_phi, of the decrease that the slope predicts.
    armijo_share: float = 1e-8

    # These are the exponents s_phi and s_theta of the switching condition. The first is more than
    # twice the second, which the proof of fast local convergence needs.
    switching_merit_exponent: float = 2.3
    switching_violation_exponent: float = 1.1

    # Backtracking goes on to this share, gamma_alpha, of the shortest step that the linear models
    # would accept. The share allows for the error of those models.
    min_step_safety_factor: float = 0.05

    # No point is accepted whose violation exceeds theta_max, so that a falling merit cannot draw
    # the iterates ever further from feasibility. It is the first of these numbers, or the second
    # times the initial violation if that is more.
    max_violation: float = 1e4
    max_violation_growth: float = 100.0

    # Armijo's condition can be required only at a nearly feasible point, whose violation is at
    # most theta_min. That is this share of the initial violation, or of 1 if that is more.
    small_violation_share: float = 1e-4

    # A step that lowers the violation is still rejected if the merit explodes. It may rise by the
    # first of these numbers times its magnitude, which counts as at least the second.
    max_merit_growth: float = 1e5
    min_merit_scale: float = 10.0

    # Merits are compared with this relative tolerance, so that rounding does not reject a step.
    rounding_tolerance: float = 10 * EPSILON


@dataclass(frozen=True)
class LineSearchTuning:
    """The line searches on a merit function."""

    # A step must achieve this share of the decrease that the slope predicts. It is c_1 in Nocedal
    # and Wright (2006).
    sufficient_decrease: float = 1e-4

    # A relative change in the merit below this may be rounding error. If the slope predicts no
    # more than that, a decrease cannot be verified, and a rise of this size is accepted too.
    relative_noise: float = 1e3 * EPSILON

    # A search fails after this many trials. Halving has by then shrunk the step below rounding.
    max_trials: int = 60

    # Goldstein's search keeps each trial this share of the bracket away from both of its ends, so
    # that the bracket always shrinks. It is sigma in Papadakis and Papalambros (1989).
    bracket_margin: float = 0.1


@dataclass(frozen=True)
class DampingTuning:
    """The multiple of the identity that is added to a Hessian after short steps."""

    # A step length below this shows that the model's step was far too long, so the damping grows.
    short_step: float = 0.1

    # When the damping grows, it becomes at least this, since it may have been zero.
    initial_weight: float = 1e-4

    # At or below this weight a full step turns the damping off, which restores Newton's method.
    min_weight: float = 1e-10

    # The weight is multiplied by this after a short step, and divided by it after a full one.
    factor: float = 10.0


@dataclass(frozen=True)
class QuasiNewtonTuning:
    """The secant updates. A pair is a step s and the change y in the gradient along it."""

    # Up to this many variables the matrix is dense and remembers every pair. Above it, a dense
    # matrix would cost too much, so a limited-memory form is used.
    max_dense_variables: int = 200

    # A limited-memory matrix keeps this many of the latest pairs, unless a method says otherwise.
    memory: int = 10

    # An update is skipped if the cosine between the two vectors in its denominator is below this,
    # because it would be huge and mostly rounding error.
    min_cosine: float = EPSILON**0.5

    # Powell's damping changes y until the curvature s'y is at least this share of the predicted
    # s'Bs, which keeps the matrix B positive definite. The value is that of Powell (1978).
    min_curvature_share: float = 0.2

    # The update divides by s'Bs, so it is skipped for a step so tiny that this is not exceeded.
    min_predicted_curvature: float = EPSILON**4

    # A limited-memory matrix starts from the identity times s'y / s's. That scale is kept in this
    # range, so that one extreme pair cannot make the matrix nearly singular or huge.
    min_scale: float = 1e-8
    max_scale: float = 1e8


@dataclass(frozen=True)
class Tuning:
    """The constants of each shared part."""

    # A point is a saddle only if its negative curvature exceeds this share of the Hessian's
    # largest entry, or of 1 if that is more. Less may come from the inexactness of the point.
    saddle_curvature_tolerance: float = 1e-3
    # Without a Hessian, at most this many gradients are evaluated, each this far from the point.
    # The step is long enough for gradients that are finite differences themselves.
    saddle_probes: int = 10
    saddle_probe_step: float = 1e-4
    # A new direction is only noise if it is less than this share of the product that gave it.
    saddle_min_direction_share: float = 1e-4

    filter: FilterTuning = field(default_factory=FilterTuning)
    line_search: LineSearchTuning = field(default_factory=LineSearchTuning)
    damping: DampingTuning = field(default_factory=DampingTuning)
    quasi_newton: QuasiNewtonTuning = field(default_factory=QuasiNewtonTuning)


TUNING = Tuning()
