"""The quadratic sections of an MPS file, for the objective and for rows."""

import numpy as np

from largeopt.formats.mps_sections import MpsFile, Section, is_repeat
from largeopt.formats.name_table import NameTable
from largeopt.formats.quadratic_rows import Products
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.jit import Floats, Ints, Mask


def read_quadratic(
    mps: MpsFile, rows: NameTable, objective: int | None, is_constraint: Mask, columns: NameTable
) -> tuple[Matrix, Products]:
    """Return the upper half of Q, for the term x'Qx/2 of the objective, and the rows' products.

    QCMATRIX stands for x'Qx, as CPLEX and Gurobi write it. All other sections stand for half of it.
    """
    tokens, n = mps.tokens, len(columns)
    Q = Matrix.empty(n, n)
    none = np.zeros(0, int)
    products = [Products(none, none, none, np.zeros(0))]
    constraint_numbers = np.cumsum(is_constraint) - 1
    seen: set[int | None] = set()
    for name, section in mps.quadratic_sections:
        row = objective
        if section.arguments:
            row = int(mps.indices(rows, np.array([section.header + 1]), "row")[0])
        elif name == "QCMATRIX":
            raise tokens.error(section.header, "QCMATRIX must be followed by the name of a row")
        if row in seen:
            owner = "objective" if row == objective else "section for this row"
            raise tokens.error(section.header, f"a second quadratic {owner}")
        seen.add(row)
        i, j, values = _upper_half(mps, name, section, columns)
        if name == "QCMATRIX":
            values = 2 * values
        if row is None or row == objective:
            Q = Matrix.of_entries((n, n), i, j, values).without_zeros()
        elif is_constraint[row]:
            coefficients = np.where(i == j, values / 2, values)
            products.append(Products(np.full(i.size, constraint_numbers[row]), i, j, coefficients))
    return Q, Products(*map(np.concatenate, zip(*products, strict=True)))


def _upper_half(
    mps: MpsFile, name: str, lines: Section, columns: NameTable
) -> tuple[Ints, Ints, Floats]:
    """Return the rows, columns and values of entries that add up to the upper half of Q.

    QUADOBJ lists one half of Q, QMATRIX and QCMATRIX list both, and QSECTION may do either.
    """
    tokens, n = mps.tokens, len(columns)
    mps.require_layout(name, lines, (3, 5), "two columns and a value")
    with_two_entries = lines.first[lines.count == 5]
    words = np.concatenate([lines.first + 1, with_two_entries + 3])
    i = mps.indices(columns, np.append(lines.first, with_two_entries), "column")
    j = mps.indices(columns, words, "column")
    values = mps.coefficients(words + 1)
    tokens.refuse(words, is_repeat(i * n + j), f"{name} has this entry twice")

    upper_row, upper_column = np.minimum(i, j), np.maximum(i, j)
    is_mirror = is_repeat(upper_row * n + upper_column)
    if name == "QUADOBJ":
        tokens.refuse(words, is_mirror, "QUADOBJ holds one half of Q, but has both of this entry")
    elif name != "QSECTION" or is_mirror.any():
        lacks_mirror = (values != 0) & ~np.isin(j * n + i, i * n + j)
        remedy = "; QUADOBJ takes one" if name == "QMATRIX" else ""
        cause = f"{name} holds both halves of Q, but only one of this entry{remedy}"
        tokens.refuse(words, lacks_mirror, cause)
        values = np.where(i == j, values, values / 2)  # An entry and its mirror are then summed.
    return upper_row, upper_column, values
