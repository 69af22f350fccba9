"""`minimize`, with the arguments and the result of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from largeopt.core import arrays
from largeopt.core.callbacks import NonlinearProgram
from largeopt.core.options import Options
from largeopt.core.result import Iteration, Result, Status
from largeopt.interfaces._constraints import (
    Constraint,
    ConstraintBlock,
    constraint_blocks,
    constraint_keywords,
    split_by_block,
)
from largeopt.interfaces._derivatives import Objective, lagrangian_hessian
from largeopt.interfaces._iterates import iterate_of
from largeopt.interfaces._options import translate_options
from largeopt.interfaces._scipy import (
    BoundsLike,
    method_option,
    optimize_result,
    scipy_warning,
    status_fields,
    variable_bounds,
)
from largeopt.methods.base import Method
from largeopt.runtime.jit import Floats
from largeopt.solving import solve

if TYPE_CHECKING:
    from scipy.optimize import HessianUpdateStrategy, OptimizeResult

SCIPY_METHODS = (
    "nelder-mead",
    "powell",
    "cg",
    "bfgs",
    "newton-cg",
    "l-bfgs-b",
    "tnc",
    "cobyla",
    "cobyqa",
    "slsqp",
    "trust-constr",
    "dogleg",
    "trust-ncg",
    "trust-exact",
    "trust-krylov",
)
STOPPED_BY_CALLBACK = 99


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: object = (),
    method: str | Method | None = None,
    jac: Callable[..., Any] | bool | str | None = None,
    hess: "Callable[..., Any] | str | HessianUpdateStrategy | None" = None,
    hessp: Callable[..., Any] | None = None,
    bounds: "BoundsLike | None" = None,
    constraints: "Constraint | Iterable[Constraint] | None" = (),
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    options: Mapping[str, object] | None = None,
    **more_options: object,
) -> "OptimizeResult":
    """Minimize a smooth function, with the arguments and result of `scipy.optimize.minimize`.

    It can also be given to SciPy's function, as `method=largeopt.minimize`.

    Parameters
    ----------
    fun : callable
        The objective, `fun(x, *args)`.
    x0 : array_like
        The starting point, with one entry for each variable.
    args : tuple, default ()
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    method : str or Method, optional
        One of largeopt's methods, by name or from `largeopt.methods`. None, or the name of one of
        SciPy's, leaves the choice to largeopt.
    jac : callable or bool, optional
        The gradient, `jac(x, *args)`, or True if `fun` returns the value and the gradient.
        Otherwise it comes from finite differences.
    hess : callable, optional
        The objective's Hessian, `hess(x, *args)`: dense, sparse or, with up to 1,000 variables, a
        `LinearOperator`. It is used only if each nonlinear constraint has one too. Otherwise BFGS
        approximates the Hessian of the Lagrangian.
    hessp : callable, optional
        The product of that Hessian with a vector, `hessp(x, p, *args)`. Without `hess` it stands
        for a `LinearOperator`, under the same conditions.
    bounds : Bounds or sequence of pairs, optional
        A pair `(lower, upper)` for each variable, or one for all. None in a pair is no bound.
    constraints : dict, LinearConstraint, NonlinearConstraint or a list of them, default ()
        A dict has `"type"` (`"eq"`, or `"ineq"` for `fun(x) >= 0`), `"fun"`, and perhaps `"jac"`
        and `"args"`. If any constraint lacks a Jacobian, all of it comes from finite differences.
    tol : float, optional
        The largest relative residual of an optimal point, by default 1e-8. If the solve stalls
        short of a smaller one, reaching 1e-8 counts as success, and `message` says which held.
    callback : callable, optional
        It is called after each iteration as `callback(x)`, or as `callback(intermediate_result)`
        if its parameter has that name. Raising `StopIteration` ends the solve. With
        `method="trust-constr"` it is `callback(x, state)`, and returning True ends it too.
    options : dict, optional
        SciPy's `maxiter`, `disp`, `gtol` and `ftol` (the last two set the tolerance), and the
        options of `solve`, such as `time_limit` in seconds. An unknown one gives a warning.
    **more_options
        Further options, which is how SciPy passes them to a custom method.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has `x`, `fun`, the gradient `jac`, `success`, `message`, `nit`, `nfev`, `njev`, `nhev`
        and the largest constraint violation `maxcv`. `status` is 0 for an optimum, 1 at a limit,
        2 if infeasible, 3 if unbounded, 99 after an interruption and 4 otherwise. The multipliers
        are in `v` as trust-constr has them, and in `multipliers` as SLSQP has them. There is no
        `hess_inv`.

    Raises
    ------
    LargeoptError
        If an argument has the wrong shape or value, or the method is unknown.

    Examples
    --------
    >>> import largeopt as lo
    >>> from scipy.optimize import rosen, rosen_der
    >>> disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    >>> result = lo.minimize(rosen, [0.5, 0], jac=rosen_der, constraints=disc)
    >>> print(result.success, result.x.round(3))
    True [0.786 0.618]
    """
    given = {"tol": tol, **(options or {}), **more_options}
    if (ftol := given.pop("ftol", None)) is not None and given["tol"] is None:
        given["tol"] = ftol
    keywords = method_option(method, SCIPY_METHODS) | translate_options(given, scipy_warning())

    problem, objective, blocks = stated(fun, x0, args, jac, hess, hessp, bounds, constraints)

    takes_state = str(method).lower() == "trust-constr"
    adapted = adapt_callback(callback, takes_state) if callback else None
    result = solve(problem, **keywords, callback=adapted)
    stalled = result.status in (Status.ACCEPTABLE, Status.NUMERICAL_ERROR)
    if stalled and keywords.get("tol", Options.tol) < Options.tol:
        # SciPy's tolerances bound the change in an iteration, so users often set them lower than
        # any residual can go. Such a solve is continued with the default tolerance.
        keywords["tol"] = Options.tol
        continued = solve(problem, **keywords, warm_start=result)
        result = replace(continued, iterations=result.iterations + continued.iterations)
    return _scipy_result(problem, result, objective, blocks, has_bounds=bounds is not None)


def stated(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: object,
    jac: object,
    hess: object,
    hessp: object,
    bounds: "BoundsLike | None",
    constraints: "Constraint | Iterable[Constraint] | None",
) -> tuple[NonlinearProgram, Objective, list[ConstraintBlock]]:
    """The problem that the arguments of `minimize` state, with its objective and constraints."""
    x0 = arrays.flattened("x0", arrays.finite_array("x0", x0))
    lower, upper = variable_bounds((None, None) if bounds is None else bounds, x0.size)
    start = np.nan_to_num(x0.clip(lower, upper))
    objective = Objective(fun, jac, hess, hessp, args if isinstance(args, tuple) else (args,))
    blocks = constraint_blocks(constraints, start)
    problem = NonlinearProgram(
        objective.value,
        x0,
        gradient=objective.gradient if jac is True or callable(jac) else None,
        hessian=lagrangian_hessian(objective.hessian, blocks, start),
        lower=lower,
        upper=upper,
        **constraint_keywords(blocks),
    )
    return problem, objective, blocks


def _scipy_result(
    problem: NonlinearProgram,
    result: Result,
    objective: Objective,
    blocks: Sequence[ConstraintBlock],
    has_bounds: bool,
) -> "OptimizeResult":
    """Return the fields of both SLSQP and trust-constr, so that scripts for either work."""
    rows = problem.functions.rows(result.x)
    violation = np.maximum(problem.row_lower - rows, rows - problem.row_upper).max(initial=0.0)
    with np.errstate(all="ignore"):
        gradient = problem.functions.derivatives(result.x)[0]
    status = status_fields(result)
    if result.status == Status.INTERRUPTED:
        status["status"] = STOPPED_BY_CALLBACK

    values = split_by_block(rows, blocks)
    duals = split_by_block(result.y, blocks)
    slsqp_multipliers = _slsqp_multipliers(blocks, duals)
    if has_bounds:  # trust-constr lists the bounds as a last constraint.
        values.append(result.x)
        duals.append(result.z)
    return optimize_result(
        x=result.x,
        fun=result.objective,
        jac=gradient,
        **status,
        **{name: objective.calls[name] for name in ("nfev", "njev", "nhev")},
        maxcv=violation,
        constr_violation=violation,
        constr=values,
        v=[-dual for dual in duals],
        multipliers=slsqp_multipliers,
        grad=gradient,
        optimality=result.residuals.dual,
        niter=result.iterations,
    )


def _slsqp_multipliers(blocks: Sequence[ConstraintBlock], duals: list[Floats]) -> Floats:
    """Arrange the multipliers in SLSQP's order, with those of inequalities nonnegative.

    The equalities come first, and then each constraint's finite lower sides and finite upper
    sides. The inequalities of a constraint that also holds equalities come last.
    """
    equalities = [np.zeros(0)]
    inequalities: list[Floats] = []
    mixed_inequalities: list[Floats] = []
    for block, y in zip(blocks, duals, strict=True):
        is_equality = block.lower == block.upper
        equalities.append(y[is_equality])
        group = mixed_inequalities if is_equality.any() else inequalities
        for sign, side in ((1, block.lower), (-1, block.upper)):
            group.append((sign * y).clip(0)[np.isfinite(side) & ~is_equality])
    return np.concatenate(equalities + inequalities + mixed_inequalities)


def adapt_callback(callback: Callable[..., object], takes_state: bool) -> Callable[..., bool]:
    """Turn a callback in any of SciPy's three forms into one for `solve`, where True stops."""
    try:
        parameters = list(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        parameters = []

    def adapted(entry: Iteration) -> bool:
        if entry.iteration == 0:  # SciPy does not report the starting point.
            return False
        state = optimize_result(
            x=iterate_of(entry),
            fun=entry.objective,
            nit=entry.iteration,
            optimality=entry.dual,
            constr_violation=entry.primal,
            niter=entry.iteration,
        )
        try:
            if parameters == ["intermediate_result"]:
                callback(intermediate_result=state)
            elif takes_state:
                return bool(callback(state.x, state))
            else:
                callback(state.x)
        except StopIteration:
            return True
        return False

    return adapted
