"""The complementarity conditions of an .nl file, as smooth inequalities.

A row c complements a variable x with bounds l and u if c >= 0 where x = l, c <= 0 where x = u, and
c = 0 between them. Each finite bound b gives the further row (x - b) c <= 0. If there is no upper
bound then c >= 0 throughout, and if there is no lower bound then c <= 0. This is the form of
Fletcher and Leyffer (2004), and it needs no further variable.
"""

from dataclasses import replace

import numpy as np

from largeopt.formats.nl_parser import Parsed
from largeopt.modelling import operations
from largeopt.modelling.graph import Graph, extended
from largeopt.runtime.jit import Ints

# These bits of a condition's kind say which of the variable's bounds take part.
LOWER_BIT, UPPER_BIT = 1, 2


def with_complementarity(parsed: Parsed, graph: Graph, roots: Ints) -> tuple[Parsed, Graph, Ints]:
    """Bound the complementing rows, and put the rows of products after all others.

    `roots` are the nodes of the rows and then of the objective. Node k is variable k.
    """
    rows = np.flatnonzero(parsed.complements[:, 1] >= 0)
    if not rows.size:
        return parsed, graph, roots
    kinds, variables = parsed.complements[rows].T
    n = parsed.lower.size - len(parsed.complements)
    has_lower = (kinds & LOWER_BIT != 0) & np.isfinite(parsed.lower[variables])
    has_upper = (kinds & UPPER_BIT != 0) & np.isfinite(parsed.upper[variables])
    lower, upper = parsed.lower.copy(), parsed.upper.copy()
    lower[n + rows] = np.where(has_upper, -np.inf, 0.0)
    upper[n + rows] = np.where(has_lower, np.inf, 0.0)

    bounds = np.append(lower[variables[has_lower]], upper[variables[has_upper]])
    pairs = np.append(np.flatnonzero(has_lower), np.flatnonzero(has_upper))
    unused = np.zeros(pairs.size, int)
    graph, constants = extended(graph, operations.CONSTANT, unused, unused, bounds)
    graph, distances = extended(graph, operations.SUB, variables[pairs], constants)
    graph, products = extended(graph, operations.MUL, distances, roots[rows[pairs]])

    factors, absent = parsed.scaling_factors, np.full(pairs.size, np.nan)
    parsed = replace(
        parsed,
        lower=np.append(lower, np.full(pairs.size, -np.inf)),
        upper=np.append(upper, np.zeros(pairs.size)),
        start=np.append(parsed.start, absent),
        scaling_factors=None if factors is None else np.r_[factors[:-1], absent, factors[-1]],
    )
    return parsed, graph, np.r_[roots[:-1], products, roots[-1]]
