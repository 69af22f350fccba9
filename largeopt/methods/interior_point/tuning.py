"""The tuning constants of the interior point method, grouped by the part that uses them.

A symbol in parentheses is the constant's name in Wächter and Biegler (2006). Not every value is
theirs. All errors and tolerances refer to the scaled problem.
"""

from dataclasses import dataclass

from largeopt.runtime.jit import EPSILON


@dataclass(frozen=True)
class SoftnessRule:
    """The rows' softness is `factor` times mu, up to `maximum`, for a gradient of at most 1."""

    factor: float
    maximum: float


@dataclass(frozen=True)
class BarrierTuning:
    """The barrier problem, and the rules that change its parameter mu."""

    # This is mu at a cold start (mu_0). A warm start begins with no more than this.
    initial_mu: float = 0.1
    # A barrier problem counts as solved when its error is this multiple of mu (kappa_epsilon).
    error_factor: float = 10.0
    # The monotone rule multiplies mu by this factor (kappa_mu), or raises it to this power
    # (theta_mu) if that gives less. The power makes the final convergence superlinear.
    linear_decrease: float = 0.2
    superlinear_power: float = 1.5
    # mu stays above this multiple of the tolerance. It is far below 1, because each
    # complementarity product must pass the final test on its own scale, and not only their mean.
    min_mu_factor: float = 9e-4
    # Free mode keeps mu below this multiple of the first mean complementarity product.
    max_mu_factor: float = 1e3
    # If the scaled problem is solved but the caller asks for more, the tolerance is divided by
    # this number. It never falls below `min_tolerance`, so that mu stays positive.
    tolerance_divisor: float = 100.0
    min_tolerance: float = 1e-30
    # Free mode lasts while the optimality error is at most `required_error_ratio` times the
    # largest of this many earlier errors. So the error may rise for a few iterations.
    error_history: int = 10
    required_error_ratio: float = 0.9999
    # Probing trusts the linearized rows, which are at their worst at a cold start. With the small
    # mu that it chooses there, one step can land in a corner of the bounds from which no path leads
    # out. So mu stays above `initial_mu`, or the start's violation if that is less, for this many
    # steps, and then until the mean complementarity product has reached this share of it.
    opening_steps: int = 2
    opening_share: float = 0.5
    # When free mode ends, mu is fixed at this share of the mean complementarity product.
    monotone_start_share: float = 0.8
    # Mehrotra's centering parameter is at least this, which limits how far one probing step can
    # take mu below the mean complementarity product.
    min_centering: float = 1e-6
    # It exceeds 1, up to this, if the probing step promises far more than the duality gap allows.
    max_centering: float = 10.0
    # A step covers at most the fraction 1 - mu of the distance to a bound, kept in this range
    # (the lower end is tau_min). The upper end stops rounding from putting a point on the bound.
    min_fraction_to_boundary: float = 0.99
    max_fraction_to_boundary: float = 1.0 - 1e-12
    # The floor under mu follows the mean contribution of the violated rows to the duality gap.
    # The mean would hide one bad row among many, so this share of the worst row counts too.
    worst_row_share: float = 1e-2
    # The logarithm of a variable with one bound would push it to infinity where the objective is
    # flat. A linear term with this slope, times mu, holds it back (kappa_d).
    linear_damping: float = 1e-5
    # Where the mean multiplier exceeds this, the dual and complementarity errors are scaled down
    # in proportion, because large multipliers make small errors hard to reach (s_max).
    multiplier_scaling_threshold: float = 100.0
    # Firm rows that leave no interior get multipliers of a few thousand. A problem whose true
    # multipliers are larger would be drawn far from its feasible set, and have to come back when mu
    # is too small to guide it. The maximum limits that.
    firm_rows: SoftnessRule = SoftnessRule(factor=1e-7, maximum=1e-9)
    # With soft rows those multipliers stay near 10. That suits pooling and flowsheet models, whose
    # products of flows vanish. A finely discretized model can take many times the iterations.
    soft_rows: SoftnessRule = SoftnessRule(factor=1e-2, maximum=1e-7)


