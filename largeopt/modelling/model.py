"""`Model`: variables, constraints and an objective, written like NumPy."""

import operator
import os
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from largeopt.core import arrays, lookup
from largeopt.core.arrays import BoundLike
from largeopt.core.names import BlockNames
from largeopt.core.problem import Problem
from largeopt.modelling import numpy_functions, solution_lookup  # noqa: F401  (they register)
from largeopt.modelling.evaluator import Template
from largeopt.modelling.expression import (
    Expression,
    Operand,
    Relation,
    as_nodes,
    common_shape,
    is_constant,
)
from largeopt.modelling.graph import GraphBuilder
from largeopt.modelling.named_arrays import NamedArrays
from largeopt.modelling.operations import VARIABLE
from largeopt.modelling.pandas_products import teach_pandas
from largeopt.runtime.errors import ProblemError
from largeopt.runtime.jit import Floats, Ints


@dataclass(frozen=True)
class Constraint:
    """A block of a model's rows, as `Model.constrain` returns it. Give it to `Result.dual`.

    Attributes
    ----------
    name : str
        The name of the block. Its rows are called `name[i,j]` in results and messages.
    shape : tuple of int
        The shape of the block, which its duals have too.

    Examples
    --------
    >>> import largeopt as lo
    >>> model = lo.Model()
    >>> x = model.variables(2)
    >>> model.minimize(x @ [2, 3])
    >>> floor = model.constrain(x >= 1, name="floor")
    >>> print(floor.name, floor.shape, lo.solve(model).dual(floor).round(4))
    floor (2,) [2. 3.]
    """

    name: str
    shape: tuple[int, ...]
    _first: int  # The index of its first row among all the model's rows.


@lookup.duals_of.register(Constraint)
def _duals_of(constraint: Constraint, y: Floats, z: Floats) -> Floats:
    end = constraint._first + prod(constraint.shape)
    if end > len(y):
        raise ProblemError(
            f"constraint {constraint.name!r} is not part of the problem that was solved"
        )
    duals = y[constraint._first : end].reshape(constraint.shape + y.shape[1:])
    return duals.copy()[()]  # The empty index turns a 0-d array into a number.


class Parameter(Expression):
    """Data of a model that may change: set `value`, and solve again.

    You get one from `Model.parameters`. It is an `Expression`, and enters others like a constant,
    so a model that is linear in its variables stays an LP. It cannot be given as `lower=` or
    `upper=`: for a bound that changes, add a row. `Result.sensitivity` differentiates by it.

    Attributes
    ----------
    name : str
        The name that messages use.

    Examples
    --------
    >>> import largeopt as lo
    >>> model = lo.Model()
    >>> x, target = model.variables(), model.parameters(3.0)
    >>> model.minimize((x - target) ** 2)
    >>> target.value = 5.0
    >>> print(lo.solve(model).value(x).round(4))
    5.0
    """

    def __init__(self, builder: GraphBuilder, nodes: Ints, values: Floats, name: str) -> None:
        super().__init__(builder, nodes)
        self._values = values
        self.name = name

    @property
    def value(self) -> Floats:
        """The current data. Assign finite numbers that broadcast to it, or edit it in place."""
        return self._values

    @value.setter
    def value(self, values: ArrayLike) -> None:
        values = arrays.finite_array(self.name, values)
        try:
            self._values = np.broadcast_to(values, self.shape).copy()
        except ValueError:
            raise ProblemError(
                f"parameter {self.name!r} has shape {self.shape}, but the value has {values.shape}"
            ) from None

    def __setitem__(self, index: object, value: Operand) -> None:
        raise ProblemError(f"to change parameter {self.name!r}, write .value[...] = ...")


class _CachedProblem(NamedTuple):
    """The problem that a model last gave, and what it was made from."""

    template: Template
    parameter_values: Floats
    problem: Problem


