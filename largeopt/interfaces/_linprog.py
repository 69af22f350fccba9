"""`linprog`, with the arguments and the result of `scipy.optimize.linprog`."""

from collections.abc import Callable, Mapping, Sized
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from largeopt.core import arrays
from largeopt.core.problem import LinearProgram
from largeopt.core.result import Iteration, Status
from largeopt.interfaces._iterates import iterate_of
from largeopt.interfaces._options import require_relaxation, translate_options, warn
from largeopt.interfaces._scipy import (
    BoundsLike,
    MatrixLike,
    method_option,
    optimize_result,
    scipy_warning,
    status_fields,
    variable_bounds,
)
from largeopt.methods import PredictorCorrector
from largeopt.methods.base import Method
from largeopt.runtime.errors import ProblemError
from largeopt.runtime.jit import Floats
from largeopt.solving import solve

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
HIGHS_TOLERANCES = (
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)


def linprog(
    c: ArrayLike,
    A_ub: "MatrixLike | None" = None,
    b_ub: ArrayLike | None = None,
    A_eq: "MatrixLike | None" = None,
    b_eq: ArrayLike | None = None,
    bounds: "BoundsLike | None" = (0, None),
    method: str | Method | None = "highs",
    callback: "Callable[[OptimizeResult], object] | None" = None,
    options: Mapping[str, object] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
) -> "OptimizeResult":
    """Solve a linear program, with the arguments and result of `scipy.optimize.linprog`.

    It minimizes `c @ x` subject to `A_ub @ x <= b_ub`, `A_eq @ x == b_eq` and the bounds. As in
    SciPy, x is a vertex. `options={"crossover": False}` saves the time that this takes.

    Parameters
    ----------
    c : array_like
        The cost of each variable.
    A_ub : array_like or sparse matrix, optional
        The coefficients of the inequalities, one in each row.
    b_ub : array_like, optional
        Their upper bounds.
    A_eq : array_like or sparse matrix, optional
        The coefficients of the equalities, one in each row.
    b_eq : array_like, optional
        Their right-hand sides.
    bounds : Bounds or sequence of pairs, default (0, None)
        A pair `(lower, upper)` for each variable, or one for all. None in a pair is no bound.
    method : str or Method, default "highs"
        One of largeopt's methods, by name or from `largeopt.methods`. The name of one of SciPy's
        leaves the choice to largeopt.
    callback : callable, optional
        It is called on each iteration with an `OptimizeResult` that has `x`, `fun`, `slack`, `con`
        and `nit`.
    options : dict, optional
        SciPy's `maxiter`, `disp`, `presolve` and `time_limit` (in seconds), and the options of
        `solve`. The smallest of the three tolerances of HiGHS sets `tol`, which is otherwise 1e-8.
        An unknown option, or a negative value of one of SciPy's, gives an `OptimizeWarning`.
    x0 : array_like, optional
        It is accepted, but not used.
    integrality : array_like, optional
        Nonzero entries mark integer variables. They are refused, unless
        `options={"relax_integers": True}` asks for the relaxation.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has `x`, `fun`, `slack` (`b_ub - A_ub @ x`), `con` (`b_eq - A_eq @ x`), `success`,
        `message`, `nit` and `crossover_nit`. `status` is 0 for an optimum, 1 at a limit, 2 if
        infeasible, 3 if unbounded and 4 otherwise. Each of `ineqlin`, `eqlin`, `lower` and `upper`
        has a `residual` and `marginals`, the derivatives of the optimal value by those right-hand
        sides or bounds. With status 2 or 3, `fun` and all the vectors are None.

    Raises
    ------
    LargeoptError
        If the shapes do not fit, a coefficient is not finite, the method is unknown or a variable
        is integer. For data that are not numbers it is a `TypeError` too.

    Examples
    --------
    >>> import largeopt as lo
    >>> result = lo.linprog([-3, -2], A_ub=[[1, 1], [1, 3]], b_ub=[4, 9], bounds=(0, 3))
    >>> print(result.status, result.x.round(4), result.ineqlin.marginals[0].round(4))
    0 [3. 1.] -2.0
    """
    given: dict[str, Any] = _without_negative_values(options or {})
    if tolerances := [given.pop(name) for name in HIGHS_TOLERANCES if name in given]:
        given.setdefault("tol", min(filter(None, tolerances), default=None))
    keywords: dict[str, Any] = {"crossover": True}
    if not given.pop("presolve", True):
        keywords["method"] = PredictorCorrector(presolve=False)
    keywords |= method_option(method, SCIPY_METHODS) | translate_options(given, scipy_warning())
    if integrality is not None and np.any(integrality):
        require_relaxation(keywords, "options={'relax_integers': True}, or no integrality")

    costs = arrays.flattened("c", arrays.finite_array("c", c))
    inequalities, inequality_rhs = _checked_rows("ub", A_ub, b_ub, costs.size)
    equalities, equality_rhs = _checked_rows("eq", A_eq, b_eq, costs.size)
    if bounds is None or (isinstance(bounds, Sized) and not len(bounds)):
        bounds = (0, None)
    lower, upper = variable_bounds(bounds, costs.size)
    problem = LinearProgram(
        costs,
        sp.vstack([inequalities, equalities]),
        row_lower=np.r_[np.full(inequality_rhs.size, -np.inf), equality_rhs],
        row_upper=np.r_[inequality_rhs, equality_rhs],
        lower=lower,
        upper=upper,
    )

    def primal_fields(x: Floats) -> dict[str, Any]:
        return {
            "x": x,
            "fun": float(costs @ x),
            "slack": inequality_rhs - inequalities @ x,
            "con": equality_rhs - equalities @ x,
        }

    def adapted_callback(entry: Iteration) -> None:
        assert callback is not None
        progress = {"nit": entry.iteration, "phase": 1, "status": 0, "success": False}
        callback(optimize_result(**primal_fields(iterate_of(entry)), **progress, message=""))

    result = solve(problem, **keywords, callback=adapted_callback if callback else None)
    fields = primal_fields(result.x)
    residuals_and_marginals = {
        "ineqlin": (fields["slack"], result.y[: inequality_rhs.size]),
        "eqlin": (fields["con"], result.y[inequality_rhs.size :]),
        "lower": (result.x - lower, np.maximum(result.z, 0.0)),
        "upper": (upper - result.x, np.minimum(result.z, 0.0)),
    }
    has_point = result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
    if not has_point:
        fields = dict.fromkeys(fields)
    for name, pair in residuals_and_marginals.items():
        residual, marginals = pair if has_point else (None, None)
        fields[name] = optimize_result(residual=residual, marginals=marginals)
    fields["crossover_nit"] = result.crossover_iterations
    return optimize_result(**fields, **status_fields(result))


def _without_negative_values(options: Mapping[str, object]) -> dict[str, Any]:
    """SciPy warns of a negative value of one of its options, and goes on with the default."""
    kept = dict(options)
    for name in ("maxiter", "disp", "presolve", "time_limit", *HIGHS_TOLERANCES):
        if isinstance(value := kept.get(name), Real) and value < 0:
            warn(f"ignoring {name}={kept.pop(name)!r}, since it is negative", scipy_warning())
    return kept


def _checked_rows(
    kind: str, A: "MatrixLike | None", b: ArrayLike | None, n: int
) -> tuple[sp.csr_array, Floats]:
    """Return the matrix and right-hand side of the rows of one `kind`, "ub" or "eq"."""
    if A is None or (not sp.issparse(A) and np.size(A) == 0):
        matrix = sp.csr_array((0, n))
    else:
        matrix = arrays.finite_matrix(f"A_{kind}", A).to_scipy()
    rhs = np.zeros(0) if b is None else arrays.bound_array(f"b_{kind}", b, np.inf).ravel()
    if matrix.shape != (rhs.size, n):
        raise ProblemError(
            f"A_{kind} has shape {matrix.shape}, but b_{kind} has {rhs.size} entries and c has {n}"
        )
    return matrix, rhs