@dataclass(frozen=True)
class DirectionTuning:
    """How accurately the Newton system is solved, and which direction is used."""

    # A Newton direction may leave this share of the equations' error: it is the forcing term of
    # an inexact Newton method.
    forcing_term: float = 1e-4
    # The probing step only chooses mu and a correction, so it may be much less accurate.
    probing_forcing_term: float = 1e-1
    # Errors count as at least this multiple of the tolerance, since no more accuracy is needed.
    min_error_factor: float = 1e-2
    # The primal error counts as at least this share of the other errors. At a feasible point the
    # primal equations are thus solved better than the dual ones, but not to the last digit.
    primal_accuracy_share: float = 1e-2
    # Once a square system's rows hold to this, their curvature counts again. If the system is
    # singular, it decides where to go along the solutions.
    solved_equations: float = 1e-8
    # Mehrotra's corrector is used only if its step to the boundary is at least this share of the
    # probing step's. A corrector that shortens the step does more harm than good.
    min_corrector_step_share: float = 0.9
    # The corrector's term is the error of a full probing step. If that step meets a bound before
    # this length, the term is scaled down by the square of their ratio. Otherwise one variable that
    # the probe sends far away can raise its multiplier by many orders of magnitude.
    short_probing_step: float = 0.2


@dataclass(frozen=True)
class LineSearchTuning:
    """The filter line search, and what takes over when it is slow or fails."""

    # At most this many second-order corrections are tried (p_max). Each must reduce the violation
    # to this share of the one before, or no further one is tried (kappa_soc).
    max_corrections: int = 4
    correction_violation_ratio: float = 0.5
    # A step is tiny if it changes no variable by more than this, relatively. Rounding would decide
    # whether it looks better, so it is accepted untested if the primal error is at most
    # `max_tiny_step_primal_error`.
    tiny_step: float = 10 * EPSILON
    max_tiny_step_primal_error: float = 1e-4
    # Backtracking ends here at the latest. At a feasible point the filter sets no limit.
    min_step_length: float = 1e-20
    # Each bound multiplier z is kept within this factor of mu / t (kappa_Sigma), so that the
    # primal-dual Hessian cannot stray arbitrarily far from the primal one.
    max_multiplier_deviation: float = 1e10
    # Rounding inside the objective may hide a relative change of this size. A step with so small
    # an effect is accepted if it reduces the optimality error to `noisy_error_ratio` of its value.
    objective_noise: float = 1e-7
    noisy_error_ratio: float = 0.5
    # The watchdog starts after this many successive shortened steps. It then takes up to
    # `max_watchdog_steps` full steps that the filter would refuse.
    watchdog_trigger: int = 10
    max_watchdog_steps: int = 3
    # Soft restoration takes at most this many successive steps, each of which must reduce the
    # optimality error to this share of its value. Then the costlier restoration phase takes over.
    max_soft_restoration_steps: int = 10
    soft_restoration_error_ratio: float = 0.9999


@dataclass(frozen=True)
class StallTuning:
    """When steps count as making no progress, and how the Hessian is damped then."""

    # The method gives up after this many stalled steps without progress in between.
    max_stalled_steps: int = 40
    # A tiny step counts as this many stalled steps, since the next will hardly differ from it.
    tiny_step_weight: int = 5
    # A step makes progress if it changes the objective by more than this, relatively.
    min_objective_change: float = 1e-11
    # It also does if it changes the violation by more than this share. A violation counts as at
    # least `violation_floor` here, so that rounding at a feasible point is not taken for progress.
    min_violation_change: float = 1e-3
    violation_floor: float = 1e-6
    # It also does if it brings the optimality error below this share of the best one so far.
    best_error_ratio: float = 0.9
    # A step that multiplies the error by a factor in this range looks like slow linear
    # convergence. It is no progress, but it is not counted as stalled either.
    min_linear_rate: float = 0.5
    max_linear_rate: float = 0.995
    # After this many stalled steps the Hessian is damped. The damping is a share of the Hessian's
    # diagonal. It starts too small to disturb convergence, and grows by a factor with each step.
    damping_trigger: int = 5
    min_damping: float = 1e-12
    max_damping: float = 1e-4
    damping_growth: float = 10.0


@dataclass(frozen=True)
class SlowProgressTuning:
    """When short steps at an infeasible point are given up in favour of restoration."""

    # Progress is slow after this many successive steps no longer than `short_step_length`, if
    # together they leave more than `violation_ratio` of the violation.
    window: int = 15
    short_step_length: float = 0.1
    violation_ratio: float = 0.8
    # A primal error this small is not what shortens the steps, so restoration would not help.
    negligible_primal_error: float = 1e-6


