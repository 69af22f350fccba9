"""From the item stream of an .nl file to a graph, bounds and starts.

The kernel in `nl_segments` does the parsing. Here its arrays are made and its faults reported.
"""

from dataclasses import dataclass

import numpy as np

from largeopt.formats import nl_segments as segments
from largeopt.formats.nl_header import Header
from largeopt.formats.nl_operators import MAX_NODES_PER_ITEM, UNSUPPORTED, encode_formulas
from largeopt.formats.nl_stream import Stream
from largeopt.modelling import operations
from largeopt.modelling.graph import Graph
from largeopt.runtime.jit import INDEX, Floats, Ints

TEMPLATES = encode_formulas(segments.TEMPLATE_LEAVES)
CAUSES = {
    segments.TRUNCATED: "the file ends in the middle of a segment: is it truncated?",
    segments.UNEXPECTED: "this does not belong here",
    segments.OUT_OF_RANGE: "an index or a count is out of range",
    segments.REPEATED: "this segment appears twice",
}


@dataclass(frozen=True)
class Parsed:
    """The content of an .nl file.

    `parts` has the nonlinear and the linear node of each row and then of each objective, or -1.
    `lower`, `upper` and `start` cover the variables and then the rows, whose starts are duals. A
    start that the file does not give is NaN. `scaling_factors` are those of `Problem`.
    `complements` has the kind of each row's complementarity condition and its variable, or -1.
    """

    graph: Graph
    parts: Ints
    lower: Floats
    upper: Floats
    start: Floats
    scaling_factors: Floats | None
    complements: Ints
    maximize: bool
    has_duals: bool


def parse(stream: Stream, header: Header) -> Parsed:
    """Parse all segments, and raise if one is faulty or the header promised more."""
    m, n = header.rows, header.variables
    items = stream.numbers.size
    state = np.zeros(segments.STATE_SIZE, np.int64)
    nodes = _initial_nodes(n, items, state)
    tables = segments.Tables(
        variable_nodes=np.append(np.arange(n), np.full(header.defined_variables, -1)),
        parts=np.full((m + header.objectives, 2), -1),
        values=np.full((n + m, 3), np.nan),
        scaling_factors=np.full(n + m + 1, np.nan),
        complements=np.full((m, 2), -1),
    )
    stacks = segments.Stacks(
        operators=np.empty((items + 1, 3), np.int64),
        operands=np.empty(items + TEMPLATES.shape[1], np.int64),
        templates=TEMPLATES,
    )
    cursor = segments.Cursor(stream.letters, stream.numbers, state)
    segments.read_segments(cursor, nodes, stacks, tables, m)
    _refuse_fault(stream, state)
    _refuse_incomplete(stream, header, tables, state)

    count = state[segments.NODE_COUNT]
    terms = state[segments.TERM_COUNT]
    graph = Graph(
        op=nodes.op[:count],
        left=nodes.left[:count],
        right=nodes.right[:count],
        value=nodes.value[:count],
        operands=nodes.operands[:terms],
        weights=nodes.weights[:terms],
    )
    return Parsed(
        graph=graph,
        parts=tables.parts,
        lower=tables.values[:, segments.LOWER],
        upper=tables.values[:, segments.UPPER],
        start=tables.values[:, segments.START],
        scaling_factors=None if np.isnan(tables.scaling_factors).all() else tables.scaling_factors,
        complements=tables.complements,
        maximize=bool(state[segments.MAXIMIZE]),
        has_duals=bool(state[segments.HAS_DUALS]),
    )


def _initial_nodes(n: int, items: int, state: Ints) -> segments.Nodes:
    """Make room for any graph of `items` items, and begin it with the n variables, 0 and ln 10."""
    capacity = n + 2 + MAX_NODES_PER_ITEM * items
    nodes = segments.Nodes(
        op=np.empty(capacity, np.int8),
        left=np.empty(capacity, INDEX),
        right=np.empty(capacity, INDEX),
        value=np.zeros(capacity),
        operands=np.empty(items, INDEX),
        weights=np.empty(items),
    )
    nodes.op[:n] = operations.VARIABLE
    nodes.left[:n] = np.arange(n)
    nodes.op[n : n + 2] = operations.CONSTANT
    nodes.value[n + 1] = np.log(10)
    state[segments.NODE_COUNT] = n + 2
    return nodes


def _refuse_fault(stream: Stream, state: Ints) -> None:
    """Raise at the last item that the kernel read, if it stopped there with a fault."""
    fault = state[segments.FAULT]
    item = int(state[segments.POSITION]) - 1
    if fault == segments.BAD_OPERATOR:
        code = stream.numbers[item]
        name = UNSUPPORTED.get(code, f"o{code:g}")
        raise stream.error(item, f"the operator {name} is not supported")
    if fault:
        raise stream.error(item, CAUSES[fault])


def _refuse_incomplete(
    stream: Stream, header: Header, tables: segments.Tables, state: Ints
) -> None:
    """The format has no end mark, so only the header shows that whole segments were cut off."""
    lacks_coefficients = (
        state[segments.JACOBIAN_ENTRIES] < header.jacobian_entries
        or state[segments.GRADIENT_ENTRIES] < header.gradient_entries
    )
    for is_missing, what in (
        ((tables.parts[:, segments.NONLINEAR] < 0).any(), "a row or an objective"),
        (np.isnan(tables.values[:, segments.LOWER]).any(), "bounds"),
        (lacks_coefficients, "linear coefficients"),
    ):
        if is_missing:
            cause = f"the file lacks {what} that its header promises: is it truncated?"
            raise stream.error(stream.numbers.size, cause)
