"""Importing this module lets qpsolvers take `solver="largeopt"`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from largeopt.core.problem import QuadraticProgram
from largeopt.core.result import Status
from largeopt.interfaces._options import translate_options
from largeopt.runtime.errors import missing_package
from largeopt.solving import solve

try:
    from qpsolvers import Problem, Solution, solvers
except ImportError:
    raise missing_package(__name__, "qpsolvers", "qpsolvers") from None

__all__: list[str] = []


def _solve_problem(problem: Problem, initvals: object = None, **options: Any) -> Solution:
    """Minimize `x'Px/2 + q'x` with `Gx <= h`, `Ax = b` and bounds.

    `initvals` is not used: an interior point method gains nothing from a point without its duals.
    """
    P, q, G, h, A, b, lb, ub = problem.unpack()
    h, b = (np.zeros(0) if side is None else np.ravel(side) for side in (h, b))
    blocks = [sp.csr_array(M) for M in (G, A) if M is not None]
    P = sp.csr_array(P)
    program = QuadraticProgram(
        (P + P.T) / 2,
        q,
        sp.vstack(blocks) if blocks else None,
        row_lower=np.append(np.full(h.size, -np.inf), b),
        row_upper=np.append(h, b),
        lower=lb,
        upper=ub,
    )
    result = solve(program, **translate_options(options))

    # The Lagrangian of qpsolvers adds each dual's term, where largeopt's subtracts it.
    solution = Solution(problem)
    solution.found = result.status == Status.OPTIMAL
    solution.x, solution.obj = result.x, result.objective
    solution.z, solution.y = np.split(-result.y, [h.size])
    solution.z_box = np.zeros(0) if lb is None and ub is None else -result.z
    solution.solve_time = result.timings["total"]
    solution.extras = {"result": result}
    return solution


solvers.solve_function["largeopt"] = _solve_problem
for _names in (solvers.available_solvers, solvers.sparse_solvers, solvers.dense_solvers):
    if "largeopt" not in _names:
        _names.append("largeopt")
