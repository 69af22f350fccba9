"""`minimize_ipopt`, with the arguments and the result of cyipopt's."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from largeopt.interfaces import _ipopt
from largeopt.interfaces._constraints import Constraint, as_list
from largeopt.interfaces._cyipopt_reports import solution_report
from largeopt.interfaces._minimize import adapt_callback, minimize, stated
from largeopt.interfaces._options import text, translate_options
from largeopt.interfaces._scipy import BoundsLike, optimize_result
from largeopt.runtime.errors import OptionError
from largeopt.solving import solve

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: object = (),
    kwargs: Mapping[str, object] | None = None,
    method: str | None = None,
    jac: Callable[..., Any] | bool | None = None,
    hess: Callable[..., Any] | None = None,
    hessp: Callable[..., Any] | None = None,
    bounds: "BoundsLike | None" = None,
    constraints: "Constraint | Iterable[Constraint] | None" = (),
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    options: Mapping[Any, object] | None = None,
) -> "OptimizeResult":
    """Minimize a smooth function, with the arguments and result of `cyipopt.minimize_ipopt`.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, tol, callback
        These are as for `largeopt.minimize`.
    kwargs : dict, optional
        Further keywords of `fun`, `jac`, `hess` and `hessp`.
    method : str, optional
        With a method, the call and the result are those of `largeopt.minimize`.
    constraints : dict, LinearConstraint, NonlinearConstraint or a list of them, default ()
        A dict may also have `"kwargs"`, and `"hess"` for the Hessian `hess(x, weights)` of the
        weighted sum of its rows. Its `"jac"` is True if `"fun"` returns the Jacobian too.
    options : dict, optional
        The options of `Problem.add_option`, with `maxiter` for `max_iter` and `disp` for
        `print_level`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has `x`, `fun`, `success`, `nit`, `nfev` and `njev`. `info` is what `Problem.solve`
        returns, and `status` and `message` come from there.

    Raises
    ------
    LargeoptError
        If an argument has the wrong shape or value.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> from largeopt.interfaces.cyipopt import minimize_ipopt
    >>> result = minimize_ipopt(rosen, [1.3, 0.7], jac=rosen_der, bounds=[(0, 0.5), (0, 2)])
    >>> print(result.success, result.x.round(4), result.info["mult_x_U"].round(4))
    True [0.5  0.25] [1. 0.]
    """
    for name, value in (("kwargs", kwargs), ("options", options)):
        if not isinstance(value, Mapping | None):
            raise OptionError(f"{name} must be a dictionary, not {value!r}")
    fun, jac, hess, hessp = (_with_keywords(each, kwargs) for each in (fun, jac, hess, hessp))
    listed = [*map(_in_scipys_form, as_list(constraints))]
    if method is not None:
        derivatives = (jac, hess, hessp)
        return minimize(fun, x0, args, method, *derivatives, bounds, listed, tol, callback, options)

    given = {"tol": tol} | {text(name): value for name, value in (options or {}).items()}
    given.pop("eps", None)  # The steps of finite differences are chosen for each variable.
    if (level := given.pop("disp", None)) is not None:
        given.setdefault("print_level", level)
    program, objective, _ = stated(fun, x0, args, jac, hess, hessp, bounds, listed)
    problem = _ipopt.scaled(given, program)
    start = _ipopt.warm_start(given, problem, None, None)
    adapted = adapt_callback(callback, takes_state=False) if callback else None
    result = solve(problem, **translate_options(given), warm_start=start, callback=adapted)
    info = solution_report(problem, result)
    return optimize_result(
        x=result.x,
        fun=result.objective,
        success=info["status"] == 0,
        status=info["status"],
        message=info["status_msg"],
        info=info,
        nit=result.iterations,
        nfev=objective.calls["nfev"],
        njev=objective.calls["njev"],
    )


def _with_keywords(function: Any, keywords: Mapping[str, object] | None) -> Any:
    return partial(function, **keywords) if keywords and callable(function) else function


def _in_scipys_form(constraint: Constraint) -> Constraint:
    """Bind a dict's `kwargs`, and split a function that returns its Jacobian too."""
    if not isinstance(constraint, Mapping):
        return constraint
    keywords = constraint.get("kwargs")
    bound = {key: _with_keywords(value, keywords) for key, value in constraint.items()}
    if bound.get("jac") is True:
        both = bound.get("fun")
        bound["fun"] = (lambda *arguments: both(*arguments)[0]) if callable(both) else None
        bound["jac"] = (lambda *arguments: both(*arguments)[1]) if callable(both) else None
    return bound
