"""The MPS and QPS reader. docs/files.md lists its conventions where tools differ.

Each section is read at once, by array operations on the indices of its words. So if `first` holds
the first word of each line, `first + 1` holds the second.
"""

from typing import NamedTuple

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem, assemble
from largeopt.formats.messages import SEVERAL_OBJECTIVES, LineError, quoted
from largeopt.formats.mps_bounds import column_bounds, row_bounds, row_values
from largeopt.formats.mps_quadratic import read_quadratic
from largeopt.formats.mps_sections import ABSENT_SECTION, MpsFile, is_repeat
from largeopt.formats.mps_words import ROW_TYPES, splittings
from largeopt.formats.name_table import NameTable
from largeopt.formats.quadratic_rows import with_products
from largeopt.formats.tokens import Keywords
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.jit import Mask

MINIMIZING = ("MIN", "MINIMIZE", "MINIMISE")
MAXIMIZING = ("MAX", "MAXIMIZE", "MAXIMISE")
# PuLP writes no OBJSENSE, but opens the file of a maximization with this comment.
PULP_MAXIMIZES = b"*SENSE:MAXIMIZE"


class _Rows(NamedTuple):
    """The section ROWS: each row's name and type, and which row of type N is the objective."""

    names: NameTable
    kinds: Keywords
    objective: int | None


class _Columns(NamedTuple):
    """The section COLUMNS. `entries` has all the rows, those of type N included."""

    names: NameTable
    entries: Matrix
    is_marked_integer: Mask


def read_mps(file: str, content: bytes) -> Problem:
    """Read a file in free format or, if that fails, in fixed format, where names hold spaces."""
    errors = []
    for tokens in splittings(file, content):
        try:
            return _problem(MpsFile(tokens))
        except LineError as error:
            errors.append(error.with_traceback(None))
    # The reading that got furthest is the likeliest one, so its error is reported.
    raise max(errors, key=lambda error: error.line)


def _problem(mps: MpsFile) -> Problem:
    """Read all sections. Rows of type N other than the objective are dropped."""
    _check_name(mps)
    maximize = _maximizes(mps)
    rows = _read_rows(mps)
    columns = _read_columns(mps, rows)

    entries = columns.entries
    is_constraint = rows.kinds != b"N"
    c = np.zeros(len(columns.names))
    if rows.objective is not None:
        begin, end = entries.pattern.indptr[rows.objective : rows.objective + 2]
        c[entries.pattern.indices[begin:end]] = entries.values[begin:end]
    A = entries.restricted(is_constraint, np.ones(c.size, bool)).without_zeros()

    rhs = row_values(mps, "RHS", rows.names, rows.objective)
    rhs[np.isnan(rhs)] = 0.0
    # The objective's right-hand side is minus its constant. Subtracting from zero avoids -0.0.
    offset = 0.0 if rows.objective is None else 0.0 - rhs[rows.objective]
    ranges = row_values(mps, "RANGES", rows.names)
    row_lower, row_upper = row_bounds(
        rows.kinds[is_constraint], rhs[is_constraint], ranges[is_constraint]
    )
    lower, upper, is_integer = column_bounds(mps, columns.names, columns.is_marked_integer)
    Q, products = read_quadratic(mps, rows.names, rows.objective, is_constraint, columns.names)
    problem = assemble(
        Quadratic(Q, c, A, float(offset)),
        lower,
        upper,
        row_lower,
        row_upper,
        maximize=maximize,
        variable_names=columns.names.detached(),
        row_names=rows.names.detached(np.flatnonzero(is_constraint)),
        integers=np.flatnonzero(is_integer),
    )
    return with_products(problem, products)


def _check_name(mps: MpsFile) -> None:
    """Refuse lines after the problem's name, which is on the line of NAME or on the next."""
    section = mps.sections.get("NAME", ABSENT_SECTION)
    allowed_lines = 0 if section.arguments else 1
    if section.first.size > allowed_lines:
        word = section.first[allowed_lines]
        raise mps.tokens.error(word, f"expected ROWS, not {quoted(mps.tokens.word(word))}")


