"""The tolerances and limits of the LU factorization. Kernels compile them in as constants."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """All of them assume a matrix that has been scaled to entries near 1."""

    # A pivot must be at least this share of the largest entry in its column. The factorization
    # takes the second value once an inaccurate solve has shown that the first is too lax.
    pivot_threshold: float = 0.1
    strict_pivot_threshold: float = 0.5

    # A column with no larger entry left depends on those before it.
    min_pivot: float = 1e-11

    # The search for a pivot ends after so many rows and columns (Zlatev (1980)).
    searched_lines: int = 4

    # An entry that elimination leaves below this share of its former value has cancelled.
    cancellation: float = 1e-14

    # An elimination checks the time limit after updating so many entries, which takes about 0.1 s.
    effort_between_checks: int = 50_000_000

    # A solve treats smaller entries as zero, so that rounding errors do not fill its vector.
    drop_tolerance: float = 1e-14

    # At most so many updates follow a factorization.
    max_updates: int = 4000

    # A line that has outgrown its place moves to one of twice its length, plus this.
    spare_entries: int = 4


TUNING = Tuning()
