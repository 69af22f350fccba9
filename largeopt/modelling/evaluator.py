"""The values and exact derivatives of a graph's objective and rows.

`terms` defines the vector, the roots and the intermediates, and `chain` the local derivatives. All
sparsity patterns, and the slot of each term's outputs in them, are found once. An evaluation then
only runs programs and moves values.
"""

from typing import Any, NamedTuple

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, altered, assemble
from largeopt.core.restriction import Restricted
from largeopt.linalg.products import product, product_pattern
from largeopt.linalg.sparse import Matrix, Pattern, summed
from largeopt.linalg.vectors import gathered
from largeopt.modelling.chain import (
    UNLIMITED,
    HessianChain,
    IntermediateJacobian,
    propagate_adjoints,
)
from largeopt.modelling.differentiation import differentiate
from largeopt.modelling.graph import Graph
from largeopt.modelling.interpreter import Runner, list_outputs
from largeopt.modelling.shapes import Groups, group_by_shape
from largeopt.modelling.terms import decompose
from largeopt.runtime.jit import Floats, Ints


class ValueEvaluator:
    """Evaluates the roots of a graph of n variables. The last `parameter_count` are parameters."""

    def __init__(self, graph: Graph, n: int, roots: Ints, parameter_count: int = 0) -> None:
        decomposition = decompose(graph, n, roots, parameter_count)
        self.n = n
        self.first_root = n + decomposition.intermediate_count
        self.root_degrees = decomposition.root_degrees
        self.groups = group_by_shape(graph, decomposition)
        self._constants = decomposition.constants
        linear = decomposition.linear
        shape = (self._constants.size - n, n)
        self.linear = Matrix.of_entries(shape, linear.output - n, linear.item, linear.coefficient)
        programs = differentiate(self.groups, order=0)
        slots = list_outputs(self.groups, programs).target.copy()
        self._runner = Runner(self.groups, programs, slots, independent=self.first_root == n)

    def vector(self, x: Floats) -> Floats:
        """The variables, the intermediates and the roots."""
        vector = np.concatenate([x, self.linear.times(x)])
        vector += self._constants
        self._runner.add_outputs(vector, self.groups.coefficient, vector)
        return vector


class _RowRange(NamedTuple):
    """Consecutive rows of a pattern, and the range of its entries that they hold."""

    pattern: Pattern
    entries: slice

    @staticmethod
    def of(whole: Pattern, first: int, end: int) -> "_RowRange":
        indptr = whole.indptr[first : end + 1]
        entries = slice(indptr[0], indptr[-1])
        shape = (end - first, whole.shape[1])
        return _RowRange(Pattern(shape, indptr - indptr[0], whole.indices[entries]), entries)

    def matrix(self, all_values: Floats) -> Matrix:
        return Matrix(self.pattern, all_values[self.entries])


class _Linearization(NamedTuple):
    """The vector at a point, and the local gradients there of each kind of output."""

    vector: Floats
    definitions: Matrix
    rows: Matrix
    objective: Matrix


class _LocalGradients:
    """The local gradients of all outputs: the intermediates, the rows, and last the objective."""

    def __init__(self, values: ValueEvaluator) -> None:
        self._groups = values.groups
        programs = differentiate(values.groups, order=1)
        outputs = list_outputs(values.groups, programs)
        linear = values.linear.pattern
        output_count = linear.shape[0]
        pattern, slots = Pattern.of_entries(
            (output_count, values.first_root),
            np.concatenate([outputs.target - values.n, linear.rows]),
            np.concatenate([outputs.first_input, linear.indices]),
        )
        term_slots, linear_slots = np.split(slots, [outputs.target.size])
        self._runner = Runner(values.groups, programs, term_slots)
        self._linear_values = summed(linear_slots, values.linear.values, pattern.size)
        intermediate_count = values.first_root - values.n
        self.definitions = _RowRange.of(pattern, 0, intermediate_count)
        self.rows = _RowRange.of(pattern, intermediate_count, output_count - 1)
        self.objective = _RowRange.of(pattern, output_count - 1, output_count)

    def values_at(self, vector: Floats) -> Floats:
        """The entries of all the gradients, which the three row ranges divide among them."""
        values = self._linear_values.copy()
        self._runner.add_outputs(vector, self._groups.coefficient, values)
        return values


class _LocalHessian:
    """The upper half of the local Hessian of a weighted sum of the outputs."""

    def __init__(self, groups: Groups, size: int) -> None:
        self._groups = groups
        programs = differentiate(groups, order=2)
        _, i, j = list_outputs(groups, programs)
        self.pattern, slots = Pattern.of_entries((size, size), np.minimum(i, j), np.maximum(i, j))
        self._runner = Runner(groups, programs, slots)

    def at(self, vector: Floats, output_weights: Floats) -> Matrix:
        """`output_weights` is indexed by position in the vector."""
        groups = self._groups
        scale = gathered(output_weights, groups.output)
        scale *= groups.coefficient
        values = np.zeros(self.pattern.size)
        self._runner.add_outputs(vector, scale, values)
        return Matrix(self.pattern, values)


class _ChainRule(NamedTuple):
    """What a graph with intermediates needs to turn local derivatives into those by x."""

    intermediate_jacobian: IntermediateJacobian
    jacobian_pattern: Pattern
    hessian: HessianChain