def _maximizes(mps: MpsFile) -> bool:
    word = mps.argument("OBJSENSE", "OBJSENS")
    if word is None:
        return mps.tokens.text[: len(PULP_MAXIMIZES)].tobytes().upper() == PULP_MAXIMIZES
    sense = mps.tokens.word(word).upper()
    if sense not in MINIMIZING + MAXIMIZING:
        raise mps.tokens.error(word, f"OBJSENSE must be MIN or MAX, not {quoted(sense)}")
    return sense in MAXIMIZING


def _read_rows(mps: MpsFile) -> _Rows:
    """Read ROWS. The objective is the row that OBJNAME names, or else the first of type N."""
    tokens = mps.tokens
    lines = mps.sections["ROWS"]
    # Gurobi gives each of several objectives a priority, a weight and two tolerances.
    is_ranked = (lines.count == 6) & (tokens.keywords(lines.first, 2) == b"N")
    tokens.refuse(lines.first, is_ranked, SEVERAL_OBJECTIVES)
    first = mps.section("ROWS", (2,), "a type and a name").first
    kinds = tokens.keywords(first, 2)
    is_unknown = ~np.isin(kinds, ROW_TYPES)
    tokens.refuse(first, is_unknown, "the row type must be N, L, G or E, not {}")
    names = NameTable(tokens, first + 1)
    tokens.refuse(first + 1, names.numbers != np.arange(first.size), "row {} is declared twice")

    word = mps.argument("OBJNAME")
    if word is None:
        return _Rows(names, kinds, int(np.argmax(kinds == b"N")) if b"N" in kinds else None)
    words = np.array([word])
    row = mps.indices(names, words, "row")
    tokens.refuse(words, kinds[row] != b"N", "OBJNAME {} is not a row of type N")
    return _Rows(names, kinds, int(row[0]))


def _read_columns(mps: MpsFile, rows: _Rows) -> _Columns:
    """Read COLUMNS. The columns between the markers INTORG and INTEND are integer."""
    tokens = mps.tokens
    lines = mps.section("COLUMNS", (3, 5), "a column, then one or two rows with values")
    # A marker's line is "name 'MARKER' kind". Looking for the quote first spares copying words.
    markers = np.flatnonzero(tokens.text[tokens.start[lines.first + 1]] == ord("'"))
    markers = markers[tokens.keywords(lines.first[markers] + 1, 9) == b"'MARKER'"]
    marker_kinds = tokens.keywords(lines.first[markers] + 2, 9)
    is_unknown = ~np.isin(marker_kinds, (b"'INTORG'", b"'INTEND'"))
    tokens.refuse(lines.first[markers] + 2, is_unknown, "the marker {} is not supported")
    first = np.delete(lines.first, markers)
    has_two_entries = np.delete(lines.count, markers) == 5

    names = NameTable(tokens, first)
    column = names.numbers
    tokens.refuse(
        first[1:], column[1:] < column[:-1], "column {} is declared again, after other columns"
    )
    is_integer = np.zeros(len(names), bool)
    if markers.size:
        integer_after_markers = np.append(False, marker_kinds == b"'INTORG'")
        markers_passed = np.searchsorted(lines.first[markers], first)
        is_integer[column] = integer_after_markers[markers_passed]

    row_words = np.concatenate([first + 1, first[has_two_entries] + 3])
    column = np.concatenate([column, column[has_two_entries]])
    row = mps.indices(rows.names, row_words, "row")
    shape = (len(rows.names), len(names))
    entries = Matrix.of_entries(shape, row, column, mps.coefficients(row_words + 1))
    if entries.values.size < row_words.size:  # Some entries were summed, so find the repeat.
        order = np.argsort(row_words)
        repeated = is_repeat((row * shape[1] + column)[order])
        tokens.refuse(row_words[order], repeated, "this column has a second entry in row {}")
    return _Columns(names, entries, is_integer)