class Model:
    """A problem written with NumPy's operators and functions. Its derivatives are exact.

    Declare `variables`, combine them into expressions, pass those to `minimize` or `maximize` and
    to `constrain`, and give the model to `largeopt.solve`. A model that turns out linear or convex
    quadratic is solved as an LP or QP. Without an objective, any feasible point is optimal. A model
    may grow between solves, and data that change are written as `parameters`.

    Examples
    --------
    >>> import numpy as np
    >>> import largeopt as lo
    >>> cost = np.array([[1.0, 3.0], [2.0, 1.0]])
    >>> model = lo.Model()
    >>> ship = model.variables((2, 2), lower=0, name="ship")
    >>> model.minimize((cost * ship).sum())
    >>> supply = model.constrain(ship.sum(axis=1) <= [5, 5], name="supply")
    >>> demand = model.constrain(ship.sum(axis=0) == [6, 3], name="demand")
    >>> result = lo.solve(model)
    >>> print(round(result.objective, 4), result.dual(demand).round(4))
    10.0 [2. 1.]
    """

    def __init__(self) -> None:
        self._builder = GraphBuilder()
        self._variables = NamedArrays("x")
        self._rows = NamedArrays("constraint")
        self._objective = self._builder.constants(np.zeros(()))
        self._maximize = False
        self._parameters: list[Parameter] = []
        # The derivatives are prepared on the first solve, and again after the model has changed.
        self._template: Template | None = None
        self._cached: _CachedProblem | None = None

    def variables(
        self,
        shape: int | tuple[int, ...] = (),
        *,
        lower: BoundLike = -np.inf,
        upper: BoundLike = np.inf,
        start: ArrayLike | None = 0.0,
        name: str | None = None,
    ) -> Expression:
        """Add an array of variables.

        Parameters
        ----------
        shape : int or tuple of int, default ()
            The shape of the array. By default it is one scalar.
        lower : float or array_like, default -inf
            The lower bounds, which broadcast to `shape`. `None`, an infinity, or a magnitude of
            1e20 or more means that there is none.
        upper : float or array_like, default inf
            The upper bounds, likewise.
        start : float or array_like, default 0
            The starting values, which broadcast to `shape`.
        name : str, optional
            The entries are called `name[i,j]` in results and messages. By default the arrays are
            named "x0", "x1" and so on.

        Returns
        -------
        Expression
            The new variables, in `shape`.

        Raises
        ------
        LargeoptError
            If `shape` is not made of counts, or a bound or start holds NaN or does not broadcast.
        """
        teach_pandas()
        shape = _checked_shape(shape)
        first = self._variables.size
        self._variables.add(
            name,
            shape,
            lower=arrays.bound_array("lower", lower, -np.inf),
            upper=arrays.bound_array("upper", upper, np.inf),
            start=arrays.finite_array("start", 0.0 if start is None else start),
        )
        self._template = None
        indices = np.arange(first, self._variables.size).reshape(shape)
        return Expression(self._builder, self._builder.add(VARIABLE, indices))

    def parameters(self, values: ArrayLike, *, name: str | None = None) -> Parameter:
        """Add an array of data that act like constants, but can change between solves.

        Parameters
        ----------
        values : float or array_like
            The first values, which also fix the shape.
        name : str, optional
            The name that messages use. By default the arrays are named "p0", "p1" and so on.

        Returns
        -------
        Parameter
            An expression whose `value` you can set.

        Raises
        ------
        LargeoptError
            If a value is not a finite number.
        """
        name = f"p{len(self._parameters)}" if name is None else str(name)
        values = arrays.finite_array(name, values)
        first = sum(parameter.size for parameter in self._parameters)
        # In the graph, parameter k is the variable -1 - k, so that more variables can be added.
        leaves = -1 - np.arange(first, first + values.size).reshape(values.shape)
        nodes = self._builder.add(VARIABLE, np.asarray(leaves))
        self._parameters.append(Parameter(self._builder, nodes, values, name))
        self._template = None
        return self._parameters[-1]

    def constrain(
        self,
        relation: Relation | Operand,
        *,
        lower: BoundLike = None,
        upper: BoundLike = None,
        name: str | None = None,
    ) -> Constraint:
        """Add a block of rows.

        Parameters
        ----------
        relation : comparison or Expression
            Either a comparison by `==`, `<=` or `>=`, whose sides broadcast, or an expression that
            `lower` and `upper` bound.
        lower : float or array_like, optional
            The lower bounds of an expression. By default there are none.
        upper : float or array_like, optional
            The upper bounds of an expression. By default there are none.
        name : str, optional
            The rows are called `name[i,j]` in results and messages. By default the blocks are named
            "constraint0", "constraint1" and so on.

        Returns
        -------
        Constraint
            The block, which `Result.dual` takes.

        Raises
        ------
        LargeoptError
            If a comparison is strict or comes with bounds, an expression comes without any, the
            shapes do not match, or the variables belong to another model.

        Examples
        --------
        >>> import largeopt as lo
        >>> model = lo.Model()
        >>> x = model.variables(3)
        >>> total = model.constrain(x.sum() == 1)
        >>> ramps = model.constrain(x[1:] - x[:-1], lower=-0.1, upper=0.1)
        >>> model
        <Model: 3 variables, 3 rows>
        """
        bounded = lower is not None or upper is not None
        if isinstance(relation, Relation) and not bounded:
            relation, lower, upper = _as_bounds(relation)
        elif isinstance(relation, Relation | bool | np.bool_) or not bounded:
            raise ProblemError(
                "constrain takes either a comparison of expressions, "
                "or an expression with lower= or upper="
            )
        nodes = as_nodes(self._builder, relation)
        first = self._rows.size
        lower = arrays.bound_array("lower", lower, -np.inf)
        upper = arrays.bound_array("upper", upper, np.inf)
        shape = nodes.shape if bounded else common_shape(nodes.shape, lower.shape, upper.shape)
        name = self._rows.add(name, shape, lower=lower, upper=upper, nodes=nodes)
        self._template = None
        return Constraint(name, shape, first)

    def minimize(self, objective: Operand) -> None:
        """Set the objective to minimize, in place of any earlier objective.

        Parameters
        ----------
        objective : Expression or float
            An expression with one entry.

        Raises
        ------
        LargeoptError
            If it has another number of entries, or its variables belong to another model.
        """
        self._set_objective(objective, maximize=False)

    def maximize(self, objective: Operand) -> None:
        """Set the objective to maximize, in place of any earlier objective.

        Parameters
        ----------
        objective : Expression or float
            An expression with one entry.

        Raises
        ------
        LargeoptError
            If it has another number of entries, or its variables belong to another model.
        """
        self._set_objective(objective, maximize=True)

    def _set_objective(self, objective: Operand, maximize: bool) -> None:
        nodes = as_nodes(self._builder, objective)
        if nodes.size != 1:
            raise ProblemError(
                f"the objective must be one number, but has shape {nodes.shape}: is .sum() missing?"
            )
        self._objective = nodes
        self._maximize = maximize
        self._template = None

    def _problem(self) -> Problem:
        """The model as it stands. While nothing changes, this is one and the same object."""
        # The values are checked again here, because they may have been edited in place.
        blocks = [arrays.finite_array(p.name, p.value).ravel() for p in self._parameters]
        values = np.concatenate([np.zeros(0), *blocks])
        if self._template is None:
            self._template = self._new_template(values.size)
        template, cached = self._template, self._cached
        if (
            cached is None
            or cached.template is not template
            or not np.array_equal(cached.parameter_values, values)
        ):
            cached = self._cached = _CachedProblem(template, values, template.problem(values))
        return cached.problem

    def _new_template(self, parameter_count: int) -> Template:
        lower, upper, start = self._variables.joined()
        row_lower, row_upper, rows = self._rows.joined()
        return Template(
            self._builder.graph(lower.size),
            roots=np.append(rows, self._objective),
            lower=lower,
            upper=upper,
            row_lower=row_lower,
            row_upper=row_upper,
            parameter_count=parameter_count,
            maximize=self._maximize,
            x0=start.astype(float),
            variable_names=BlockNames(self._variables.names),
            row_names=BlockNames(self._rows.names),
        )

    def __repr__(self) -> str:
        return f"<Model: {self._variables.size:,} variables, {self._rows.size:,} rows>"


