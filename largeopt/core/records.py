"""The small records that a `Result` is made of, and what its readers may rely on.

Other packages import these names from `largeopt.core.result`. They are defined here so that the
modules which display and store a result can use them without importing `Result`, which in turn
calls those modules.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Protocol

from largeopt.core.basis import Basis
from largeopt.runtime.jit import Floats


class Status(StrEnum):
    """How a solve ended. Each member compares equal to its name in lower case.

    Whatever the status, the result holds the best point found, and `Result.message` says more.
    For a nonconvex problem, `OPTIMAL` and `INFEASIBLE` are local claims.

    Attributes
    ----------
    OPTIMAL
        All three residuals are at most `tol`, measured on the problem as you stated it.
    ACCEPTABLE
        The method makes no more progress, and the residuals are at most 100 times `tol`.
    INFEASIBLE
        Bounds cross by more than rounding; or, for an LP or convex QP, `Result.certificate` proves
        that no point is feasible; or else no step from the returned point lessens the violation.
    UNBOUNDED
        There is a feasible point, and either a certificate or iterates that diverge.
    ITERATION_LIMIT
        The solve reached `max_iter`, or the method's own limit.
    TIME_LIMIT
        The solve reached `time_limit`.
    INTERRUPTED
        Ctrl-C, the callback or a lost worker stopped the solve. With a checkpoint, a signal such
        as SIGTERM can too.
    EVALUATION_ERROR
        The objective, a row or a derivative is not finite at the start.
    NUMERICAL_ERROR
        The method makes no more progress, and nothing could be proved.

    Examples
    --------
    >>> import largeopt as lo
    >>> result = lo.solve(lo.LinearProgram([1], [[1]], row_lower=2, upper=1))
    >>> result.status is lo.Status.INFEASIBLE, result.status == "infeasible"
    (True, True)
    """

    OPTIMAL = "optimal"
    ACCEPTABLE = "acceptable"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    EVALUATION_ERROR = "evaluation_error"
    NUMERICAL_ERROR = "numerical_error"


class Point(NamedTuple):
    """Variables, row duals and bound duals, with `grad f(x) = J(x)'y + z` at a solution."""

    x: Floats
    y: Floats
    z: Floats


@dataclass(frozen=True)
class Residuals:
    """Relative errors in the optimality conditions, on the problem as you stated it.

    Each row and each variable is judged against a size of its own, which comes from the data, so
    the residuals have no unit. A point is optimal if all three are at most `tol`.

    Attributes
    ----------
    primal : float
        The largest relative violation of a row. Bounds on variables always hold.
    dual : float
        The largest relative entry of `grad f(x) - J(x)'y - z`.
    complementarity : float
        The largest relative product of a dual and the distance from its bound, or the relative
        duality gap if that is larger.

    Examples
    --------
    >>> import largeopt as lo
    >>> residuals = lo.solve(lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)).residuals
    >>> print(residuals.primal <= residuals.worst <= 1e-8)
    True
    """

    primal: float
    dual: float
    complementarity: float

    @property
    def worst(self) -> float:
        """The largest of the three residuals."""
        return max(self.primal, self.dual, self.complementarity)


@dataclass(frozen=True)
class Iteration:
    """One line of the log: an entry of `Result.history`, and the argument of a `callback`.

    Its errors are the method's own, on the problem as the method scaled it, so they differ from
    `Result.residuals`. The record that a callback gets also has `x`, the current variables.

    Attributes
    ----------
    iteration : int
        The number of steps so far, over all the methods that were tried. It is 0 at the start.
    seconds : float
        The wall-clock time since the solve began.
    method : str
        The name of the method that took the step.
    objective : float
        The objective at this iterate.
    primal : float
        The constraint violation.
    dual : float
        The error in the gradient of the Lagrangian.
    complementarity : float
        The error in complementarity.
    step : float
        The length of the step that led here, where 1 is a full step.
    regularization : float
        The multiple of the identity that was added to the Hessian for that step.
    phase : str
        Empty for an ordinary step. Otherwise it names the kind, such as "active set".
    outer : int
        The number of the subproblem, for the multiplier, penalty and barrier methods. Else 0.
    inner : int
        The number of steps within that subproblem. Else 0.
    penalty : float
        The largest penalty parameter, for the methods that have one. Else 0.

    Examples
    --------
    >>> import largeopt as lo
    >>> result = lo.solve(lo.QuadraticProgram([[2, 1], [1, 2]], [-1, -1], [[1, 2]], row_upper=4))
    >>> last = result.history[-1]
    >>> print(last.method, last.iteration == result.iterations, round(last.objective, 4))
    predictor-corrector True -0.3333
    """

    iteration: int
    seconds: float
    method: str
    objective: float
    primal: float
    dual: float
    complementarity: float
    step: float
    regularization: float
    phase: str
    outer: int
    inner: int
    penalty: float


# The decorator tells the type checker that the fields are only read, as a frozen class needs.
@dataclass(frozen=True, match_args=False)
class ResultFields(Protocol):
    """The public fields of a `Result`, which are all that is needed to display or store one."""

    status: Status
    message: str
    objective: float
    x: Floats
    y: Floats
    z: Floats
    iterations: int
    residuals: Residuals
    timings: dict[str, float]
    history: list[Iteration]
    method: str
    backend: str
    certificate: Floats | None
    variable_names: Sequence[str]
    row_names: Sequence[str]
    advice: tuple[str, ...]
    violation: float
    basis: Basis | None
    crossover_iterations: int
