"""The thresholds and limits of the driver, with one group for each of its parts.

`ScaleTuning` and `ResidualTuning` define what `optimal` means. docs/results.md and
docs/examples/residuals.py state their values, and must change with them.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScaleTuning:
    """How the reference scales follow from the problem's data."""

    # A row's distance from its bound counts as zero below this share of the sum of the row's
    # coefficient magnitudes, times min(1, the largest move of x from the reference point). It is
    # then only what rounding left of a zero.
    negligible_distance: float = 1e-13
    # A start may be nearly a solution, and its tiny errors then say nothing about the problem's
    # scale. So a nonlinear problem's data count as at least this share of the terms beside them.
    min_data_share: float = 1e-6
    # A variable's contribution to the objective counts as at least this share of the largest.
    # Otherwise one that fades away, as exp(-x) does, would have to be followed for ever.
    min_contribution_share: float = 1e-9
    # Where all contributions fade, the largest at the start takes the place of the largest current
    # one. It counts as at most this, since a start may be far steeper than the solution's vicinity.
    max_initial_contribution: float = 1e-9
    # A variable has settled at a small value if it is below this share of its scale, and if the
    # Newton step along it is below this share of its value.
    settled_share: float = 1e-2
    # In the objective's scale, each variable counts as having moved by at least this share of its
    # own scale, so that a solution at the reference point does not make that scale zero.
    min_move_share: float = 1e-6
    # In an LP or QP, a scale passes from the sums that have data to those that have none, in this
    # many sweeps. Other problems get one sweep, since an entry of J may vanish at the solution.
    propagation_sweeps: int = 3
    # Curvature is measured at this many nearby points. Each has its own random signs, so that
    # terms which cancel at one point show at another.
    probe_count: int = 3
    # Those points are this share of the variables' scales away. Over a shorter distance, a flat
    # minimum such as that of x**4 would show no curvature.
    probe_share: float = 1e-2
    # The allowance for rounding is at most this share of the data beside a sum. If the rounding
    # error is larger, double precision cannot decide whether the point is optimal.
    max_rounding_share: float = 1e-3


@dataclass(frozen=True)
class ResidualTuning:
    """How errors are compared with the reference scales."""

    # Scales count as at most these values, in the user's units, so that huge data cannot make a
    # large absolute error pass. The first is for rows and variables, and the second for entries of
    # the Lagrangian's gradient and for complementarity products.
    max_primal_scale: float = 1.0
    max_dual_scale: float = 100.0
    # With curvature, a slack and its multiplier may vanish together, and then each is only as small
    # as the square root of their product. So outside LPs, a slack's scale has this lower cap.
    max_curved_slack_scale: float = 0.1
    # The terms of a sum may widen its tolerance by at most this factor, however large they are.
    max_widening: float = 10.0
    # The estimated error of finite differences is treated like rounding up to this share of the
    # stationarity scale. The rest counts as error, since the gradient is then too coarse to tell.
    max_difference_share: float = 1e-3
    # The duality gap bounds the objective's error only in an LP or QP. In other problems it counts
    # with this weight.
    nonlinear_gap_weight: float = 0.01
    # The weight of |gradient of the Lagrangian . displacement of x| in their duality gap. Far
    # from the start, a tiny gradient may still lead to a much better objective.
    nonlinear_gain_weight: float = 1e-5
    # Cancellation in the objective's linear and quadratic terms may cost these shares of its value
    # before it counts towards the duality gap.
    linear_cancellation_share: float = 1e-6
    quadratic_cancellation_share: float = 1e-3
    # A solve that gets no further is `acceptable` if its residuals are within this many times tol.
    acceptable_factor: float = 100.0


