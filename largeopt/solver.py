"""`Solver`: the same problem again, after its data have changed."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

from largeopt.core import arrays
from largeopt.core.options import Options, refuse_unknown
from largeopt.core.problem import Problem, QuadraticProgram, altered, checked_bounds
from largeopt.core.result import Result, Status, as_start_for
from largeopt.kkt.analyses import Analyses
from largeopt.modelling.model import Model, as_problem
from largeopt.runtime.errors import ProblemError, unknown
from largeopt.solving import solve_with

BOUND_NAMES = ("lower", "upper", "row_lower", "row_upper")
DATA_NAMES = ("c", "Q", "A", "offset", *BOUND_NAMES)
# A result with one of these statuses is the next warm start. After any other, the last one stays.
WARM_START_STATUSES = (
    Status.OPTIMAL,
    Status.ACCEPTABLE,
    Status.ITERATION_LIMIT,
    Status.TIME_LIMIT,
    Status.INTERRUPTED,
)


class Solver:
    """Solve one problem many times, as its data change.

    It keeps the derivatives, the ordering, the symbolic factorization and the last solution between
    solves. Change a model by setting its parameters' `value`, and an LP or QP with `update`. With
    `crossover=True` or `method="simplex"`, each solve of an LP goes on from the last basis, also
    after rows or variables were added to a model. Use a solver from one thread at a time.

    Parameters
    ----------
    problem : LinearProgram, QuadraticProgram, NonlinearProgram or Model
        What to solve.
    **options
        Any options of `lo.solve`, such as `method`, `tol` or `time_limit`, with the same defaults.
        They hold for every solve, except that `warm_start` gives way to the first solution.

    Raises
    ------
    LargeoptError
        If an option is misspelt or has a bad value, or if `problem` is not a problem.

    Examples
    --------
    >>> import largeopt as lo
    >>> model = lo.Model()
    >>> output = model.variables(2, lower=0)
    >>> demand = model.parameters(3.0)
    >>> model.minimize(output[0] ** 2 + 2 * output[1] ** 2)
    >>> balance = model.constrain(output.sum() == demand)
    >>> solver = lo.Solver(model)
    >>> print(solver.solve().x.round(5))
    [2. 1.]
    >>> demand.value = 6.0
    >>> print(solver.solve().x.round(5))
    [4. 2.]
    """

    def __init__(self, problem: Problem | Model, **options: Any) -> None:
        refuse_unknown(options, Options)
        self._options = Options(**options)
        self._problem = problem
        self._warm_start = self._options.warm_start
        self._analyses = Analyses()
        as_problem(problem)  # A mistake in the problem is reported now, and not at the first solve.

    def solve(self, **options: Any) -> Result:
        """Solve the problem as it is now, starting from the last solution.

        The point of a solve that was cut short counts as a solution here. That of a solve which
        failed, or found the problem infeasible or unbounded, does not.

        Parameters
        ----------
        **options
            Options of `lo.solve` that override the solver's own, for this call only. Pass
            `warm_start=None` to start afresh.

        Returns
        -------
        Result
            The status and the best point found, as from `lo.solve`.

        Raises
        ------
        LargeoptError
            If an option is misspelt or has a bad value, or if the method cannot take this problem.

        Examples
        --------
        >>> import largeopt as lo
        >>> solver = lo.Solver(lo.LinearProgram([1, 2], [[1, 1]], row_lower=1))
        >>> print(solver.solve(tol=1e-6, warm_start=None).status)
        optimal
        """
        refuse_unknown(options, Options)
        problem = as_problem(self._problem)
        earlier = self._warm_start
        if earlier is not None and as_start_for(earlier, problem.shape):
            options.setdefault("warm_start", earlier)
        elif earlier is not self._options.warm_start:
            # The model has grown since the last solve, so this one starts cold. In contrast, a
            # misfit that the user gave is passed on, to be reported as an error.
            options.setdefault("warm_start", None)
        self._analyses.begin_run()
        result = solve_with(problem, replace(self._options, **options), self._analyses)
        if result.status in WARM_START_STATUSES:
            # The vectors are copied because the caller may change those of the result.
            self._warm_start = replace(
                result,
                x=result.x.copy(),
                y=result.y.copy(),
                z=result.z.copy(),
                basis=deepcopy(result.basis),
            )
        return result

    def update(self, **data: Any) -> None:
        """Replace data of an LP or QP for the following solves. Your own problem is not changed.

        Parameters
        ----------
        **data
            Any of `c`, `Q`, `A`, `offset`, `lower`, `upper`, `row_lower` and `row_upper`, in the
            forms that `lo.QuadraticProgram` takes. The numbers of rows and variables cannot change.

        Raises
        ------
        LargeoptError
            If the problem is not a `LinearProgram` or `QuadraticProgram`, or if a name, a shape or
            a value is wrong. The solver then keeps all of its earlier data.

        Examples
        --------
        >>> import largeopt as lo
        >>> solver = lo.Solver(lo.LinearProgram([1, 2], [[1, 1]], row_lower=1))
        >>> solver.update(c=[3, 2], row_lower=4)
        >>> print(round(solver.solve().objective, 5))
        8.0
        """
        old = self._problem
        if not isinstance(old, QuadraticProgram):
            raise ProblemError(
                "update changes the data of a LinearProgram or QuadraticProgram. "
                "In a Model, write what changes as model.parameters(...) and set its value"
            )
        for name in data:
            if name not in DATA_NAMES:
                raise ProblemError(unknown("datum", name, DATA_NAMES))
        changes = _checked_coefficients(old, data)
        functions = replace(old.functions, **changes, written=None) if changes else old.functions
        lower, upper, row_lower, row_upper = checked_bounds(
            old.shape,
            data.get("lower", old.lower),
            data.get("upper", old.upper),
            data.get("row_lower", old.row_lower),
            data.get("row_upper", old.row_upper),
        )
        self._problem = altered(
            old,
            functions=functions,
            lower=lower,
            upper=upper,
            row_lower=row_lower,
            row_upper=row_upper,
        )


def _checked_coefficients(old: QuadraticProgram, data: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `Q`, `A`, `c` and `offset` that are given, checked and in their internal forms."""
    changes: dict[str, Any] = {}
    for name in ("Q", "A"):
        if name not in data:
            continue
        matrix = arrays.finite_matrix(name, data[name])
        shape = getattr(old.functions, name).pattern.shape
        if matrix.pattern.shape != shape:
            raise ProblemError(f"{name} has shape {matrix.pattern.shape}, but had {shape}")
        changes[name] = arrays.upper_half(name, matrix) if name == "Q" else matrix
    if "c" in data:
        costs = arrays.finite_array("c", data["c"])
        changes["c"] = arrays.spread("c", costs, old.shape[1], "variables")
    if "offset" in data:
        changes["offset"] = arrays.finite_number("offset", data["offset"])
    return changes
