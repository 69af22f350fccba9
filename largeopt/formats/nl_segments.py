"""The kernel that parses the segments of an .nl file.

It raises nothing. It records its first fault in `state[FAULT]`, after which every read gives zero
without advancing, so the position still shows where the fault is.
"""

from typing import NamedTuple

import numpy as np

from largeopt.formats import nl_stream as nl
from largeopt.modelling import operations as op
from largeopt.runtime.jit import NO, YES, Bytes, Floats, Ints, codes, helper, kernel, wide

NO_FAULT, TRUNCATED, UNEXPECTED, OUT_OF_RANGE, BAD_OPERATOR, REPEATED = codes(6)
# These index `Cursor.state`: the next item, the fault, how much of `Nodes` is filled, and then
# what the file has said so far.
STATE_SIZE = 8
POSITION, FAULT, NODE_COUNT, TERM_COUNT = codes(4)
MAXIMIZE, HAS_DUALS, JACOBIAN_ENTRIES, GRADIENT_ENTRIES = codes(4, STATE_SIZE)
# These are the columns of `Tables.values`, of `Tables.parts` and of `Stacks.operators`.
LOWER, UPPER, START = codes(3)
NONLINEAR, LINEAR = codes(2)
CODE, BEGIN, END = codes(3)
# A template's words 1 to 3 are the operator's operands, and the next two are the constant nodes.
TEMPLATE_LEAVES = {"a": 1, "b": 2, "c": 3, "0": 4, "ln10": 5}
FIRST_CONSTANT_LEAF = 4
UNUSED_OPERATOR = 7


class Cursor(NamedTuple):
    """The items of the stream, and the state of the parser."""

    letters: Bytes
    numbers: Floats
    state: Ints


class Nodes(NamedTuple):
    """The arrays of the `Graph` that is being built. Node n is the constant 0."""

    op: Ints
    left: Ints
    right: Ints
    value: Floats
    operands: Ints
    weights: Floats


class Stacks(NamedTuple):
    """The workspace for one expression, with the table of `nl_operators.encode_formulas`.

    `operands` holds finished nodes. `operators` holds each operator that still lacks operands: its
    code, and the range of `operands` that they will fill.
    """

    operators: Ints
    operands: Ints
    templates: Ints


class Tables(NamedTuple):
    """What the segments define, which is -1 or NaN until they do.

    `variable_nodes` has the node of each variable and then of each defined variable. `parts` has a
    line for each row and then each objective, and `values` for each variable and then each row.
    `scaling_factors` has an entry for each of those, and then one for the first objective.
    `complements` has a line for each row.
    """

    variable_nodes: Ints
    parts: Ints
    values: Floats
    scaling_factors: Floats
    complements: Ints


@helper
def _read(cursor: Cursor, lettered: bool) -> float:
    """Return the number of the next item, which must have a letter if and only if `lettered`."""
    state = cursor.state
    if not state[FAULT]:
        state[POSITION] += 1
        if state[POSITION] > cursor.numbers.size:
            state[FAULT] = TRUNCATED
        elif (cursor.letters[state[POSITION] - 1] != 0) != lettered:
            state[FAULT] = UNEXPECTED
    return 0.0 if state[FAULT] else cursor.numbers[state[POSITION] - 1]


@helper
def _as_index(state: Ints, number: float, limit: int) -> int:
    """Convert a number that must be whole, nonnegative and less than `limit`."""
    if not state[FAULT] and not (0 <= number < limit and number == np.floor(number)):
        state[FAULT] = OUT_OF_RANGE
    return 0 if state[FAULT] else int(number)


@helper
def _add_node(nodes: Nodes, state: Ints, code: int, left: int, right: int) -> int:
    node = state[NODE_COUNT]
    nodes.op[node], nodes.left[node], nodes.right[node] = code, left, right
    state[NODE_COUNT] = node + 1
    return node