@dataclass(frozen=True)
class ScheduleTuning:
    """Which iterates are measured. A measurement costs about as much as an iteration."""

    # This many iterates with the least errors are kept, to be measured if the method fails.
    max_candidates: int = 4
    # The rule limits each complementarity product, and a method's error only their sum. So in an
    # LP or QP the first check waits until that error is this share of tol, unless it stagnates.
    first_gap_share: float = 0.01
    # After a failed check, each residual is expected to fall in proportion to the method's own
    # error of that kind. The next check is timed as if it fell this many times faster.
    optimism_factor: float = 5.0
    # That prediction may be wrong, so a check is also due after this many iterations. While the
    # method's error is above tol, the wait grows by as many with each failed check.
    wait_iterations: int = 3
    # A nonlinear objective is still falling if a step leaves less than this share of its magnitude.
    falling_share: float = 0.999
    # It has reached zero at this share of its largest magnitude so far, or of 1 if that is less.
    vanished_share: float = 1e-22


@dataclass(frozen=True)
class CertificateTuning:
    """When a ray proves an LP or convex QP infeasible or unbounded."""

    # A ray must be exact for a matrix whose entries differ from the user's by at most this share.
    max_backward_error: float = 1e-13
    # What a ray proves must be this many times larger than what its own error could explain.
    safety_factor: float = 1e4
    # The ray of an interior point method has small entries that should be zero. It is tried
    # without the entries below each of these shares of the largest one.
    drop_tolerances: tuple[float, ...] = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)


@dataclass(frozen=True)
class ConvexTuning:
    """What is tried on an LP or convex QP."""

    # A nearly solved iterate with a variable this large prompts a search for infeasibility. The
    # value refers to the scaled problem, whose typical bound is 1.
    large_iterate: float = 1e7
    # So do this many iterations of a method for nonlinear problems, and a ray is sought too.
    # Without a solution to find, such a method may go on for thousands.
    iterations_before_diagnosis: int = 300
    # After a failure, the unit of length shrinks to this share, which is about half of the digits.
    short_length_share: float = 2.0**-23
    # After further ones, the origin is moved to the best point at most this often. Each move gains
    # about as many digits as one solve can.
    max_origin_moves: int = 2


@dataclass(frozen=True)
class SimplexTuning:
    """How much work the automatic choice gives to the simplex method, in passes over the problem.

    On the large LPs of the benchmarks, the interior point method takes 100 to 2,000 such passes,
    and the simplex method takes either under 120 or mostly thousands.
    """

    # In a pass, a row or a column counts as this many entries of the matrix.
    line_effort: int = 8
    # A problem with a smaller pass gets no first turn, which would save less than loading or
    # compiling its kernels costs.
    min_pass_effort: int = 60_000
    # These are the budgets of a first turn, and of one from a given basis.
    first_turn_passes: float = 130.0
    warm_turn_passes: float = 1000.0
    # The interior point method usually ends within three iterations of reaching this error. After
    # so many, crossover gets this budget.
    slow_error: float = 1e-7
    slow_iterations: int = 5
    slow_passes: float = 300.0
    # If the method gives up with at most this error, crossover gets as much as a few solves take.
    stall_error: float = 1e-5
    stall_passes: float = 10_000.0


@dataclass(frozen=True)
class NonlinearTuning:
    """What is tried on a general problem."""

    # An attempt's first turn has at most this many iterations. In the wrong units a method may make
    # slow progress for thousands of iterations without ever giving up.
    first_turn_iterations: int = 300
    # The turn ends sooner if a window of so many iterations brings no progress. That is to take
    # the error or the violation below its share of the least so far, or to lower the objective by
    # the last share.
    progress_window: int = 30
    error_ratio: float = 0.5
    violation_ratio: float = 0.7
    min_objective_gain: float = 1e-3
    # An attempt that has reached this error most likely fails only for want of the right units.
    near_solution: float = 1e-6
    # At most this many further attempts start from the latest point, in units that fit there.
    max_rescalings: int = 2
    # A violation this small need not fall, and the fallback method may start at such a point.
    nearly_feasible: float = 1e-6
    # With the origin at the start, the functions are sure to notice only a change of x of this
    # many machine epsilons, relative to the start's distance from the user's origin.
    resolution_epsilons: float = 10.0
    # That resolution counts as at most this. A larger one more likely means that the natural units
    # are wrong than that the origin is far.
    max_resolution: float = 1e-4


