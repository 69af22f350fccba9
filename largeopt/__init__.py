"""A fast solver for large sparse linear, quadratic and nonlinear programs.

Every problem has the form::

    minimize (or maximize) f(x)   subject to   row_lower <= c(x) <= row_upper,  lower <= x <= upper

To state a problem
    `Model` takes NumPy-style expressions and differentiates them exactly. `LinearProgram` and
    `QuadraticProgram` take matrices, `NonlinearProgram` takes Python functions, and `BlockProgram`
    takes blocks that workers build. `read` and `write` handle files.
To solve it
    `solve` chooses a method and returns a `Result`; `methods` holds the algorithms and their
    settings. `Solver` solves again after the data have changed, `solve_many` solves a batch, and
    `compare` times methods and backends. `minimize` and `linprog` take SciPy's arguments.
When it goes wrong
    Bad input raises `LargeoptError`. A solve that fails does not raise: see `Result.status`, a
    `Status`, and `Result.advice`. `check_derivatives` tests derivatives that you wrote yourself.

Examples
--------
>>> import largeopt as lo
>>> model = lo.Model()
>>> x = model.variables(2, lower=0, name="x")
>>> model.minimize(((x - [1, 2]) ** 2).sum())
>>> budget = model.constrain(x.sum() <= 2)
>>> result = lo.solve(model)
>>> print(result.status, result.value(x).round(4), result.dual(budget).round(4))
optimal [0.5 1.5] -1.0
"""

from largeopt import methods
from largeopt.backends.base import Backend
from largeopt.backends.contract import check_backend
from largeopt.blocks.program import BlockProgram
from largeopt.cluster.many import solve_many
from largeopt.comparing.compare import compare
from largeopt.core.callbacks import NonlinearProgram
from largeopt.core.derivative_check import check_derivatives
from largeopt.core.problem import LinearProgram, QuadraticProgram
from largeopt.core.result import Result, Status
from largeopt.formats.mps_writer import write
from largeopt.formats.reading import read
from largeopt.interfaces._linprog import linprog
from largeopt.interfaces._minimize import minimize
from largeopt.modelling.model import Model
from largeopt.runtime.errors import LargeoptError
from largeopt.solver import Solver
from largeopt.solving import solve

__version__ = "0.2.0"

__all__ = [
    "Backend",
    "BlockProgram",
    "LargeoptError",
    "LinearProgram",
    "Model",
    "NonlinearProgram",
    "QuadraticProgram",
    "Result",
    "Solver",
    "Status",
    "check_backend",
    "check_derivatives",
    "compare",
    "linprog",
    "methods",
    "minimize",
    "read",
    "solve",
    "solve_many",
    "write",
]
