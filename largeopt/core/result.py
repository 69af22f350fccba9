"""What a solve returns."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from largeopt.core import display, lookup, result_archive
from largeopt.core.basis import Basis
from largeopt.core.parts import Part, joined, joined_names
from largeopt.core.records import Iteration, Point, Residuals, Status
from largeopt.runtime.caching import cached_property
from largeopt.runtime.errors import ProblemError
from largeopt.runtime.files import as_path, write_whole
from largeopt.runtime.jit import Floats, Ints

__all__ = [
    "Iteration",
    "Point",
    "Residuals",
    "Result",
    "Status",
    "as_bytes",
    "as_start_for",
    "as_warm_start",
    "part_of",
    "point_of",
    "with_parameters",
    "with_part",
]

AMBIGUOUS = -1  # The index of a name that more than one variable, or more than one row, has.


# It takes a solution and the indices of some parameters, and returns a `Sensitivity`. That type
# belongs to the driver, a higher layer, and so cannot be named here.
SensitivitySolver = Callable[["Result", Ints], Any]


class _Printer(Protocol):
    """The part of IPython's pretty printer that a result uses."""

    def text(self, text: str, /) -> None: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a solve. Whatever the status, `x`, `y` and `z` are the best point found.

    `print(result)` shows a summary with the advice, and so does a notebook. For both senses and
    every method the duals satisfy `grad f(x) = J(x)'y + z`. So a dual is a shadow price: the change
    of the optimal objective for each unit of its active bound.

    Attributes
    ----------
    status : Status
        How the solve ended. It compares equal to a string such as "optimal".
    message : str
        The reason for the status, in a sentence.
    objective : float
        The objective at `x`, with its offset and in the sense that you stated.
    x : numpy.ndarray
        The variables, as one vector. They always lie within their bounds.
    y : numpy.ndarray
        The dual of each row.
    z : numpy.ndarray
        The dual of each variable's bounds.
    iterations : int
        The number of steps, over all the methods that were tried.
    residuals : Residuals
        The relative errors `primal`, `dual` and `complementarity` of the returned point.
    timings : dict of str to float
        The seconds spent to "prepare", "analyze", "factorize", "solve" and "evaluate", with "other"
        and "total".
    history : list of Iteration
        An entry for each line of the log.
    method : str
        The name of the method that was used.
    backend : str
        The name of the library that factorized, or "none".
    certificate : numpy.ndarray or None
        For an infeasible LP or convex QP, the row multipliers of Farkas's lemma. For an unbounded
        one, a direction that improves the objective and that no constraint stops.
    variable_names : sequence of str
        The names of the variables, in the order of `x`.
    row_names : sequence of str
        The names of the rows, in the order of `y`.
    advice : tuple of str
        Sentences on where the solve fell short and what to try, and on badly scaled data.
    violation : float
        The largest violation of a row, in that row's own units.
    basis : Basis or None
        For an optimal vertex of an LP, the state of each variable and row in `basis.variables` and
        `basis.rows`: "basic", "lower", "upper", or "zero" for a free one that is not basic. There
        is one after `crossover=True`, `method="simplex"`, or "auto" from a `warm_start` with one.
    crossover_iterations : int
        The pivots that led from a solution to a basis. They do not count as `iterations`.

    Examples
    --------
    >>> import largeopt as lo
    >>> result = lo.solve(lo.LinearProgram([3, 2], [[1, 1]], row_upper=4, upper=3, maximize=True))
    >>> print(result.status, round(result.objective, 4), result.x.round(4), result.y.round(4))
    optimal 11.0 [3. 1.] [2.]
    """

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
    certificate: Floats | None = None
    variable_names: Sequence[str] = field(default=())
    row_names: Sequence[str] = field(default=())
    advice: tuple[str, ...] = ()
    violation: float = np.nan
    basis: Basis | None = None
    crossover_iterations: int = 0
    # The values that the model's parameters had in this solve. The model's own may change later.
    _parameters: Floats = field(default_factory=lambda: np.zeros(0))
    _sensitivity: SensitivitySolver | None = None
    _part: Part | None = None

    @property
    def blocks(self) -> range | None:
        """The numbers of the blocks that this rank's part of a result holds, or None for a whole.

        After a solve with `comm`, each rank gets a part. Its `x` and `z` hold the shared variables
        and then those of its own blocks, and its `y` the linking rows and then its blocks' rows.
        The status, the objective and the residuals are those of the whole problem.
        """
        return self._part.blocks if self._part else None

    def gather(self, comm: Any) -> "Result | None":
        """Collect the parts of all ranks on rank 0. Every rank must call this.

        Parameters
        ----------
        comm : mpi4py.MPI.Comm
            The communicator that was given to `solve`.

        Returns
        -------
        Result or None
            The whole result on rank 0, and None on the others.
        """
        parts = comm.gather(self)
        return Result.join(parts) if parts else None

    @staticmethod
    def join(parts: Iterable["Result"]) -> "Result":
        """Make the whole result from the parts of all ranks, such as those that each has saved.

        Parameters
        ----------
        parts : iterable of Result
            The part of each rank, in any order.

        Returns
        -------
        Result
            What a single process would have returned. The timings are those of rank 0.

        Raises
        ------
        LargeoptError
            If a part is missing, is there twice, or comes from another solve.
        """
        ordered, part = _in_order(list(parts))
        first, certificate = ordered[0], None
        if first.certificate is not None:
            border = part.linking if first.status == Status.INFEASIBLE else part.shared
            certificate = joined([np.asarray(each.certificate) for each in ordered], border)
        return replace(
            first,
            x=joined([each.x for each in ordered], part.shared),
            y=joined([each.y for each in ordered], part.linking),
            z=joined([each.z for each in ordered], part.shared),
            certificate=certificate,
            variable_names=joined_names([each.variable_names for each in ordered], part.shared),
            row_names=joined_names([each.row_names for each in ordered], part.linking),
            _part=None,
        )

    def value(self, expression: object) -> Any:
        """Evaluate a model's variables or expression at the returned point.

        Parameters
        ----------
        expression : Expression or str
            Any expression of the model that was solved, or the name of one variable, such as
            "flow[2,7]". Parameters count with the values that they had in this solve.

        Returns
        -------
        numpy.ndarray or float
            The value in the shape of the expression. A name or a scalar expression gives a number.

        Raises
        ------
        LargeoptError
            If the argument is neither, if the name is unknown or used twice, or if the variables
            were added after the solve.

        Examples
        --------
        >>> import largeopt as lo
        >>> model = lo.Model()
        >>> x = model.variables(2, lower=[1, 2], name="x")
        >>> model.minimize(x.sum())
        >>> result = lo.solve(model)
        >>> print(result.value(10 * x).round(4), round(result.value("x[1]"), 4))
        [10. 20.] 2.0
        """
        if isinstance(expression, str):
            return float(self.x[_find("variable", expression, self._variable_index)])
        value = lookup.value_at(expression, self.x, self._parameters)
        if value is None:
            raise ProblemError(f"value() takes an expression or a name, not {expression!r}")
        return value

    def dual(self, constraint: object) -> Any:
        """Look up the shadow prices of a model's constraint or of its variables' bounds.

        Parameters
        ----------
        constraint : Constraint, Expression or str
            What `Model.constrain` returned, some of the model's variables, or the name of one row.

        Returns
        -------
        numpy.ndarray or float
            The change of the optimal objective for each unit of the active bound, in the shape of
            the argument. A name or a scalar gives a number.

        Raises
        ------
        LargeoptError
            If the argument is none of these, if the name is unknown or used twice, or if it was
            added to the model after the solve.

        Examples
        --------
        >>> import largeopt as lo
        >>> model = lo.Model()
        >>> x = model.variables(2, lower=0)
        >>> model.minimize(x @ [2, 3])
        >>> demand = model.constrain(x.sum() >= 1, name="demand")
        >>> result = lo.solve(model)
        >>> print(result.dual(demand).round(4), round(result.dual("demand"), 4))
        2.0 2.0
        >>> print(result.dual(x[1]).round(4))
        1.0
        """
        if isinstance(constraint, str):
            return float(self.y[_find("row", constraint, self._row_index)])
        duals = lookup.duals_of(constraint, self.y, self.z)
        if duals is None:
            raise ProblemError(
                f"dual() takes what Model.constrain returned, variables or a name, "
                f"not {constraint!r}"
            )
        return duals

    def sensitivity(self, parameter: object) -> Any:
        """Differentiate the solution by a model's parameters.

        It costs one solve with the final KKT matrix for each entry of `parameter`.

        Parameters
        ----------
        parameter : Parameter or Expression
            What `Model.parameters` returned, or a slice of it.

        Returns
        -------
        Sensitivity
            The derivatives of `objective`, `x`, `y` and `z`. Like a result, it also has
            `value(variables)` and `dual(constraint)`.

        Raises
        ------
        LargeoptError
            If the status is not optimal or acceptable, or if the result was loaded or unpickled.
            Also if there is no derivative: the solution is not unique, active constraints depend
            on each other, or the parameter moves a constraint that is active with a zero dual.

        Examples
        --------
        >>> import largeopt as lo
        >>> model = lo.Model()
        >>> x, target = model.variables(), model.parameters(3.0)
        >>> model.minimize((x - 2 * target) ** 2)
        >>> print(lo.solve(model).sensitivity(target).value(x).round(4))
        2.0
        """
        indices = lookup.parameter_indices(parameter, self._parameters.size)
        if indices is None:
            raise ProblemError(
                "sensitivity() takes what Model.parameters returned, or a part of it"
            )
        if self.status not in (Status.OPTIMAL, Status.ACCEPTABLE):
            raise ProblemError(
                f"only a solution has a sensitivity, and this result is {self.status}"
            )
        if self._sensitivity is None:
            raise ProblemError(
                "a saved or copied result has no model: solve again, from warm_start"
            )
        return self._sensitivity(self, indices)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file that `Result.load` and `numpy.load` open.

        Nothing in the file is pickled. An earlier file of that name stays whole until the new one
        is.

        Parameters
        ----------
        path : str or pathlib.Path
            Where to write. The usual suffix is ".npz", but none is added.

        Raises
        ------
        LargeoptError
            If the file cannot be written.
        """
        write_whole(as_path(path), as_bytes(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read a result that `save` wrote.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to read.

        Returns
        -------
        Result
            It can serve as a `warm_start`. It has no model, and so no `sensitivity`.

        Raises
        ------
        LargeoptError
            If the file is missing or damaged, is not a result, or comes from a newer largeopt.

        Examples
        --------
        >>> import largeopt as lo
        >>> lo.solve(lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)).save("result.npz")
        >>> print(round(lo.Result.load("result.npz").objective, 4))
        1.0
        """
        public_fields, parameters, part = result_archive.load(as_path(path))
        return Result(**public_fields, _parameters=parameters, _part=part)

    def plot(self, axes: display.Axes | None = None) -> display.Axes:
        """Draw the primal, dual and complementarity errors of each iteration, on a log scale.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        ImportError
            If matplotlib is missing. The `plot` extra installs it.
        """
        return display.plot(self, axes)

    @cached_property
    def _variable_index(self) -> dict[str, int]:
        return _index_by_name(self.variable_names)

    @cached_property
    def _row_index(self) -> dict[str, int]:
        return _index_by_name(self.row_names)

    def __getstate__(self) -> dict[str, Any]:
        # The solver of sensitivities holds the whole problem, which a pickle should not carry.
        return {**vars(self), "_sensitivity": None}

    def __str__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _repr_pretty_(self, printer: _Printer, cycle: bool) -> None:
        printer.text(str(self))

    def __repr__(self) -> str:
        return (
            f"<Result: {self.status}, objective {self.objective:.10g}, "
            f"{self.iterations} iterations of {self.method} on {self.backend}>"
        )


def with_parameters(result: Result, values: Floats, sensitivity: SensitivitySolver) -> Result:
    """A copy of the result that knows its model's parameters and how to differentiate by them."""
    return replace(result, _parameters=values, _sensitivity=sensitivity)


def with_part(result: Result, part: Part) -> Result:
    """A copy of the result that knows which rank's part it is."""
    return replace(result, _part=part)


def part_of(result: Result) -> Part | None:
    """Which rank's part the result is, or None if it is whole."""
    return result._part


def _in_order(results: list[Result]) -> tuple[list[Result], Part]:
    """All parts of one result by rank, and the description of the first."""
    parts = [each._part for each in results if isinstance(each, Result) and each._part]
    if not parts or len(parts) < len(results):
        raise ProblemError("join takes the parts that the ranks of a solve with comm have got")
    first = min(parts, key=lambda part: part.rank)
    solves = {
        (part.ranks, each.status, each.iterations, repr(float(each.objective)))
        for part, each in zip(parts, results, strict=True)
    }
    if len(solves) > 1:
        raise ProblemError("the parts come from different solves")
    by_rank = {part.rank: each for part, each in zip(parts, results, strict=True)}
    if missing := [rank for rank in range(first.ranks) if rank not in by_rank]:
        raise ProblemError(f"the part of rank {missing[0]} is missing, of {first.ranks} in all")
    if len(results) > first.ranks:
        raise ProblemError("the part of a rank is there twice")
    return [by_rank[rank] for rank in range(first.ranks)], first


def as_bytes(result: Result) -> bytes:
    """The content of the file that `Result.save` writes."""
    return result_archive.encode(result, result._parameters, result._part)


def point_of(result: Result) -> Point:
    """The result's x, y and z."""
    return Point(result.x, result.y, result.z)


def as_start_for(result: Result, shape: tuple[int, int]) -> Result | None:
    """The result as a start for a problem of this shape, or None if it does not fit.

    A basis also fits a problem that has grown. The new rows are basic, and the variables are not.
    """
    new_rows, new_variables = shape[0] - result.y.size, shape[1] - result.x.size
    if new_rows == new_variables == 0:
        return result
    if result.basis is None or min(new_rows, new_variables) < 0:
        return None
    variables = np.append(result.basis.variables, np.full(new_variables, "lower"))
    basis = Basis(variables, np.append(result.basis.rows, np.full(new_rows, "basic")))
    x, z = (np.pad(vector, (0, new_variables)) for vector in (result.x, result.z))
    return replace(result, x=x, y=np.pad(result.y, (0, new_rows)), z=z, basis=basis)


def as_warm_start(point: Point) -> Result:
    """Wrap a point that no solve gave as a result, which is what `warm_start` takes."""
    unknown = Residuals(np.nan, np.nan, np.nan)
    return Result(
        status=Status.INTERRUPTED,
        message="a start",
        objective=np.nan,
        x=point.x,
        y=point.y,
        z=point.z,
        iterations=0,
        residuals=unknown,
        timings={"total": 0.0},
        history=[],
        method="",
        backend="none",
    )


def _index_by_name(names: Sequence[str]) -> dict[str, int]:
    """The position of each name, or `AMBIGUOUS` for one that is used twice."""
    index: dict[str, int] = {}
    for position, name in enumerate(names):
        index[name] = AMBIGUOUS if name in index else position
    return index


def _find(kind: str, name: str, index: dict[str, int]) -> int:
    """The position of the one variable or row of this name. `kind` says which, for messages."""
    if name not in index:
        raise ProblemError(f"there is no {kind} named {name!r}")
    if index[name] == AMBIGUOUS:
        raise ProblemError(f"more than one {kind} is named {name!r}")
    return index[name]
