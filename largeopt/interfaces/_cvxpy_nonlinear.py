"""The solver that CVXPY calls for `nlp=True`. CVXPY computes the derivatives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import NLPsolver, Oracles

from largeopt.core.callbacks import NonlinearProgram
from largeopt.interfaces._cvxpy_results import CITATION, NAME, details_of, status_of
from largeopt.interfaces._cyipopt_callbacks import CyipoptCallbacks
from largeopt.interfaces._options import translate_options
from largeopt.runtime.jit import Floats
from largeopt.solving import solve

# With the option `best_of`, CVXPY adds the objectives of all its starts under this key.
ALL_OBJECTIVES = "all_objs_from_best_of"


class _AnywhereOracles(Oracles):
    """CVXPY's derivatives ignore their x, and are those of the point that was evaluated last."""

    def gradient(self, x: Floats) -> Floats:
        self.objective(x)
        return super().gradient(x)

    def jacobian(self, x: Floats) -> Floats:
        self.constraints(x)
        return super().jacobian(x)

    def hessian(self, x: Floats, duals: Floats, obj_factor: float) -> Floats:
        self.objective(x)
        self.constraints(x)
        return super().hessian(x, duals, obj_factor)


class NonlinearSolver(NLPsolver):
    """The methods are those of CVXPY's class `Solver`."""

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        pass

    def cite(self, data: Mapping[str, Any]) -> str:
        return CITATION

    def apply(self, problem: Any) -> tuple[dict[str, Any], Any]:
        """CVXPY itself would pass integer variables on as continuous ones."""
        if problem.is_mixed_integer():
            raise SolverError("the problem has integer variables, which largeopt does not solve")
        return super().apply(problem)

    def solve_via_data(
        self,
        data: Mapping[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: Mapping[str, object],
        solver_cache: dict[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Solve from the variables' values. CVXPY needs the answer to be a dictionary."""
        oracles = _AnywhereOracles(data["problem"], verbose=verbose)
        callbacks = CyipoptCallbacks(oracles, data["x0"].size, data["cl"].size)
        problem = NonlinearProgram(
            x0=data["x0"],
            **callbacks.as_keywords(),
            lower=data["lb"],
            upper=data["ub"],
            row_lower=data["cl"],
            row_upper=data["cu"],
        )
        keywords = translate_options({"verbose": verbose, **solver_opts})
        return {"result": solve(problem, **keywords)}

    def invert(self, solution: Mapping[str, Any], inverse_data: Any) -> Solution:
        result = solution["result"]
        status, details = status_of(result), details_of(result)
        if ALL_OBJECTIVES in solution:
            details[settings.EXTRA_STATS] = dict(solution)
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, details)
        values = {}
        for variable, offset in inverse_data.var_offsets.items():
            shape = inverse_data.var_shapes[variable]
            entries = result.x[offset : offset + np.prod(shape, dtype=int)]
            values[variable] = entries.reshape(shape, order="F")
        return Solution(status, result.objective + inverse_data.offset, values, {}, details)
