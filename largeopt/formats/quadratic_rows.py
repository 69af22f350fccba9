"""Turning an LP or QP into a nonlinear problem, by adding products of variables to its rows."""

from typing import NamedTuple

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.modelling import operations
from largeopt.modelling.evaluator import Template
from largeopt.modelling.graph import GraphBuilder
from largeopt.runtime.jit import INDEX, Floats, Ints


class Products(NamedTuple):
    """Row `row[k]` has the term `value[k] * x[i[k]] * x[j[k]]`."""

    row: Ints
    i: Ints
    j: Ints
    value: Floats


def with_products(problem: Problem, products: Products) -> Problem:
    """The LP or QP with these further terms in its rows, as an expression graph."""
    if not products.value.any():
        return problem
    data = problem.functions
    assert isinstance(data, Quadratic)
    m, n = problem.shape
    # The objective counts as row m. It has x'Qx/2, and only the upper half of Q is stored.
    Q, A = data.Q.pattern, data.A.pattern
    weights = np.where(Q.rows == Q.indices, 0.5, 1.0) * data.Q.values
    of_objective = Products(np.full(Q.size, m), Q.rows, Q.indices, weights)
    row, i, j, value = map(np.append, products, of_objective)

    builder = GraphBuilder()
    x = builder.add(operations.VARIABLE, np.arange(n, dtype=INDEX))
    terms = (
        (row, builder.add(operations.MUL, x[i], x[j]), value),
        (A.rows, x[A.indices], data.A.values),
        (np.full(n, m), x, data.c),
        (np.full(1, m), builder.constants(np.ones(1)), np.full(1, data.offset)),
    )
    row, node, value = (np.concatenate(parts) for parts in zip(*terms, strict=True))
    order = np.argsort(row, kind="stable")
    order = order[value[order] != 0]
    roots = builder.sums(np.searchsorted(row[order], np.arange(m + 2)), node[order], value[order])
    return Template(
        builder.graph(),
        roots,
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
        maximize=problem.maximize,
        variable_names=problem.variable_names,
        row_names=problem.row_names,
        integers=problem.integers,
    ).problem()
