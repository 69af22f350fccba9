"""A solver for PuLP's LPs:  `problem.solve(LARGEOPT())`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from largeopt.core.problem import LinearProgram, Problem, altered
from largeopt.core.result import Status
from largeopt.interfaces._options import require_relaxation, translate_options
from largeopt.runtime.errors import missing_package
from largeopt.solving import solve

try:
    import pulp
except ImportError:
    raise missing_package(__name__, "PuLP", "pulp") from None

__all__ = ["LARGEOPT"]

# Each has PuLP's status of the problem, and then that of the solution.
_STATUSES = {
    Status.OPTIMAL: (pulp.LpStatusOptimal, pulp.LpSolutionOptimal),
    Status.INFEASIBLE: (pulp.LpStatusInfeasible, pulp.LpSolutionInfeasible),
    Status.UNBOUNDED: (pulp.LpStatusUnbounded, pulp.LpSolutionUnbounded),
}
_NOT_SOLVED = (pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound)


class LARGEOPT(pulp.LpSolver):
    """The solver to give PuLP: `problem.solve(LARGEOPT())`.

    It sets each variable's `varValue` and `dj`, and each constraint's `pi` and `slack`, with the
    signs that PuLP's default solver gives them. A solve that ends at a limit is "Not Solved".
    Afterwards `problem.solverModel` is the `largeopt.Result`.

    It needs the `pulp` extra. PuLP calls the methods below: you need not.

    Parameters
    ----------
    mip : bool, default True
        If it is true, integer variables are refused. If not, they are treated as continuous.
    msg : bool, default True
        Whether to print the iteration log.
    timeLimit : float, optional
        The most seconds for the solve.
    **options
        The options of `largeopt.solve`. An unknown one gives a warning. The solution is a vertex,
        unless `crossover=False`.

    Examples
    --------
    >>> import pulp
    >>> from largeopt.interfaces.pulp import LARGEOPT
    >>> problem = pulp.LpProblem("diet")
    >>> bread, milk = problem.add_variable("bread", 0), problem.add_variable("milk", 0)
    >>> problem += 2 * bread + 3 * milk
    >>> problem += (energy := bread + 2 * milk >= 4)
    >>> print(pulp.LpStatus[problem.solve(LARGEOPT(msg=False))], milk.value(), energy.pi)
    Optimal 2.0 1.5
    """

    name = "LARGEOPT"

    def __init__(
        self, mip: bool = True, msg: bool = True, timeLimit: float | None = None, **options: Any
    ) -> None:
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, **options)

    def available(self) -> bool:
        """Say that the solver can be used.

        Returns
        -------
        bool
            True.
        """
        return True

    def copy(self) -> "LARGEOPT":
        """Copy the solver with all its options.

        Returns
        -------
        LARGEOPT
            The copy.
        """
        return type(self)(self.mip, self.msg, self.timeLimit, **self.optionsDict)

    def actualSolve(self, lp: "pulp.LpProblem") -> int:
        """Solve a problem, and store the solution in it.

        Parameters
        ----------
        lp : pulp.LpProblem
            The problem.

        Returns
        -------
        int
            PuLP's status.

        Raises
        ------
        pulp.PulpSolverError
            If the problem has special ordered sets, or integer variables while `mip` is true.
        """
        own = {"verbose": bool(self.msg), "time_limit": self.timeLimit, "crossover": True}
        keywords = translate_options(own | self.optionsDict)
        if lp.sos1 or lp.sos2:
            raise pulp.PulpSolverError("special ordered sets are not supported")
        if self.mip and lp.isMIP():
            require_relaxation(keywords, "mip=False", pulp.PulpSolverError)
        variables = lp.variables()
        constraints = lp.constraints() if callable(lp.constraints) else [*lp.constraints.values()]
        problem = _linear_program(lp, variables, constraints)
        lp.solverModel = result = solve(problem, **keywords)

        has_point = result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        for variable, x, z in zip(variables, result.x.tolist(), result.z.tolist(), strict=True):
            variable.varValue, variable.dj = (x, z) if has_point else (None, None)
        rows = problem.functions.values(result.x)[1].tolist()
        for constraint, row, y in zip(constraints, rows, result.y.tolist(), strict=True):
            slack = -constraint.constant - row
            constraint.pi, constraint.slack = (y, slack) if has_point else (None, None)
        lp.assignStatus(*_STATUSES.get(result.status, _NOT_SOLVED))
        return lp.status


def _linear_program(lp: Any, variables: list[Any], constraints: list[Any]) -> Problem:
    """A constraint of PuLP's compares its terms plus its `constant` with zero."""
    column = {variable: j for j, variable in enumerate(variables)}
    terms = [term for constraint in constraints for term in constraint.items()]
    starts = np.cumsum([0, *map(len, constraints)])
    entries = (
        np.array([value for _, value in terms], float),
        np.array([column[variable] for variable, _ in terms], int),
    )
    rhs = -np.array([constraint.constant for constraint in constraints], float)
    senses = np.array([constraint.sense for constraint in constraints], int)
    objective = pulp.LpAffineExpression() if lp.objective is None else lp.objective
    problem = LinearProgram(
        [objective.get(variable, 0.0) for variable in variables],
        sp.csr_array((*entries, starts), shape=(len(constraints), len(variables))),
        row_lower=np.where(senses == pulp.LpConstraintLE, -np.inf, rhs),
        row_upper=np.where(senses == pulp.LpConstraintGE, np.inf, rhs),
        lower=[-np.inf if each.lowBound is None else each.lowBound for each in variables],
        upper=[np.inf if each.upBound is None else each.upBound for each in variables],
        offset=objective.constant,
        maximize=lp.sense == pulp.LpMaximize,
    )
    return altered(
        problem,
        variable_names=[variable.name for variable in variables],
        row_names=[each.name or f"row[{i}]" for i, each in enumerate(constraints)],
    )
