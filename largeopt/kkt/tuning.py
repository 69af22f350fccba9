"""The thresholds, factors and limits of the KKT layer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PrimalRegularizationTuning:
    """The search for delta_w, after Algorithm IC of Wächter and Biegler (2006)."""

    # The first value that is tried if no earlier matrix needed any.
    first: float = 1e-4

    # A value that is derived from that of an earlier matrix is at least this large.
    minimum: float = 1e-20

    # Above this value the search gives up, and the system counts as unsolvable.
    maximum: float = 1e30

    # The search starts from this fraction of the last value that was needed, so that the
    # regularization can die out as the iterates approach a minimum.
    decrease_factor: float = 1 / 3

    # The value grows by this factor after each factorization with the wrong inertia.
    increase_factor: float = 8.0

    # While no earlier matrix gives a hint of the right magnitude, it grows by this factor instead.
    first_increase_factor: float = 100.0

    # A shift that is shared out by curvature makes the Hessian convex when delta_w is 1. It is then
    # this multiple of the least that would do, so that a negative diagonal entry changes its sign
    # and does not become zero.
    convexity_margin: float = 1.5

    # Every variable gets this share of the typical shift, which damps those without curvature.
    shift_floor: float = 1e-2

    # If the inertia is unknown or in doubt, a step is accepted when the curvature along it is at
    # least this multiple of its squared length (Chiang and Zavala, 2016).
    min_curvature: float = 1e-11


@dataclass(frozen=True)
class StaticRegularizationTuning:
    """The small terms that let a backend pivot in any order, and that refinement removes again."""

    # The static regularization is `base * level_factor**level`, and starts at level 0.
    base: float = 1e-10
    level_factor: float = 30.0

    # The level stays in this range. Too small a term no longer keeps the pivots away from zero,
    # and refinement cannot remove the effect of too large a one.
    min_level: int = -3
    max_level: int = 3

    # After a zero pivot, the variables' term alone may grow until it exceeds this. It falls by this
    # factor with each new matrix.
    max_for_variables: float = 1e-4
    variables_fading: float = 0.9

    # The balance changes once an unrefined residual exceeds this share of its
    # tolerance. It changes by this power of the ratio of the two residuals, which would make them
    # equal if the steps stayed as they are.
    min_error_to_rebalance: float = 0.3
    balance_exponent: float = 0.5

    # It changes by at most the first factor for each matrix, and stays within the second of 1.
    max_balance_change: float = 30.0
    max_balance: float = 1e8

    # The diagonal of the normal equations is enlarged by a fraction of itself, so that rounding
    # cannot make the pivot of a dependent row negative. The fraction starts at the minimum, and
    # stops growing once it has reached the maximum.
    min_relative: float = 1e-15
    max_relative: float = 1e-10

    # That fraction is multiplied by the first factor after a failed factorization, and by the
    # second for each new matrix.
    relative_increase_factor: float = 10.0
    relative_decrease_factor: float = 0.5

    # A multiplier is an outlier above this multiple of the mean magnitude, or of 1 if that is
    # larger. Its row gets less static regularization and a tighter tolerance.
    multiplier_outlier_factor: float = 10.0


@dataclass(frozen=True)
class RefinementTuning:
    """When iterative refinement stops, and when it is skipped."""

    # Unless a method asks for another, this is the tolerance relative to the right-hand side.
    default_tolerance: float = 1e-10

    # Each step costs a solve and stores two vectors, so their number is limited.
    max_steps: int = 12

    # A step is slow if it leaves more than this fraction of the residual's Euclidean norm.
    slow_step_ratio: float = 0.5

    # Refinement gives up after this many slow steps in a row. The limit is lower for a nonconvex
    # problem: its linearized constraints may be inconsistent, and more steps then only inflate
    # the multipliers.
    max_slow_steps_convex: int = 5
    max_slow_steps_nonconvex: int = 2

    # The residual is not computed if the previous solve with the same factors predicts that it
    # is below this fraction of the tolerance. That saves a product with the matrix.
    unchecked_residual_share: float = 0.03

    # A probe's tolerance is a thousand times looser than a step's. It is not checked if the last
    # step, before its refinement, was within this multiple of its own tolerance.
    max_error_to_trust_probes: float = 100.0

    # After refinement has missed a tolerance, later solves with the same factors aim only for
    # this multiple of the residual that it reached, and so do not repeat the futile steps.
    attainable_residual_factor: float = 1.5


@dataclass(frozen=True)
class EscalationTuning:
    """What is done when refinement stalls."""

    # Refinement has stalled if it ends with a residual above this multiple of the tolerance.
    stall_factor: float = 30.0

    # A new level of static regularization is kept only if it leaves less than this fraction of
    # the stalled residual.
    required_residual_ratio: float = 0.5

    # A solve that succeeds, but needs this many steps, changes the level for the next matrix.
    steps_to_change_level: int = 2

    # After stalls on this many matrices in a row, the costlier augmented form takes over.
    max_stalls: int = 2

    # After stalls on this many augmented matrices in a row, threshold pivots are tried.
    stalls_to_pivot: int = 1

    # If they help, they are used for this many matrices. If not, so many pass before the next try.
    first_pivoting_period: int = 4

    # Rounding is taken for the cause of a residual if more than this fraction of it is left after
    # subtracting the part that the static regularization accounts for.
    rounding_residual_share: float = 0.5


@dataclass(frozen=True)
class PlanningTuning:
    """The choice between the normal equations and the augmented form."""

    # A column of the Jacobian is dense if it has more entries than both this number and this
    # multiple of the mean. It is not eliminated, since it would fill the normal equations.
    dense_column_length: int = 50
    dense_column_factor: float = 10.0

    # If forming J J' would take more multiplications than this for each entry of J, every column
    # that is longer than `dense_column_length` counts as dense.
    max_products_per_entry: float = 400.0

    # A column of at most this length is always eliminated. An ordering would take it first anyway.
    short_column_length: int = 5

    # If forming the normal equations takes more than this work for each entry of J, the form that
    # keeps the longer columns is tried first. It is taken at once if its whole cost is below this
    # multiple of that of forming the normal equations.
    long_column_work: float = 24.0
    min_cost_over_forming: float = 4.5

    # Otherwise that form is tried only if the short columns cause less than this share of the work.
    # It must also repay its analysis, and on average it saves this many factorizations.
    max_short_work_share: float = 0.9
    expected_savings: float = 8.0

    # It must be cheaper by this factor, as the normal equations are more stable.
    normal_equations_preference: float = 1.4

    # Before an analysis we check that there is memory for this fraction of the factor that
    # minimum degree predicts. Another ordering seldom needs less.
    min_fill_share: float = 0.5


@dataclass(frozen=True)
class CostModel:
    """Rough costs in seconds. They are constants, so that a choice never depends on a timing."""

    # A simplicial factorization costs this much for each flop and each entry of the factor.
    simplicial_flop: float = 5e-10
    simplicial_entry: float = 8e-9

    # A supernodal factorization does its flops in dense kernels, which are much faster. In return
    # it has some overhead for each row, and for the call.
    supernodal_flop: float = 1.7e-11
    supernodal_entry: float = 3.7e-9
    supernodal_row: float = 2.3e-8
    supernodal_call: float = 1.4e-4

    # The supernodal backend's own simplicial mode takes this share of the others' time.
    stored_targets_share: float = 0.45

    # A quicker simplicial factorization does not repay that backend's analysis, or compiling it.
    tiny: float = 1e-4

    # A multiplication in forming the normal equations costs this much, and an analysis this much
    # for each entry of the matrix.
    product_step: float = 5e-10
    analysis_entry: float = 2.5e-7

    # A solve costs this much for each entry of the factor and for each row. There are about so many
    # for each factorization.
    solve_entry: float = 6e-10
    solve_row: float = 8e-9
    solves_per_factorization: float = 3.5

    # A Newton step with existing factors costs this much for each entry that it reads, for each
    # unknown, and for the call itself.
    step_entry: float = 2e-9
    step_row: float = 3e-8
    step_call: float = 1e-4

    # A step is taken to read the Jacobian this many times, besides the factor.
    step_jacobian_passes: int = 3

    # A factorization this quick does not repay trying another form.
    negligible: float = 2e-3


@dataclass(frozen=True)
class PartitionTuning:
    """The search for blocks and a border in a pattern."""

    # The border holds at most this many unknowns of high degree, and as many that cut a chain.
    # Each of them costs a solve with the blocks in every factorization.
    max_border: int = 1024

    # The search ends before the unknowns of high degree make up this fraction of all.
    max_border_share: float = 0.25

    # A partition is of no use if one block holds more than this fraction of the unknowns.
    max_block_share: float = 0.6

    # Small components are merged into at most this many blocks, each with its own factorization.
    max_blocks: int = 64

    # A chain, such as a sequence of time periods, is cut into this many parts.
    chain_parts: int = 4

    # Unless a backend is named, a block of at least this many unknowns is factorized partially.
    min_partial_size: int = 200

    # Any other block is solved with as many right-hand sides at once as have this many entries.
    max_solved_entries: int = 2**22

    # On a team, a factorization counts as this many Newton steps. An estimate from the flops would
    # differ between the ranks, and make the iterates depend on their number.
    steps_per_factorization: float = 2.0


@dataclass(frozen=True)
class KKTTuning:
    """All the constants of the KKT layer, by the part that reads them."""

    primal: PrimalRegularizationTuning = PrimalRegularizationTuning()
    static: StaticRegularizationTuning = StaticRegularizationTuning()
    refinement: RefinementTuning = RefinementTuning()
    escalation: EscalationTuning = EscalationTuning()
    planning: PlanningTuning = PlanningTuning()
    cost: CostModel = CostModel()
    partition: PartitionTuning = PartitionTuning()

    # A matrix whose diagonal is scaled to 1 counts as semidefinite if no eigenvalue is below the
    # negative of this. So small an eigenvalue is put down to rounding in the data.
    semidefinite_tolerance: float = 1e-9


TUNING = KKTTuning()
