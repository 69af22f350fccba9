"""A solver for CVXPY's LPs, QPs and NLPs:  `problem.solve(solver=LARGEOPT())`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from largeopt.core.problem import QuadraticProgram
from largeopt.core.result import Result
from largeopt.interfaces._options import translate_options
from largeopt.runtime.errors import missing_package
from largeopt.runtime.jit import Floats
from largeopt.solver import Solver

try:
    from cvxpy import settings
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import utilities
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver

    from largeopt.interfaces._cvxpy_results import CITATION, NAME, details_of, status_of
except ImportError:
    raise missing_package(__name__, "CVXPY", "cvxpy") from None

__all__ = ["LARGEOPT"]


class LARGEOPT(QpSolver):
    """The solver to give CVXPY for an LP or a QP: `problem.solve(solver=LARGEOPT())`.

    With `nlp=True` it takes a nonlinear problem too, and finds a local solution. After an
    infeasible LP or QP, the constraints' dual values are a certificate of that.

    Further keywords of `problem.solve` are options of `largeopt.solve`, such as `tol` (by default
    1e-8), `max_iter` and `time_limit` (in seconds). An unknown one gives a warning. A problem that
    is solved again starts from its last solution, unless `warm_start=False`. Afterwards
    `problem.solver_stats.extra_stats` is the `largeopt.Result`.

    It needs the `cvxpy` extra. CVXPY calls the methods below: you need not.

    Parameters
    ----------
    problem : cvxpy.Problem, optional
        Every reduction of CVXPY takes this. A solver does not need it.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from largeopt.interfaces.cvxpy import LARGEOPT
    >>> w = cp.Variable(2, nonneg=True)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.sum(w) == 1])
    >>> value = problem.solve(solver=LARGEOPT(), time_limit=60)
    >>> print(problem.status, w.value.round(4))
    optimal [0.5 0.5]
    """

    BOUNDED_VARIABLES = True

    def __init__(self, problem: object = None) -> None:
        super().__init__(problem)

    def __eq__(self, other: object) -> bool:
        """Call all instances equal, since CVXPY reuses a compilation only for an equal solver.

        They equal their name too, because CVXPY looks up a nonlinear solver in a table of names.
        """
        return type(other) is type(self) or (isinstance(other, str) and other == NAME)

    def __hash__(self) -> int:
        return hash(NAME)

    def name(self) -> str:
        """Name the solver for CVXPY.

        Returns
        -------
        str
            `"LARGEOPT"`.
        """
        return NAME

    def import_solver(self) -> None:
        """Do nothing, since the solver is imported already."""

    def cite(self, data: Mapping[str, Any]) -> str:
        """Give the citation that CVXPY prints on request.

        Parameters
        ----------
        data : dict
            The compiled problem, which is not used.

        Returns
        -------
        str
            A BibTeX entry.
        """
        return CITATION

    def solve_via_data(
        self,
        data: Mapping[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: Mapping[str, object],
        solver_cache: dict[str, Any] | None = None,
    ) -> Result:
        """Solve the QP that CVXPY compiled: minimize `x'Px/2 + q'x` with `Ax = b` and `Fx <= G`.

        Parameters
        ----------
        data : dict
            Those matrices and vectors, and the bounds of x.
        warm_start : bool
            Whether to start from the last solve, if its matrix had the same shape.
        verbose : bool
            Whether to print the iteration log.
        solver_opts : dict
            The further keywords of `problem.solve`.
        solver_cache : dict, optional
            Where CVXPY keeps a solver's state between the solves of one problem.

        Returns
        -------
        Result
            The result for the compiled problem, with the equalities as its first rows.
        """
        equality_rhs = data[settings.B]
        inequality_rhs = data[settings.G]
        program = {
            "Q": (data[settings.P] + data[settings.P].T) / 2,
            "c": data[settings.Q],
            "A": sp.vstack([data[settings.A], data[settings.F]]),
            "row_lower": np.append(equality_rhs, np.full(inequality_rhs.size, -np.inf)),
            "row_upper": np.append(equality_rhs, inequality_rhs),
            "lower": data.get(settings.LOWER_BOUNDS),
            "upper": data.get(settings.UPPER_BOUNDS),
        }
        cache = {} if solver_cache is None else solver_cache
        solver, shape = cache.get(self.name(), (None, None))
        if warm_start and shape == program["A"].shape:
            solver.update(**program)
        else:
            solver = Solver(QuadraticProgram(**program))
        cache[self.name()] = solver, program["A"].shape
        # `use_quad_obj` steers CVXPY's own compilation, though CVXPY passes it on.
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        return solver.solve(**{"verbose": verbose} | translate_options(options))

    def invert(self, solution: Result, inverse_data: Mapping[str, Any]) -> Solution:
        """Translate a result into CVXPY's terms.

        Parameters
        ----------
        solution : Result
            What `solve_via_data` returned.
        inverse_data : dict
            CVXPY's record of the compiled problem's variable, constraints and constant.

        Returns
        -------
        cvxpy.reductions.solution.Solution
            The status, with the values and duals or the certificate, if that status has any.
        """
        status = status_of(solution)
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]

        def duals(y: Floats) -> dict[int, Any]:  # CVXPY's multipliers have the opposite sign.
            return utilities.get_dual_values(-y, utilities.extract_dual_value, constraints)

        if status not in settings.SOLUTION_PRESENT:
            failure = failure_solution(status, details_of(solution))
            if status == settings.INFEASIBLE and solution.certificate is not None:
                failure.dual_vars = duals(solution.certificate)
            return failure
        objective = solution.objective + inverse_data[settings.OFFSET]
        values = {inverse_data[self.VAR_ID]: solution.x}
        return Solution(status, objective, values, duals(solution.y), details_of(solution))


with suppress(ImportError):  # Nonlinear problems came with CVXPY 1.9.
    from cvxpy.reductions.solvers.defines import SOLVER_MAP_NLP

    from largeopt.interfaces._cvxpy_nonlinear import NonlinearSolver

    SOLVER_MAP_NLP[NAME] = NonlinearSolver()