@dataclass(frozen=True)
class StartTuning:
    """Starts other than the user's. Each distance is a share of a variable's scale."""

    # An undefined start is drawn again within each of these distances, so many times. A shorter
    # move would leave the derivatives huge beside a pole.
    radii: tuple[float, ...] = (0.1, 1.0, 10.0, 100.0)
    draws_per_radius: int = 12
    # To test a claim of infeasibility, each variable is moved by up to the first of these
    # distances, or by the second if it is flat.
    perturbation: float = 1e-3
    flat_perturbation: float = 1.0
    # It is flat if its slope could remove no more than this share of the violation.
    flat_share: float = 1e-6


@dataclass(frozen=True)
class LocalClaimTuning:
    """When a general problem is reported as locally infeasible, or as unbounded."""

    # A point is stationary for the violation if the violation's relative gradient is below this.
    stationarity_tol: float = 1e-5
    # In addition, no step of this many times the variables' sizes may satisfy the linearized rows.
    infeasibility_radius: float = 10.0
    # At a point that has diverged, variables below this share of the largest have stayed behind.
    diverged_share: float = 1e-12
    # Doubling the other variables must improve the objective by this share, to first order.
    min_relative_gain: float = 1e-3
    # Once the scaled objective is below this value, each step is extrapolated as a possible ray.
    very_low_objective: float = -1e10
    # The displacement from the first iterate is tried as a ray once it is this long, and again
    # each time that it has grown by the factor below.
    min_ray_length: float = 1e5
    ray_length_growth: float = 10.0
    # A variable that has moved by less than this share of that length is no part of the ray.
    min_ray_share: float = 1e-3
    # The search for a ray solves an LP. To avoid that cost where it is hopeless, the functions are
    # first evaluated this many displacements further on.
    look_ahead_factor: float = 10.0
    # There a row may be violated by this share of its terms. A curved row is violated by far more.
    look_ahead_violation: float = 0.1
    # Along the ray that is finally accepted, a row may be violated by this share of its terms.
    ray_violation: float = 1e-9
    # The ray is checked at this many points, spread evenly over the powers of ten.
    ray_samples: int = 12


@dataclass(frozen=True)
class MessageTuning:
    """What the messages and the advice mention."""

    # A message names at most this many rows or variables, and counts the others.
    max_named: int = 5
    # A row or bound with less than this share of a certificate's largest weight is not mentioned.
    negligible_weight: float = 1e-9
    # The advice warns of bad scaling if the coefficients span more than this ratio.
    max_coefficient_ratio: float = 1e10
    # It also warns of a finite bound or a cost of this magnitude.
    huge_value: float = 1e10
    # If a sum's terms are this many times its scale, their rounding error exceeds the allowance
    # for it, and the advice says that double precision has too few digits.
    undecidable_ratio: float = 1e11
    # A row's dual is huge if it makes the row worth this many times the objective.
    huge_dual_ratio: float = 1e4
    # Two columns of a least-squares problem are nearly parallel if their cosine is this near to 1.
    parallel_tol: float = 1e-5


@dataclass(frozen=True)
class CheckpointTuning:
    """When a checkpoint belongs to the solve at hand."""

    # Function values may differ by this much, since another processor may round them differently.
    same_problem_tol: float = 1e-10
    # A restored state must give the stored point to this relative accuracy. Under another scaling
    # it would be off by a factor of 2 or so.
    same_point_tol: float = 1e-6


@dataclass(frozen=True)
class Tuning:
    """All of the driver's groups."""

    scales: ScaleTuning = ScaleTuning()
    residuals: ResidualTuning = ResidualTuning()
    schedule: ScheduleTuning = ScheduleTuning()
    certificates: CertificateTuning = CertificateTuning()
    convex: ConvexTuning = ConvexTuning()
    simplex: SimplexTuning = SimplexTuning()
    nonlinear: NonlinearTuning = NonlinearTuning()
    starts: StartTuning = StartTuning()
    local_claims: LocalClaimTuning = LocalClaimTuning()
    messages: MessageTuning = MessageTuning()
    checkpoints: CheckpointTuning = CheckpointTuning()


TUNING = Tuning()
