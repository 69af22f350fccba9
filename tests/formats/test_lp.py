import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import largeopt as lo
from bench.planted import planted
from tests.support import assert_same_program

inf = np.inf
FULL = r"""\ a comment
Maximize
 gain: 2 x + 3.5e-1y[1,2] - z + 4 \* inline *\
   + [ - 2 x ^ 2 + 6 x * z ] / 2
Subject To
 first: x + x - 2 >= 3
 -1 <= z - y[1,2] <= 4
 end: 3 bin =< 7
 same: -x
   = -1e1
Bounds
 -inf <= x <= 9
 y[1,2] free
 2 <= z
 w = 3
Generals
 z
Binaries
 v
End
"""


def test_every_section(file_with):
    problem = lo.read(file_with("a.lp", FULL))
    assert list(problem.variable_names) == ["x", "y[1,2]", "z", "bin", "w", "v"]
    assert list(problem.row_names) == ["first", "row[1]", "end", "same"]
    assert (problem.maximize, problem.offset, problem.c.tolist()) == (
        True,
        4,
        [2, 0.35, -1, 0, 0, 0],
    )
    assert problem.Q.toarray()[:3, :3].tolist() == [[-2, 0, 3], [0, 0, 0], [3, 0, 0]]
    assert problem.A.toarray()[:, :4].tolist() == [
        [2, 0, 0, 0],
        [0, -1, 1, 0],
        [0, 0, 0, 3],
        [-1, 0, 0, 0],
    ]
    assert (problem.row_lower.tolist(), problem.row_upper.tolist()) == (
        [5, -1, -inf, -10],
        [inf, 4, 7, -10],
    )
    assert (problem.lower.tolist(), problem.upper.tolist()) == (
        [-inf, -inf, 2, 0, 3, 0],
        [9, inf, inf, inf, 3, 1],
    )
    assert problem.integers.tolist() == [2, 5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("End\n", "", "line 19: the file ends without End"),
        ("Maximize\n", "", "line 2: an LP file starts with"),
        ("Subject To\n", "\n", "line 6: expected"),
        ("] / 2", "]", "line 4: .* must end in ] / 2"),
        ("x + x - 2", "x x", "line 6: expected"),
        ("x + x - 2", "1,5 x", "line 6: .* decimal point"),
        ("x + x - 2", "[ x ^ 2 ] / 3", "line 6: a row's quadratic part"),
        ("Maximize\n", "Maximize multi-objectives\n", "line 2: several objectives"),
        ("x + x - 2", "v = 1 -> x", "line 6: indicator"),
        ("x + x - 2", "2 (x + z)", "line 6: .* parentheses"),
        ("x + x - 2", "\N{EN DASH}x", "line 6: .* write a minus"),
        ("- z + 4", "- z;", "line 3: .* semicolon"),
        (">= 3", ">= z", "line 6: expected a number"),
        ("same:", "first:", "line 9: row 'first' is declared twice"),
        ("Generals", "Semi-Continuous", "line 16: section Semi-Continuous"),
        ("Generals", "SOS", "line 16: section SOS"),
    ],
)
def test_a_fault_is_given_with_its_line(file_with, old, new, message):
    with pytest.raises(lo.LargeoptError, match=rf"a\.lp, {message}"):
        lo.read(file_with("a.lp", FULL.replace(old, new)))


@pytest.mark.parametrize("rows", ["row[1]: x >= 4\n x >= 1", "x >= 4\n row[0]: x >= 1"])
def test_a_label_may_look_like_the_name_of_a_row_without_one(file_with, rows):
    problem = lo.read(file_with("a.lp", f"min x\nst\n {rows}\nend"))
    assert problem.row_lower.tolist() == [4, 1] and len(set(problem.row_names)) == 2


@given(st.integers(0, 10**6), st.sampled_from([" ", "", "\n "]))
def test_random_programs_read_back(tmp_path_factory, seed, gap):
    problem = planted(seed, quadratic=True)[0]

    def terms(values):
        return gap.join(f"{value:+}{gap}x{j}" for j, value in enumerate(values))

    squares = gap.join(
        f"{q:+} x{i}{gap}*{gap}x{j}" for (i, j), q in np.ndenumerate(problem.Q.toarray())
    )
    rows = zip(problem.row_lower, problem.A.toarray(), problem.row_upper, strict=True)
    lines = [
        f"min {terms(problem.c)} + [{gap}{squares}{gap}]/2 + {problem.offset}\nst",
        *(f" r{i}: {low} <= {terms(row)} <= {high}" for i, (low, row, high) in enumerate(rows)),
        "bounds",
        *(f" {problem.lower[j]}<=x{j}<={problem.upper[j]}" for j in range(problem.c.size)),
        "end",
    ]
    (path := tmp_path_factory.mktemp("lp") / "a.lp").write_text("\n".join(lines))
    assert_same_program(lo.read(path), problem)


BANNER = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"


def plan(first, second):
    return f"Minimize\n 2 {first} + 3 {second}\nSubject To\n need: {first} + {second} >= 10\nEnd\n"


@pytest.mark.parametrize(
    ("banner", "names"),
    [
        (BANNER, ["buy_2024-11-21", "buy_2024-11-22"]),
        (BANNER, ["flow[a-b]", "x*y"]),
        (BANNER, ["north-east", "c++"]),
        ("", ["buy_2024-01-01", "buy_2024-01-02"]),
    ],
)
def test_gurobis_names_may_hold_operators(file_with, banner, names):
    problem = lo.read(file_with("a.lp", banner + plan(*names)))
    assert list(problem.variable_names) == names and problem.c.tolist() == [2, 3]


def test_a_word_that_may_be_a_name_or_terms_is_refused(file_with):
    with pytest.raises(lo.LargeoptError, match=r"line 2.*'north-east' could be one name or"):
        lo.read(file_with("a.lp", plan("north-east", "south")))


def test_terms_without_spaces_are_still_terms(file_with):
    problem = lo.read(file_with("a.lp", "Minimize\n x-y\nSubject To\n x-y>=1\n x+2y<=4\nEnd\n"))
    assert problem.A.toarray().tolist() == [[1, -1], [1, 2]]
