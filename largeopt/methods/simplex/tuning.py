"""The tolerances and limits of the simplex method. Kernels compile them in as constants."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """All of them assume a problem whose entries, bounds and costs have been scaled to near 1."""

    # A variable may be so far beyond a bound, and a reduced cost so far on the wrong side of zero.
    # Each further pair is tried if the vertex that the one before gave is not accurate enough for
    # the user's problem. The first number falls furthest, since bounds that only stand for "large"
    # can set a unit of length in which the whole solution is tiny. In other problems that only
    # chases rounding errors, so it comes last.
    tolerances: tuple[tuple[float, float], ...] = (
        (1e-9, 1e-9),
        (1e-13, 1e-11),
        (1e-13, 1e-13),
        (1e-16, 1e-13),
        (1e-19, 1e-13),
    )

    # For the same reason, each further pair gets only so many pivots, and this many for each row.
    tightening_pivots: int = 2000
    tightening_pivots_per_row: float = 0.1

    # Costs or bounds are perturbed by this many tolerances, times 1 plus their magnitude, and by up
    # to as much again at random. That breaks the ties that make degenerate pivots stall. With
    # only 5 tolerances, Harris's ratio test blurs the order again, which can triple the pivots.
    perturbation: float = 2000.0

    # Removing a perturbation leaves infeasibilities for the other method, which perturbs in turn.
    # Each such round has this share of the perturbation of the one before.
    perturbation_decay: float = 0.2
    max_rounds: int = 12

    # A ratio test passes over entries below `min_pivot`. Fresh factors are more accurate, and allow
    # the second value. The third is the last resort, when a ray has proved nothing.
    min_pivot: float = 1e-7
    min_fresh_pivot: float = 1e-9
    last_resort_pivot: float = 1e-13

    # A variable that no pivot can bring nearer than this to its bounds may stay where it is. Data
    # that lie far from the origin are rounded by that much. The driver's check has the last word.
    max_rounding_conflict: float = 1e-5

    # The dual ratio test takes a shorter step for a pivot that is below this share of a passed one.
    small_pivot_share: float = 0.1

    # A pivot is computed both by row and by column. If the two differ by more than the first share,
    # the basis is factorized afresh. If they then differ by more than the second, it is not taken.
    pivot_error: float = 1e-7
    fresh_pivot_error: float = 1e-3

    # A steepest-edge weight is at least `min_weight`. A row is chosen again if its true weight
    # proves to be more than `weight_error` times the updated one.
    min_weight: float = 1e-4
    weight_error: float = 4.0

    # Devex weights start afresh when the entering one is this many times its true value.
    devex_error: float = 9.0

    # A boxed variable whose reduced cost is wrong by more than so many tolerances changes its
    # bound. For a smaller error its cost is shifted, which leaves the other variables feasible.
    flip_tolerances: float = 100.0

    # In the dual method's first phase a free variable has these bounds, and others have 0 or 1.
    free_variable_box: float = 1000.0

    # The basis is factorized afresh when the solves since the last time have taken this many times
    # the effort of doing so.
    solve_effort_share: float = 12.0

    # A pivot that is inaccurate within so many updates shows that the factorization was too lax.
    few_updates: int = 10

    # The values at the final vertex get so many steps of iterative refinement.
    refinements: int = 2

    # The method gives up after this many pivots for each row and column, plus the second number.
    pivots_per_variable: int = 30
    extra_pivots: int = 10_000

    # Beyond the entries that it reads, a pivot costs the first number, and 1 for each so many rows.
    pivot_effort: int = 1000
    rows_per_pivot_effort: int = 16

    # With a limit on its effort, the method gives up once it expects to need this multiple of it.
    # It judges that from no fewer pivots than `min_sample`. The first pivots are often not typical,
    # so the estimate counts in full only once the second share of the limit has been spent.
    hopeless_effort_share: float = 1.8
    trusted_effort_share: float = 0.25
    min_sample: int = 20
    # Past this share of the limit, it also gives up if more variables are infeasible than ever
    # before. In a run that ends in time, their number has passed its peak by then.
    receding_effort_share: float = 0.5
    # It may pass the limit while each factorization finds this share of the infeasibilities left.
    closing_share: float = 0.5

    # The log gets a line after this much effort, which takes some tenths of a second.
    effort_between_reports: int = 200_000_000

    # Crossover's first basis has pivots of at least this share of their rows, and this size.
    crash_threshold: float = 0.1
    min_crash_pivot: float = 1e-4


TUNING = Tuning()
