"""The problem types: the general `Problem`, and the linear and quadratic programs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from largeopt.core import arrays
from largeopt.core.arrays import BoundLike, MatrixLike
from largeopt.core.functions import Functions, Quadratic
from largeopt.core.names import BlockNames, printable
from largeopt.core.restriction import Restricted
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.errors import ProblemError
from largeopt.runtime.jit import Floats, Ints
from largeopt.runtime.team import current_team


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimize or maximize f(x) with `row_lower <= c(x) <= row_upper`, `lower <= x <= upper`.

    This is the base of `LinearProgram`, `QuadraticProgram` and `NonlinearProgram`, and what
    `largeopt.read` returns. Its fields cannot be assigned: to change data, see `Solver.update`.

    Attributes
    ----------
    functions : object
        Evaluates f, c and their derivatives for the methods. Its interface is not public.
    lower, upper : numpy.ndarray
        The bounds of the variables, with an infinity where there is none.
    row_lower, row_upper : numpy.ndarray
        The bounds of the rows, likewise. They are equal for an equation.
    maximize : bool
        Whether f is maximized.
    x0 : numpy.ndarray or None
        The starting point, if one was given.
    y0 : numpy.ndarray or None
        The starting duals of the rows, if a file gave them.
    variable_names, row_names : sequence of str
        The names. By default they are "x[0]", "x[1]", ... and "row[0]", "row[1]", ...
    integers : numpy.ndarray
        The indices of the variables that a file marks as integer. If there are any, a solve needs
        `relax_integers=True`.
    parametric : object or None
        For a model with parameters, its functions of both variables and parameters, with the
        parameters held at their values. Sensitivities use it. Its interface is not public.
    scaling_factors : numpy.ndarray or None
        What a file gives as the suffix `scaling_factor`, for each variable, then each row, and then
        the objective, with NaN where it gives none. A nonlinear solve tries these units first.

    Examples
    --------
    >>> import largeopt as lo
    >>> problem = lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)
    >>> print(problem.shape, problem.upper, list(problem.variable_names))
    (1, 2) [inf inf] ['x[0]', 'x[1]']
    """

    functions: Functions
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    maximize: bool = False
    x0: Floats | None = None
    y0: Floats | None = None
    variable_names: Sequence[str] = ()
    row_names: Sequence[str] = ()
    integers: Ints = field(default_factory=lambda: np.zeros(0, int))
    parametric: Restricted | None = None
    scaling_factors: Floats | None = None

    def __post_init__(self) -> None:
        m, n = self.shape
        if not self.variable_names:
            object.__setattr__(self, "variable_names", BlockNames([("x", (n,))]))
        if not self.row_names:
            object.__setattr__(self, "row_names", BlockNames([("row", (m,))]))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and the number of variables."""
        return self.row_lower.size, self.lower.size

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.shape[1]:,} variables, {self.shape[0]:,} rows>"


def initial_x(problem: Problem) -> Floats:
    """The given start, or zero, moved within the bounds."""
    x = np.zeros(problem.lower.size) if problem.x0 is None else problem.x0
    return np.nan_to_num(np.clip(x, problem.lower, problem.upper), posinf=0.0, neginf=0.0)


def is_square(problem: Problem) -> bool:
    """Whether a problem without fixed variables has as many equations as variables.

    One that is divided among ranks does not count, since each of them holds the border.
    """
    equations = int(np.count_nonzero(problem.row_lower == problem.row_upper))
    return equations == problem.lower.size and current_team().size == 1


def label_of(problem: Problem, index: int) -> str:
    """How a message names an entry of the rows followed by the variables."""
    m = problem.row_lower.size
    if index < m:
        return f"row '{printable(problem.row_names[index])}'"
    return f"variable '{printable(problem.variable_names[index - m])}'"


def checked_bounds(
    shape: tuple[int, int],
    lower: BoundLike,
    upper: BoundLike,
    row_lower: BoundLike,
    row_upper: BoundLike,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The user's four bounds as full vectors, for a problem of `shape` (rows, variables)."""

    def checked(name: str, value: BoundLike, absent: float) -> Floats:
        size, items = (shape[0], "rows") if name.startswith("row") else (shape[1], "variables")
        return arrays.spread(name, arrays.bound_array(name, value, absent), size, items)

    return (
        checked("lower", lower, -np.inf),
        checked("upper", upper, np.inf),
        checked("row_lower", row_lower, -np.inf),
        checked("row_upper", row_upper, np.inf),
    )


