"""A model as an .nl file, so that generated problems reach Ipopt and the checks like any others."""

import numpy as np

import largeopt as lo
from largeopt.modelling import operations as op

OPERATORS = {op.ADD: 0, op.SUB: 1, op.MUL: 2, op.DIV: 3, op.POW: 5, op.NEG: 16}
OPERATORS |= {op.SQRT: 39, op.SIN: 41, op.LOG: 43, op.EXP: 44, op.COS: 46}


def as_nl(model: lo.Model) -> str:
    """For a model whose expressions are shallow: shared nodes are written out each time."""
    codes, left, right, value, operands, weights = (
        a.tolist() for a in model._builder.graph().arrays
    )
    lower, upper, start = model._variables.joined()
    row_lower, row_upper, rows = model._rows.joined()

    def written(node: int) -> str:
        code, a, b = codes[node], left[node], right[node]
        if code == op.VARIABLE:
            return f"v{a}\n"
        if code == op.CONSTANT:
            return f"n{value[node]!r}\n"
        if code == op.SUM:
            terms = [f"o2\nn{weights[k]!r}\n{written(operands[k])}" for k in range(a, b)]
            terms += ["n0\n"] * (3 - len(terms))  # the format's sums have at least three
            return f"o54\n{len(terms)}\n" + "".join(terms)
        return f"o{OPERATORS[code]}\n{written(a)}" + (written(b) if code >= op.FIRST_BINARY else "")

    n, m = lower.size, rows.size
    header = f"g3 1 1 0\n{n} {m} 1 0 {np.count_nonzero(row_lower == row_upper)}\n{m} 1\n0 0\n"
    header += f"{n} {n} {n}\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
    parts = [header, *(f"C{i}\n{written(node)}" for i, node in enumerate(rows.tolist()))]
    parts += [f"O0 {model._maximize:d}\n{written(model._objective.item())}", f"x{n}\n"]
    parts += [f"{j} {x!r}\n" for j, x in enumerate(start.tolist())]
    for key, low, high in (("r", row_lower, row_upper), ("b", lower, upper)):
        parts += [f"{key}\n", *map(_bounds, low.tolist(), high.tolist())]
    return "".join(parts)


def _bounds(lower: float, upper: float) -> str:
    if lower == upper:
        return f"4 {lower!r}\n"
    if np.isinf(lower):
        return "3\n" if np.isinf(upper) else f"1 {upper!r}\n"
    return f"2 {lower!r}\n" if np.isinf(upper) else f"0 {lower!r} {upper!r}\n"
