"""The point that a callback of `solve` is shown. The entries of the history have none."""

from typing import Any, cast

from largeopt.core.result import Iteration, Point
from largeopt.runtime.jit import Floats


def iterate_of(entry: Iteration) -> Floats:
    """Return the variables of an entry given to a callback."""
    return cast(Any, entry).x


def primal_dual_point(entry: Iteration) -> Point:
    """Return the variables and the duals of an entry given to a callback."""
    shown = cast(Any, entry)
    return Point(shown.x, shown.y, shown.z)