class QuadraticProgram(Problem):
    """Minimize `x'Qx/2 + c'x + offset` with `row_lower <= Ax <= row_upper`, `lower <= x <= upper`.

    A bound is a number or a vector. `None`, an infinity, or a magnitude of 1e20 or more means that
    there is none. Your arrays are copied and never changed. If the problem is not convex, a solve
    finds a local solution.

    Parameters
    ----------
    Q : array_like or SciPy sparse, shape (n, n)
        The Hessian of the objective. It must be symmetric, with both halves given.
    c : array_like, shape (n,)
        The linear costs.
    A : array_like or SciPy sparse, shape (m, n), optional
        The matrix of the rows. By default there are no rows.
    row_lower : float or array_like, default -inf
        The lower bounds of `Ax`.
    row_upper : float or array_like, default inf
        The upper bounds of `Ax`. For an equation, give the same value as in `row_lower`.
    lower : float or array_like, default 0
        The lower bounds of x. Pass `None` for free variables.
    upper : float or array_like, default inf
        The upper bounds of x.
    offset : float, default 0
        A constant that is added to the objective.
    maximize : bool, default False
        Whether to maximize the objective.

    Raises
    ------
    LargeoptError
        If an argument holds NaN, data other than bounds are infinite, the shapes do not fit, or Q
        is not symmetric. The message names the argument.

    Examples
    --------
    >>> import largeopt as lo
    >>> qp = lo.QuadraticProgram([[1, 0], [0, 1]], [0, 0], [[1, 1]], row_lower=1, row_upper=1)
    >>> print(lo.solve(qp).x.round(4))
    [0.5 0.5]
    """

    functions: Quadratic

    def __init__(
        self,
        Q: MatrixLike | None,
        c: ArrayLike,
        A: MatrixLike | None = None,
        *,
        row_lower: BoundLike = -np.inf,
        row_upper: BoundLike = np.inf,
        lower: BoundLike = 0.0,
        upper: BoundLike = np.inf,
        offset: float = 0.0,
        maximize: bool = False,
    ) -> None:
        cost = arrays.flattened("c", arrays.finite_array("c", c))
        n = cost.size
        no_rows = A is None or (isinstance(A, list | tuple) and not A)
        rows = Matrix.empty(0, n) if no_rows else arrays.finite_matrix("A", A)
        if rows.pattern.shape[1] != n:
            raise ProblemError(f"A has shape {rows.pattern.shape}, but c has {n} entries")
        hessian = Matrix.empty(n, n)
        if Q is not None:
            both_halves = arrays.finite_matrix("Q", Q)
            if both_halves.pattern.shape != (n, n):
                raise ProblemError(
                    f"Q has shape {both_halves.pattern.shape}, but c has {n} entries"
                )
            hessian = arrays.upper_half("Q", both_halves)
        functions = Quadratic(hessian, cost, rows, arrays.finite_number("offset", offset))
        lower, upper, row_lower, row_upper = checked_bounds(
            rows.pattern.shape, lower, upper, row_lower, row_upper
        )
        super().__init__(functions, lower, upper, row_lower, row_upper, maximize=bool(maximize))

    @property
    def Q(self) -> sp.csr_array:
        """A copy of Q, as a SciPy sparse array."""
        return self.functions.Q.mirrored().to_scipy()

    @property
    def c(self) -> Floats:
        """The linear costs."""
        return self.functions.c

    @property
    def A(self) -> sp.csr_array:
        """A copy of A, as a SciPy sparse array."""
        return self.functions.A.to_scipy()

    @property
    def offset(self) -> float:
        """The constant in the objective."""
        return self.functions.offset


class LinearProgram(QuadraticProgram):
    """Minimize `c'x + offset` with `row_lower <= Ax <= row_upper` and `lower <= x <= upper`.

    A bound is a number or a vector. `None`, an infinity, or a magnitude of 1e20 or more means that
    there is none. Your arrays are copied and never changed.

    Parameters
    ----------
    c : array_like, shape (n,)
        The costs.
    A : array_like or SciPy sparse, shape (m, n), optional
        The matrix of the rows. By default there are no rows.
    row_lower : float or array_like, default -inf
        The lower bounds of `Ax`.
    row_upper : float or array_like, default inf
        The upper bounds of `Ax`. For an equation, give the same value as in `row_lower`.
    lower : float or array_like, default 0
        The lower bounds of x. Pass `None` for free variables.
    upper : float or array_like, default inf
        The upper bounds of x.
    offset : float, default 0
        A constant that is added to the objective.
    maximize : bool, default False
        Whether to maximize the objective.

    Raises
    ------
    LargeoptError
        If an argument holds NaN, data other than bounds are infinite, or the shapes do not fit.
        The message names the argument.

    Examples
    --------
    >>> import largeopt as lo
    >>> lp = lo.LinearProgram([3, 2], [[1, 1]], row_upper=4, upper=3, maximize=True)
    >>> result = lo.solve(lp)
    >>> print(round(result.objective, 4), result.x.round(4))
    11.0 [3. 1.]
    """

    def __init__(
        self,
        c: ArrayLike,
        A: MatrixLike | None = None,
        *,
        row_lower: BoundLike = -np.inf,
        row_upper: BoundLike = np.inf,
        lower: BoundLike = 0.0,
        upper: BoundLike = np.inf,
        offset: float = 0.0,
        maximize: bool = False,
    ) -> None:
        super().__init__(
            None,
            c,
            A,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            offset=offset,
            maximize=maximize,
        )


def assemble(
    functions: Functions,
    lower: Floats,
    upper: Floats,
    row_lower: Floats,
    row_upper: Floats,
    **optional_fields: Any,
) -> Problem:
    """A problem of the narrowest type for `functions`, from data that need no checks.

    `optional_fields` are the further fields of `Problem`, such as `x0`.
    """
    kind: type[Problem] = Problem
    if isinstance(functions, Quadratic):
        kind = QuadraticProgram if functions.Q.values.size else LinearProgram
    # The subclasses' own constructors would check and copy the data, so they are passed over.
    problem = object.__new__(kind)
    Problem.__init__(problem, functions, lower, upper, row_lower, row_upper, **optional_fields)
    return problem


def altered(problem: Problem, **changes: Any) -> Problem:
    """A copy with some fields replaced. Its type is again the narrowest for its functions."""
    return assemble(**{**vars(problem), **changes})