@dataclass(frozen=True)
class RestorationTuning:
    """The feasibility restoration phase."""

    # This weight of the violation (rho) makes it dominate the proximity term.
    penalty: float = 1e3
    # The phase must reduce the violation to this share of its value at the start (kappa_resto).
    violation_ratio: float = 0.9
    # If a bound multiplier exceeds this after the phase, they are all reset to 1: the estimate
    # comes from a linearization, which a long move makes meaningless.
    max_bound_multiplier: float = 1e3
    # A primal error below this multiple of the tolerance leaves nothing to restore.
    feasible_start_factor: float = 1e-2
    # A phase that converges with a primal error below this multiple of the tolerance has found
    # a feasible point, and not a sign of infeasibility.
    feasible_end_factor: float = 100.0
    # The main iteration may go on from such feasible points this many times, each with an empty
    # filter. Without a limit the two phases could alternate for ever.
    max_feasible_returns: int = 3


@dataclass(frozen=True)
class StartTuning:
    """The first point."""

    # A cold start lies this far inside its bounds, relatively (kappa_1 and kappa_2).
    bound_push: float = 1e-2
    # The first bound multipliers are 1, or less if a complementarity product would exceed this.
    # Otherwise a distant bound would dominate the mean product, and with it mu.
    max_product: float = 10.0
    # The least-squares multipliers are computed to this relative accuracy. They are dropped if
    # one exceeds `max_multiplier` (lambda_max), which points to a nearly singular Jacobian.
    multiplier_accuracy: float = 1e-6
    max_multiplier: float = 1e3
    # At a warm start, mu is this share of what the point's errors add to the duality gap, for each
    # bound. It is at least `min_warm_mu`, so that even an exact solution moves off its bounds.
    warm_gap_share: float = 1e-2
    min_warm_mu: float = 1e-6
    # A warm start is pushed by at most this share of the distance between a variable's two bounds.
    max_warm_push_share: float = 0.1


@dataclass(frozen=True)
class MultiplierResetTuning:
    """The replacement of huge multipliers by least-squares estimates."""

    # Multipliers count as inflated when they exceed the objective's gradient by this factor.
    inflation_ratio: float = 1e6
    # Each attempt costs a factorization, and some problems do need huge multipliers.
    max_attempts: int = 3
    # The estimates must fit as well as the multipliers that they replace, so they are computed
    # to this high relative accuracy.
    accuracy: float = 1e-12
    # A bound's multiplier is refitted only within this factor, so that t z stays near mu.
    max_refit_ratio: float = 3.0


@dataclass(frozen=True)
class SaddleTuning:
    """The escape from saddle points."""

    # Negative curvature is looked for once the optimality error is below this. If none is found,
    # the error must fall to `recheck_ratio` of its value before the next look.
    stationarity_threshold: float = 1e-4
    recheck_ratio: float = 1e-2
    # Each escape restarts the iteration, so there are only this many.
    max_escapes: int = 3
    # Inverse iteration takes at most this many solves, each to this accuracy. A rough direction
    # will do, because a line search checks it.
    max_inverse_iterations: int = 20
    solve_accuracy: float = 1e-5
    # The first trial step is this share of the largest variable, or of 1 if that is more.
    initial_step_share: float = 0.1
    # A saddle that promises a smaller relative decrease than this is as good as a minimum.
    min_decrease: float = 1e-6
    # A step must achieve this share of the decrease that the curvature predicts.
    sufficient_decrease: float = 0.25


@dataclass(frozen=True)
class Tuning:
    """All tuning constants of the interior point method."""

    barrier: BarrierTuning = BarrierTuning()
    direction: DirectionTuning = DirectionTuning()
    line_search: LineSearchTuning = LineSearchTuning()
    stall: StallTuning = StallTuning()
    slow_progress: SlowProgressTuning = SlowProgressTuning()
    restoration: RestorationTuning = RestorationTuning()
    start: StartTuning = StartTuning()
    multiplier_reset: MultiplierResetTuning = MultiplierResetTuning()
    saddle: SaddleTuning = SaddleTuning()


TUNING = Tuning()