@helper
def _apply_operator(
    nodes: Nodes, state: Ints, stacks: Stacks, code: int, begin: int, end: int, zero: int
) -> int:
    """Add the nodes of an operator on `stacks.operands[begin:end]`, and return the last one."""
    stack = stacks.operands
    if code == nl.SUM_OPERATOR:
        first_term = state[TERM_COUNT]
        for k in range(begin, end):
            nodes.operands[state[TERM_COUNT]] = stack[k]
            nodes.weights[state[TERM_COUNT]] = 1.0
            state[TERM_COUNT] += 1
        return _add_node(nodes, state, op.SUM, first_term, state[TERM_COUNT])
    if code in nl.LIST_OPERATORS:
        operation = stacks.templates[code, 3]  # The template is "a b min" or "a b max".
        node = stack[begin]
        for k in range(begin + 1, end):
            node = _add_node(nodes, state, operation, node, stack[k])
        return node
    # The postfix template is evaluated on the part of the stack above the operands.
    top = end
    for word in stacks.templates[code, 1:]:
        if word >= op.FIRST_BINARY:
            top -= 1
            stack[top - 1] = _add_node(nodes, state, word, stack[top - 1], stack[top])
        elif word >= op.FIRST_UNARY:
            stack[top - 1] = _add_node(nodes, state, word, stack[top - 1], zero)
        elif word:
            is_constant = word >= FIRST_CONSTANT_LEAF
            stack[top] = (
                zero + word - FIRST_CONSTANT_LEAF if is_constant else stack[begin + word - 1]
            )
            top += 1
    return stack[end]


@helper
def _read_expression(
    cursor: Cursor, nodes: Nodes, stacks: Stacks, variable_nodes: Ints, zero: int
) -> int:
    """Read an expression in prefix order, and return its node. No recursion limits its depth."""
    state = cursor.state
    operators, operands = stacks.operators, stacks.operands
    depth = height = wide(0)  # These count the entries of `operators` and of `operands`.
    while True:
        number = _read(cursor, YES)
        letter = 0 if state[FAULT] else cursor.letters[state[POSITION] - 1]
        if letter == nl.OPERATOR:
            code = int(number) if 0 <= number < stacks.templates.shape[0] else UNUSED_OPERATOR
            arity = stacks.templates[code, 0]
            if not arity:
                state[FAULT] = BAD_OPERATOR
            elif code in nl.LIST_OPERATORS:
                arity = _as_index(state, _read(cursor, NO), cursor.numbers.size)
                if not state[FAULT] and not arity and code != nl.SUM_OPERATOR:
                    state[FAULT] = OUT_OF_RANGE
            operators[depth, CODE] = code
            operators[depth, BEGIN] = height
            operators[depth, END] = height + arity
            depth += 1
        elif letter == nl.VARIABLE:
            index = _as_index(state, number, variable_nodes.size)
            operands[height] = zero if state[FAULT] else variable_nodes[index]
            if operands[height] < 0:  # This defined variable is used before its definition.
                state[FAULT] = OUT_OF_RANGE
            height += 1
        elif letter in (nl.NUMBER, nl.SHORT, nl.LONG):
            operands[height] = _add_node(nodes, state, op.CONSTANT, zero, zero)
            nodes.value[operands[height]] = number
            height += 1
        elif not state[FAULT]:
            state[FAULT] = UNEXPECTED
        if state[FAULT]:
            return zero

        # Each operator that now has all its operands replaces them by its result.
        while depth and operators[depth - 1, END] == height:
            depth -= 1
            code, begin = operators[depth, CODE], operators[depth, BEGIN]
            operands[begin] = _apply_operator(nodes, state, stacks, code, begin, height, zero)
            height = begin + 1
        if not depth:
            return operands[0]


@helper
def _read_function(
    cursor: Cursor, nodes: Nodes, stacks: Stacks, tables: Tables, letter: int, number: float, m: int
) -> None:
    """Read the segment that the item (`letter`, `number`) opens, and record its node in `tables`.

    A row or an objective has one segment for its expression, and one for its linear terms. A
    defined variable has both in one segment, the linear terms first.
    """
    state = cursor.state
    zero = n = tables.values.shape[0] - m
    is_row = letter in (nl.ROW, nl.JACOBIAN)
    is_linear = letter in (nl.JACOBIAN, nl.GRADIENT)
    is_defined = letter == nl.DEFINED_VARIABLE

    objectives = tables.parts.shape[0] - m
    limit = tables.variable_nodes.size if is_defined else m if is_row else objectives
    index = _as_index(state, number, limit)
    # The second field is an objective's sense, and otherwise the number of linear terms.
    field = 0 if letter == nl.ROW else _as_index(state, _read(cursor, NO), cursor.numbers.size)
    if letter == nl.OBJECTIVE and index == 0:
        state[MAXIMIZE] = field
    if is_defined:
        _read(cursor, NO)  # The third field says where the variable is used, which is not needed.

    node = zero
    if is_linear or (is_defined and field):
        first_term = state[TERM_COUNT]
        for _ in range(field):
            variable = _as_index(state, _read(cursor, NO), n if is_linear else index)
            weight = _read(cursor, NO)
            if not state[FAULT] and weight != 0.0:
                if tables.variable_nodes[variable] < 0:
                    state[FAULT] = OUT_OF_RANGE
                nodes.operands[state[TERM_COUNT]] = tables.variable_nodes[variable]
                nodes.weights[state[TERM_COUNT]] = weight
                state[TERM_COUNT] += 1
        node = _add_node(nodes, state, op.SUM, first_term, state[TERM_COUNT])
    if is_linear:
        state[JACOBIAN_ENTRIES if is_row else GRADIENT_ENTRIES] += field
    else:
        expression = _read_expression(cursor, nodes, stacks, tables.variable_nodes, zero)
        node = expression if node == zero else _add_node(nodes, state, op.ADD, node, expression)
    if state[FAULT]:
        return

    # A defined variable's node goes to the first entry of its slice, like a nonlinear part.
    line = index if is_row else m + index
    slots = tables.variable_nodes[index:] if is_defined else tables.parts[line]
    slot = LINEAR if is_linear else NONLINEAR
    if slots[slot] >= 0:
        state[FAULT] = REPEATED
    slots[slot] = node


