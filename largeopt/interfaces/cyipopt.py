"""This module stands in for cyipopt:  `import largeopt.interfaces.cyipopt as cyipopt`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from largeopt.core import arrays
from largeopt.core.callbacks import NonlinearProgram
from largeopt.core.problem import Problem as Program
from largeopt.core.problem import altered
from largeopt.core.result import Point
from largeopt.interfaces import _cyipopt_reports as reports
from largeopt.interfaces import _ipopt
from largeopt.interfaces._cyipopt_callbacks import BadDerivative, CyipoptCallbacks
from largeopt.interfaces._cyipopt_minimize import minimize_ipopt
from largeopt.interfaces._iterates import primal_dual_point
from largeopt.interfaces._options import text, translate_options, warn
from largeopt.runtime.jit import Floats
from largeopt.solving import solve

__all__ = ["IPOPT_VERSION", "CyIpoptEvaluationError", "Problem", "minimize_ipopt"]

# Scripts ask for this to learn which calls exist. It is the version whose interface is followed.
IPOPT_VERSION = (3, 14, 16)

# Ipopt takes a bound of this size or more as absent.
_INFINITE_BOUND = 1e19


class CyIpoptEvaluationError(ArithmeticError):
    """Raise this in a callback at a point where the function is undefined.

    The solver then shortens its step, as it does for a NaN. cyipopt's own class of this name has
    the same effect. Any other exception ends the solve and reaches the caller.

    Examples
    --------
    >>> import math
    >>> import largeopt.interfaces.cyipopt as cyipopt
    >>> class Logarithm:
    ...     def objective(self, x):
    ...         if x[0] <= 0:
    ...             raise cyipopt.CyIpoptEvaluationError
    ...         return x[0] - math.log(x[0])
    ...     def gradient(self, x):
    ...         return 1 - 1 / x
    >>> x, info = cyipopt.Problem(n=1, m=0, problem_obj=Logarithm()).solve([10.0])
    >>> print(x.round(4))
    [1.]
    """


class Problem:
    """A nonlinear program with the interface of `cyipopt.Problem`.

    It minimizes `objective(x)` subject to `cl <= constraints(x) <= cu` and `lb <= x <= ub`. These
    callbacks are methods of `problem_obj`, or of a subclass of this class:

    - `objective(x)` and `gradient(x)` are always needed.
    - `constraints(x)` and `jacobian(x)` are needed if `m > 0`. The Jacobian's entries come in the
      order of `jacobianstructure()`, which gives their rows and columns, or else dense by rows.
    - `hessian(x, lagrange, obj_factor)` gives a triangle of the Lagrangian's Hessian, in the order
      of `hessianstructure()`, or else the dense lower one by rows. Without it BFGS is used.
    - `intermediate(...)`, if present, gets cyipopt's eleven arguments on each iteration, and stops
      the solve by returning False. `mu` is the largest complementarity product, `ls_trials` is 0.

    Parameters
    ----------
    n : int
        The number of variables.
    m : int
        The number of constraints.
    problem_obj : object, optional
        The object that has the callbacks. By default it is this one.
    lb, ub : array_like, optional
        The bounds of the variables. None, or a magnitude of 1e19 or more, is no bound.
    cl, cu : array_like, optional
        The bounds of the constraints, in the same way.

    Raises
    ------
    LargeoptError
        If a needed callback is missing, or a bound has the wrong length.

    Examples
    --------
    >>> import largeopt.interfaces.cyipopt as cyipopt
    >>> class Bowl:
    ...     def objective(self, x):
    ...         return ((x - 2) ** 2).sum()
    ...     def gradient(self, x):
    ...         return 2 * (x - 2)
    >>> problem = cyipopt.Problem(n=2, m=0, problem_obj=Bowl(), ub=[1, 5])
    >>> problem.add_option("max_iter", 100)
    >>> x, info = problem.solve([0, 0])
    >>> print(info["status"], x.round(4), info["mult_x_U"].round(4))
    0 [1. 2.] [2. 0.]
    """

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: object = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        cl: ArrayLike | None = None,
        cu: ArrayLike | None = None,
    ) -> None:
        # The double underscores keep a subclass's own attributes from colliding with these.
        self.__callbacks = CyipoptCallbacks(
            self if problem_obj is None else problem_obj, int(n), int(m)
        )
        self.__options: dict[str, Any] = {}
        self.__scaling_factors: Floats | None = None
        self.__running: Program | None = None
        self.__bounds: dict[str, Any] = {
            "lower": _checked_bounds("lb", lb, -np.inf, n, "variables"),
            "upper": _checked_bounds("ub", ub, np.inf, n, "variables"),
            "row_lower": _checked_bounds("cl", cl, -np.inf, m, "constraints"),
            "row_upper": _checked_bounds("cu", cu, np.inf, m, "constraints"),
        }

    def add_option(self, keyword: str | bytes, val: str | bytes | float) -> None:
        """Set an option for later solves. An unknown one gives a warning when `solve` is called.

        Parameters
        ----------
        keyword : str or bytes
            An option of `largeopt.solve`, or one of Ipopt's `tol`, `max_iter`, `max_cpu_time`,
            `max_wall_time` (both in seconds), `print_level` (from 3 on, the log is printed),
            `linear_solver`, `hessian_approximation`, `limited_memory_max_history`, `mu_init`,
            `mu_strategy`, `warm_start_init_point`, `nlp_scaling_method` and `obj_scaling_factor`
            (a negative one maximizes).
        val : str, bytes, int or float
            Its value.
        """
        self.__options[text(keyword)] = val

    def set_problem_scaling(
        self,
        obj_scaling: float = 1.0,
        x_scaling: ArrayLike | None = None,
        g_scaling: ArrayLike | None = None,
    ) -> None:
        """Set the factors that the option `nlp_scaling_method` = `"user-scaling"` applies.

        Parameters
        ----------
        obj_scaling : float, default 1.0
            The factor of the objective. A negative one maximizes.
        x_scaling, g_scaling : array_like, optional
            The factors of the variables and of the constraints. By default they are 1.

        Raises
        ------
        LargeoptError
            If an array has the wrong length, or is not finite.
        """
        m, n = self.__callbacks.shape
        self.__scaling_factors = np.r_[
            _checked_vector("x_scaling", x_scaling, n, absent=1.0),
            _checked_vector("g_scaling", g_scaling, m, absent=1.0),
            obj_scaling,
        ]

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Floats] | None:
        """Give the latest iterate. Call this in `intermediate`.

        Parameters
        ----------
        scaled : bool, default False
            It has no effect: the vectors are always in the problem's own units.

        Returns
        -------
        dict or None
            It has `x`, `g`, `mult_g`, `mult_x_L` and `mult_x_U`, as `solve` returns them. It is
            None before `intermediate` has been called.

        Raises
        ------
        RuntimeError
            If no solve is running.
        """
        problem, point = self.__current("get_current_iterate")
        return None if point is None else reports.iterate_report(problem, point)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Floats] | None:
        """Give the errors of the latest iterate. Call this in `intermediate`.

        Parameters
        ----------
        scaled : bool, default False
            It has no effect: the vectors are always in the problem's own units.

        Returns
        -------
        dict or None
            It has the violations `x_L_violation`, `x_U_violation` and `g_violation`, the products
            of duals and distances `compl_x_L`, `compl_x_U` and `compl_g`, and the Lagrangian's
            gradient `grad_lag_x`. It is None before `intermediate` has been called.

        Raises
        ------
        RuntimeError
            If no solve is running.
        """
        problem, point = self.__current("get_current_violations")
        return None if point is None else reports.violation_report(problem, point)

    def __current(self, caller: str) -> tuple[Program, Point | None]:
        if self.__running is None:
            raise RuntimeError(f"{caller} can only be called during a call to solve")
        entry = self.__callbacks.current
        return self.__running, None if entry is None else primal_dual_point(entry)

    def close(self) -> None:
        """Do nothing, since there is no memory to free."""

    def solve(
        self, x: ArrayLike, lagrange: ArrayLike = (), zl: ArrayLike = (), zu: ArrayLike = ()
    ) -> tuple[Floats, dict[str, Any]]:
        """Solve the problem from the point `x`.

        Parameters
        ----------
        x : array_like
            The starting point, of length n.
        lagrange : array_like, default ()
            The starting multipliers of the constraints. Like `zl` and `zu`, they are used only if
            the option `warm_start_init_point` is `"yes"`.
        zl, zu : array_like, default ()
            The starting multipliers of the lower and the upper bounds.

        Returns
        -------
        x : ndarray
            The best point found.
        info : dict
            It has `x`, the constraints' values `g`, `obj_val`, the multipliers `mult_g`, `mult_x_L`
            and `mult_x_U` with Ipopt's signs, `status_msg` as bytes, and `status`: 0 optimal,
            1 acceptable, 2 infeasible, 4 unbounded, 5 interrupted, -1 iteration limit, -3 numerical
            error, -4 time limit or -13 evaluation error. As in cyipopt, a bad `jacobianstructure`
            gives -100, a bad `hessianstructure` -12, and a wrong number of entries -13. Then a
            warning names the cause.

        Raises
        ------
        LargeoptError
            If an option has a bad value, or an argument or a vector has the wrong size.
        """
        m, n = self.__callbacks.shape
        x0 = arrays.spread("x", arrays.finite_array("x", np.ravel(x)), n, "variables")
        y = -_checked_vector("lagrange", lagrange, m)  # Ipopt's has the opposite sign.
        z = _checked_vector("zl", zl, n) - _checked_vector("zu", zu, n)
        has_bound_duals = np.size(zl) + np.size(zu) > 0
        options, callbacks = dict(self.__options), self.__callbacks
        try:
            program = NonlinearProgram(x0=x0, **callbacks.as_keywords(), **self.__bounds)
            callbacks.check_upper_hessian(program)
            scaled = altered(program, scaling_factors=self.__scaling_factors)
            self.__running = problem = _ipopt.scaled(options, scaled)
            start = _ipopt.warm_start(options, problem, y, z if has_bound_duals else None)
            callback = callbacks.iteration_callback()
            result = solve(
                problem, **translate_options(options), warm_start=start, callback=callback
            )
        except BadDerivative as fault:
            warn(str(fault))
            return x0, reports.refusal_report(x0, m, fault.status, str(fault))
        finally:
            self.__running = callbacks.current = None
        return result.x, reports.solution_report(problem, result)


def _checked_bounds(
    name: str, value: ArrayLike | None, absent: float, size: int, items: str
) -> Floats:
    """Return one side's bounds as a vector of length `size`, with true infinities."""
    given = None if value is None or np.size(value) == 0 else value
    side = arrays.spread(name, arrays.bound_array(name, given, absent), size, items)
    return np.where(np.abs(side) >= _INFINITE_BOUND, np.copysign(np.inf, side), side)


def _checked_vector(name: str, value: ArrayLike | None, size: int, absent: float = 0.0) -> Floats:
    """Return multipliers or factors as a vector of length `size`, or `absent` if none is given."""
    given = value if value is not None and np.size(value) else absent
    return arrays.spread(name, arrays.finite_array(name, given), size, "needed")
