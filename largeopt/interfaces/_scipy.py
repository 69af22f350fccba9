"""The conventions of SciPy that `minimize` and `linprog` share."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from largeopt.core import arrays
from largeopt.core.result import Result, Status
from largeopt.methods.base import Method
from largeopt.runtime.errors import OptionError, ProblemError, unknown
from largeopt.runtime.jit import Floats
from largeopt.solving import METHODS

if TYPE_CHECKING:
    from scipy.optimize import Bounds, OptimizeResult

MatrixLike: TypeAlias = "ArrayLike | sp.sparray | sp.spmatrix"
BoundsLike: TypeAlias = "Bounds | Iterable[Any]"

# These are the codes of SciPy's `linprog`.
NUMERICAL_DIFFICULTIES = 4
STATUS_CODES = {
    Status.OPTIMAL: 0,
    Status.ITERATION_LIMIT: 1,
    Status.TIME_LIMIT: 1,
    Status.INTERRUPTED: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
}


def optimize_result(**fields: object) -> "OptimizeResult":
    """Build SciPy's result type. Importing it is slow, so that waits until it is needed."""
    from scipy.optimize import OptimizeResult

    return OptimizeResult(fields)


def scipy_warning() -> type[Warning]:
    """The category of SciPy's warnings about options, which is a kind of `UserWarning`."""
    from scipy.optimize import OptimizeWarning

    return OptimizeWarning


def status_fields(result: Result) -> dict[str, Any]:
    """Return the fields of an `OptimizeResult` that say how the solve ended."""
    return {
        "success": result.status == Status.OPTIMAL,
        "status": STATUS_CODES.get(result.status, NUMERICAL_DIFFICULTIES),
        "message": f"{result.status}: {result.message}",
        "nit": result.iterations,
    }


def method_option(method: str | Method | None, scipy_methods: Sequence[str]) -> dict[str, Any]:
    """Return the keyword `method` of `solve`, or no keyword if the method is one of SciPy's."""
    if method is None or (isinstance(method, str) and method.lower() in scipy_methods):
        return {}
    if isinstance(method, Method) or method in ("auto", *METHODS):
        return {"method": method}
    raise OptionError(unknown("method", method, ["auto", *METHODS, *scipy_methods]))


def _pairs(bounds: Iterable[Any]) -> Floats:
    """Convert a pair of bounds, or a list of pairs, to an array in which NaN stands for None."""
    try:
        if isinstance(bounds, np.ndarray):
            return bounds.astype(float)
        entries = [
            [np.squeeze(side).item() for side in entry] if np.iterable(entry) else entry
            for entry in bounds
        ]
        return np.array(entries, float)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"bounds must be pairs of numbers or None: {error}") from None


def variable_bounds(bounds: BoundsLike, n: int) -> tuple[Floats, Floats]:
    """Return lower and upper bounds from `Bounds`, a pair for each variable or one for all."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        sides = [np.squeeze(bounds.lb), np.squeeze(bounds.ub)]
    else:
        pairs = _pairs(bounds)
        if pairs.shape not in ((n, 2), (2,), (1, 2)):
            raise ProblemError(f"bounds must be {n} pairs or one, but have shape {pairs.shape}")
        pairs = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs)
        sides = [np.squeeze(pairs[..., 0]), np.squeeze(pairs[..., 1])]
    lower, upper = (
        arrays.spread("bounds", arrays.bound_array("bounds", side, absent), n, "variables")
        for side, absent in zip(sides, (-np.inf, np.inf), strict=True)
    )
    return lower, upper