class _CachedGradients(NamedTuple):
    """The vector and the entries of the local gradients at x."""

    x: Floats
    vector: Floats
    values: Floats


class Evaluator:
    """`Functions` for the roots of a graph: the rows, and last the objective."""

    def __init__(self, values: ValueEvaluator) -> None:
        self._values = values
        self._gradients = _LocalGradients(values)
        self._hessian = _LocalHessian(values.groups, values.first_root)
        self._cached: _CachedGradients | None = None
        # Without intermediates, the local derivatives are already those by x.
        self._chain_rule: _ChainRule | None = None
        if values.first_root > values.n:
            definitions, rows = self._gradients.definitions.pattern, self._gradients.rows.pattern
            U = IntermediateJacobian(definitions, rows.indices, UNLIMITED)
            hessian = HessianChain(definitions, self._hessian.pattern)
            self._chain_rule = _ChainRule(U, product_pattern(rows, U.pattern), hessian)

    def values(self, x: Floats) -> tuple[float, Floats]:
        vector = self._values.vector(x)
        return float(vector[-1]), vector[self._values.first_root : -1]

    def _linearize(self, x: Floats) -> _Linearization:
        """With intermediates, the Hessian needs the same as the gradient, so that is cached."""
        gradients = self._gradients
        if self._chain_rule is None:
            vector, values = x, gradients.values_at(x)
        else:
            cached = self._cached
            if cached is None or not np.array_equal(cached.x, x):
                vector = self._values.vector(x)
                cached = _CachedGradients(x.copy(), vector, gradients.values_at(vector))
                self._cached = cached
            vector, values = cached.vector, cached.values
        return _Linearization(
            vector,
            gradients.definitions.matrix(values),
            gradients.rows.matrix(values),
            gradients.objective.matrix(values),
        )

    def derivatives(self, x: Floats) -> tuple[Floats, Matrix]:
        local, chain_rule = self._linearize(x), self._chain_rule
        gradient = local.objective.transpose_times(np.ones(1))
        if chain_rule is None:
            return gradient, local.rows
        gradient = propagate_adjoints(local.definitions, gradient)[: x.size]
        U = chain_rule.intermediate_jacobian.at(local.definitions)
        return gradient, product(local.rows, U, chain_rule.jacobian_pattern)

    def hessian(self, x: Floats, weights: Floats, objective_weight: float) -> Matrix:
        if self._chain_rule is None:
            # No output lies at a variable's position, so x only serves to fill those weights.
            return self._hessian.at(x, np.concatenate([x, weights, [objective_weight]]))

        # The weight of an intermediate is the derivative of the Lagrangian by it.
        local = self._linearize(x)
        adjoint = local.rows.transpose_times(weights)
        adjoint += local.objective.transpose_times(np.full(1, float(objective_weight)))
        propagate_adjoints(local.definitions, adjoint)
        output_weights = np.concatenate([adjoint, weights, [objective_weight]])
        local_hessian = self._hessian.at(local.vector, output_weights)
        return self._chain_rule.hessian.at(local.definitions, local_hessian)


class Template:
    """The problem whose rows and objective are `roots`, for any values of its parameters.

    The parameters are further variables of the graph, after those that have bounds.
    `optional_fields` are the further fields of `Problem`, such as `x0`.
    """

    def __init__(
        self,
        graph: Graph,
        roots: Ints,
        lower: Floats,
        upper: Floats,
        row_lower: Floats,
        row_upper: Floats,
        *,
        parameter_count: int = 0,
        **optional_fields: Any,
    ) -> None:
        n = lower.size
        values = ValueEvaluator(graph, n + parameter_count, roots, parameter_count)
        evaluator = Evaluator(values)
        self._general = assemble(evaluator, lower, upper, row_lower, row_upper, **optional_fields)
        self._restricted = Restricted(evaluator, np.arange(values.n) < n, np.zeros(values.n))
        row_degrees, objective_degree = values.root_degrees[:-1], values.root_degrees[-1]
        self._is_quadratic = row_degrees.max(initial=0) <= 1 and objective_degree <= 2

    def problem(self, parameters: Floats | None = None) -> Problem:
        """The problem for these values of the parameters. It is an LP or a QP if it can be."""
        problem = self._general
        if parameters is not None and parameters.size:
            held = self._restricted.at(np.append(np.zeros(problem.shape[1]), parameters))
            problem = altered(problem, functions=held, parametric=held)
        return _as_quadratic_program(problem) if self._is_quadratic else problem


def _as_quadratic_program(problem: Problem) -> Problem:
    """Read the matrices of a problem of low degree off its derivatives at zero.

    The problem is left as it is if its Hessian is bordered, since Q would be dense, or if any of
    the data are not finite.
    """
    functions, origin = problem.functions, np.zeros(problem.shape[1])
    offset, row_constants = functions.values(origin)
    c, A = functions.derivatives(origin)
    Q = functions.hessian(origin, np.zeros(row_constants.size), 1.0)
    is_bordered = Q.pattern.shape[0] > origin.size
    data = np.concatenate([[offset], row_constants, c, A.values, Q.values])
    if is_bordered or not np.isfinite(data).all():
        return problem
    written = functions if Q.values.size else None
    return altered(
        problem,
        functions=Quadratic(Q.without_zeros(), c, A.without_zeros(), offset, written),
        row_lower=problem.row_lower - row_constants,
        row_upper=problem.row_upper - row_constants,
    )