def as_problem(problem: object) -> Problem:
    """A user's `problem` argument as a `Problem`: a model's current one, or a program itself."""
    if isinstance(problem, Model):
        problem = problem._problem()
    if not isinstance(problem, Problem):
        advice = ": load the file with lo.read" if isinstance(problem, str | os.PathLike) else ""
        raise ProblemError(
            f"problem must be a Model or a program, not {type(problem).__name__}{advice}"
        )
    return problem


def _checked_shape(shape: Any) -> tuple[int, ...]:
    """Whatever the user gave as a shape, as a tuple of counts."""
    try:
        lengths = tuple(map(operator.index, shape if np.iterable(shape) else (shape,)))
    except TypeError:
        lengths = None
    if lengths is None or min(lengths, default=0) < 0:
        raise ProblemError(f"shape must be a count or a tuple of counts, not {shape!r}")
    return lengths


def _as_bounds(relation: Relation) -> tuple[Operand, Floats | None, Floats | None]:
    """A comparison as rows with their lower and upper bounds.

    A side that holds only data goes to the right, so that a dual is the shadow price of those data.
    """
    rows: Any = relation.left
    sign, side = relation.sign, relation.right
    if sign in ("<", ">"):
        raise ProblemError(f"a constraint cannot be strict: write {sign}= for {sign}")
    # Python evaluates `x <= p` as `p >= x`, since a parameter's class derives from that of x. So a
    # parameter on the left is moved to the right, like a constant.
    if is_constant(rows) or (isinstance(rows, Parameter) and not is_constant(side)):
        rows, side = side, rows
        sign = {"<=": ">=", ">=": "<=", "==": "=="}[sign]
    if not is_constant(side):
        rows, side = rows - side, 0.0
    # None is not a valid side, and reading it as NaN has it refused.
    bound = arrays.bound_array("the constant side of the constraint", side, np.nan)
    lower = None if sign == "<=" else bound
    upper = None if sign == ">=" else bound
    return rows, lower, upper