@helper
def _read_suffix(cursor: Cursor, scaling_factors: Floats, kind: float, n: int) -> None:
    """Read a suffix: its name, and an index and a value for each entry. Only scaling is kept."""
    state, objective = cursor.state, scaling_factors.size - 1
    count = _as_index(state, _read(cursor, NO), cursor.numbers.size)
    is_scaling = _read(cursor, NO) != 0.0
    owner = kind % nl.REAL_SUFFIX
    for _ in range(count):
        index, value = _read(cursor, NO), _read(cursor, NO)
        if is_scaling and owner == nl.OF_VARIABLES:
            scaling_factors[_as_index(state, index, n)] = value
        elif is_scaling and owner == nl.OF_ROWS:
            scaling_factors[n + _as_index(state, index, objective - n)] = value
        elif is_scaling and owner == nl.OF_OBJECTIVES and index == 0:
            scaling_factors[objective] = value


@kernel
def read_segments(cursor: Cursor, nodes: Nodes, stacks: Stacks, tables: Tables, m: int) -> None:
    """Fill `nodes` and `tables` for a problem of m rows, until the items end or one is faulty."""
    state = cursor.state
    values = tables.values
    n = values.shape[0] - m
    items = cursor.numbers.size
    while state[POSITION] < items and not state[FAULT]:
        letter = cursor.letters[state[POSITION]]
        number = _read(cursor, YES)
        # Bounds and starts are those of the variables or of the rows, which follow in `values`.
        of_variables = letter in (nl.VARIABLE_BOUNDS, nl.PRIMAL_START)
        offset = 0 if of_variables else n
        size = n if of_variables else m
        if letter in (nl.VARIABLE_BOUNDS, nl.ROW_BOUNDS):
            for i in range(offset, offset + size):
                kind = _as_index(state, _read(cursor, NO), nl.BOUND_KINDS)
                has_lower = kind in (nl.RANGE, nl.LOWER_ONLY, nl.EQUALITY)
                values[i, LOWER] = _read(cursor, NO) if has_lower else -np.inf
                values[i, UPPER] = (
                    _read(cursor, NO) if kind in (nl.RANGE, nl.UPPER_ONLY) else np.inf
                )
                if kind == nl.EQUALITY:
                    values[i, UPPER] = values[i, LOWER]
                if kind == nl.COMPLEMENTS and of_variables:
                    state[FAULT] = OUT_OF_RANGE
                elif kind == nl.COMPLEMENTS:
                    sides = _as_index(state, _read(cursor, NO), nl.COMPLEMENT_KINDS)
                    # Only here does the format count its variables from 1.
                    variable = _as_index(state, _read(cursor, NO) - 1, n)
                    tables.complements[i - n, 0], tables.complements[i - n, 1] = sides, variable
        elif letter in (nl.PRIMAL_START, nl.DUAL_START):
            state[HAS_DUALS] |= letter == nl.DUAL_START and number > 0
            for _ in range(_as_index(state, number, items)):
                i = _as_index(state, _read(cursor, NO), size)
                start = _read(cursor, NO)
                if not state[FAULT]:
                    values[offset + i, START] = start
        elif letter == nl.SUFFIX:
            _read_suffix(cursor, tables.scaling_factors, number, n)
        elif letter == nl.COLUMN_COUNTS:
            for _ in range(_as_index(state, number, items)):
                _read(cursor, NO)
        elif letter in (nl.ROW, nl.JACOBIAN, nl.OBJECTIVE, nl.GRADIENT, nl.DEFINED_VARIABLE):
            _read_function(cursor, nodes, stacks, tables, letter, number, m)
        elif not state[FAULT]:
            state[FAULT] = UNEXPECTED
