"""Quadratic rows in MPS and LP files, and complementarity in .nl files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import largeopt as lo
from largeopt.formats.lp import read_lp
from largeopt.formats.mps import read_mps
from largeopt.formats.nl import read_nl
from tests.formats.test_nl import header
from tests.support import assert_derivatives

MPS = """NAME
ROWS
 N cost
 N unused
 L first
 G second
COLUMNS
 x0 cost 1 first 2
 x1 second 3
 x2 cost -1
RHS
 rhs cost -5 first 9
{}ENDATA
"""
LP = """Minimize
 x0 + 0 x1 - x2 + 5 + {}
Subject To
 first: 2 x0 + {} <= 9
 second: {} + 3 x1 >= 0
End"""


def section(title, Q, half):
    entries = [(i, j) for i in range(3) for j in range(i + 1 if half else 3) if Q[i, j]]
    return f"{title}\n" + "".join(f" x{i} x{j} {Q[i, j]}\n" for i, j in entries)


def bracket(Q):
    terms = (f"{Q[i, j]:+} x{i} {'^ 2' if i == j else f'* x{j}'}" for i, j in np.ndindex(3, 3))
    return f"[ {' '.join(terms)} ]"


@given(st.lists(st.integers(-3, 3), min_size=27, max_size=27))
def test_each_way_to_write_quadratic_rows(numbers):
    P, Q, R = (M + M.T for M in np.reshape(numbers, (3, 3, 3)))
    sections = section("QCMATRIX second", R, False) + section("QUADOBJ", P, True)
    sections += section("QSECTION first", Q, True) + section("QCMATRIX unused", P, False)
    text = LP.format(bracket(P) + " / 2", bracket(Q) + " / 2", bracket(R))
    x = np.array([0.3, -1.1, 0.7])
    for problem in (read_mps("a", MPS.format(sections).encode()), read_lp("a", text.encode())):
        objective, rows = problem.functions.values(x)
        assert objective == pytest.approx(x[0] - x[2] + 5 + x @ P @ x / 2)
        assert rows == pytest.approx([2 * x[0] + x @ Q @ x / 2, 3 * x[1] + x @ R @ x])
        assert [*problem.row_names, *problem.row_upper] == ["first", "second", 9, np.inf]
        assert_derivatives(problem.functions, x)


def test_a_disc_is_solved(file_with):
    text = "Maximize\n x + y\nSubject To\n disc: [ x ^ 2 + y ^ 2 ] <= 2\nEnd"
    result = lo.solve(lo.read(file_with("a.lp", text)))
    assert (result.objective, result.dual("disc")) == pytest.approx((2, 0.5))


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ("QCMATRIX first\n x0 x1 1\n", "line 14: QCMATRIX holds both halves"),
        ("QCMATRIX third\n", "line 13: row 'third' is not declared"),
        ("QCMATRIX\n", "line 13: QCMATRIX must be followed by the name of a row"),
        ("QCMATRIX first\nQSECTION first\n", "line 14: a second quadratic section"),
        ("QMATRIX\nQSECTION cost\n", "line 14: a second quadratic objective"),
    ],
)
def test_a_fault_in_a_quadratic_row(sections, cause):
    with pytest.raises(lo.LargeoptError, match=cause):
        read_mps("a", MPS.format(sections).encode())


@pytest.mark.parametrize(
    ("kind", "bounds", "lower", "upper"),
    [(1, "2 1", 1, np.inf), (2, "1 3", -np.inf, 3), (3, "0 1 3", 1, 3), (0, "3", -np.inf, np.inf)],
)
@pytest.mark.parametrize("target", [-1, 2, 5])
def test_complementarity_projects_onto_the_bounds(kind, bounds, lower, upper, target):
    """The row x1 - target complements x1 exactly at the nearest point within the bounds."""
    body = f"C0\no1\nv1\nn{target}\nr\n5 {kind} 2\nb\n4 0\n{bounds}\n"
    result = lo.solve(read_nl("a.nl", (header(m=1, objectives=0) + body).encode()))
    assert result.status == "optimal" and result.y.size == 1 + kind.bit_count()
    assert result.x[1] == pytest.approx(np.clip(target, lower, upper), abs=1e-6)
