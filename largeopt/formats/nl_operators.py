"""AMPL's operators, by their codes in an .nl file, in terms of the graph's operations."""

import numpy as np

from largeopt.modelling import operations
from largeopt.runtime.jit import Ints

_TRUNCATED_QUOTIENT = "a b / sign a b / abs floor *"
# Each formula is in postfix notation on the operands a, b and c. A truth value is 1 or 0, and
# `a b keep` is b where a is true and 0 elsewhere.
FORMULAS = {
    0: "a b +",
    1: "a b -",
    2: "a b *",
    3: "a b /",
    4: f"a {_TRUNCATED_QUOTIENT} b * -",  # mod
    5: "a b ^",
    6: "a b - 0 max",  # less
    11: "a b min",  # min of a list
    12: "a b max",  # max of a list
    13: "a floor",
    14: "a neg floor neg",  # ceil
    15: "a abs",
    16: "a neg",
    20: "0 a abs b abs + <",  # or
    21: "0 a b * abs <",  # and
    22: "a b <",
    23: "a b <=",
    24: "a b ==",
    28: "b a <=",  # >=
    29: "b a <",  # >
    30: "a b == 0 ==",  # !=
    34: "a 0 ==",  # not
    35: "a b keep a 0 == c keep +",  # if a then b else c
    37: "a tanh",
    38: "a tan",
    39: "a sqrt",
    40: "a sinh",
    41: "a sin",
    42: "a log ln10 /",  # log10
    43: "a log",
    44: "a exp",
    45: "a cosh",
    46: "a cos",
    47: "a atanh",
    48: "a b atan2",
    49: "a atan",
    50: "a asinh",
    51: "a asin",
    52: "a acosh",
    53: "a acos",
    54: "a b +",  # sum of a list
    55: _TRUNCATED_QUOTIENT,  # div
    # This is the logistic function, with both exponents shifted so that neither can overflow.
    79: "a 0 min exp a 0 min exp a 0 min a - exp + /",
    80: "a sign a abs b ^ *",  # signpow
}
# An error names these. It gives any other unknown operator by its code.
UNSUPPORTED = {
    56: "precision",
    57: "round",
    58: "trunc",
    59: "count",
    60: "numberof",
    64: "a piecewise linear term",
    65: "a symbolic if",
    70: "forall",
    71: "exists",
}
# No formula, and so no item of a file, adds more nodes to the graph than this.
MAX_NODES_PER_ITEM = 12
TEMPLATE_WIDTH = 18


def encode_formulas(leaves: dict[str, int]) -> Ints:
    """Return the formulas as a table of templates, which a kernel can read.

    Row k has the number of operands of operator k, then its formula's words, then zeros. A word is
    the code of an operation or one of `leaves`. The row of an unsupported operator is all zero.
    """
    templates = np.zeros((max(FORMULAS) + 1, TEMPLATE_WIDTH), np.int64)
    for code, formula in FORMULAS.items():
        words = formula.split()
        templates[code, 0] = sum(operand in words for operand in "abc")
        templates[code, 1 : len(words) + 1] = [
            leaves.get(word) or operations.BY_NAME[word] for word in words
        ]
    return templates
