import bz2
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import largeopt as lo
from bench.planted import planted
from largeopt.formats.tokens import NO_COMMENT, Tokens
from tests.support import assert_same_program

inf = np.inf
FULL = """* a comment
NAME full
OBJSENSE
    MAX
ROWS
 N profit
 L below
 G above
 E up
 E down
 N ignored
 L open
COLUMNS
 a profit 1.5D1 below 1
 a above 2 ignored 9
 M1 'MARKER' 'INTORG'
 b up 3
 c down 4
 M2 'MARKER' 'INTEND'
 d open -1
 e profit 1
 f profit 1
 g profit 1
 h profit 1
 i profit 1
RHS
 rhs profit -7 below 10
 rhs above 1 up 2
 rhs down 3
 other below 99
RANGES
 rng below -4 above 4
 rng up 5 down -5
BOUNDS
 UP bnd a -2
 LO bnd c 3
 FR bnd d
 MI bnd e
 FX bnd f 6
 BV bnd g
 LI bnd h -1
 UI bnd h 1e30
 UP bnd i 5
 PL bnd i
QUADOBJ
 a a -2
 a b 1
ENDATA
"""


def test_every_section_and_bound_type(file_with):
    problem = lo.read(file_with("a.mps", FULL))
    assert (problem.maximize, problem.offset) == (True, 7)
    assert list(problem.row_names) == ["below", "above", "up", "down", "open"]
    assert problem.c.tolist() == [15, 0, 0, 0, 1, 1, 1, 1, 1]
    assert problem.A.toarray()[:, :4].tolist() == [
        [1, 0, 0, 0],
        [2, 0, 0, 0],
        [0, 3, 0, 0],
        [0, 0, 4, 0],
        [0, 0, 0, -1],
    ]
    assert problem.row_lower.tolist() == [6, 1, 2, -2, -inf]
    assert problem.row_upper.tolist() == [10, 5, 7, 3, 0]
    assert problem.lower.tolist() == [-inf, 0, 3, -inf, -inf, 6, 0, -1, 0]
    assert problem.upper.tolist() == [-2, 1, inf, inf, inf, 6, 1, inf, inf]
    assert problem.integers.tolist() == [1, 2, 6, 7]
    assert problem.Q.toarray()[:2, :2].tolist() == [[-2, 1], [1, 0]]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.mps.gz", gzip.compress(FULL.encode())),
        ("a.qps.bz2", bz2.compress(FULL.encode())),
        ("a.MPS.xz", lzma.compress(FULL.encode())),
        ("no-extension", FULL),
        ("a.mps", FULL.encode("utf-8-sig")),
        ("a.mps", FULL.encode("utf-16")),
        ("a.mps", FULL.encode("utf-16-be")),
        ("a.mps", FULL.replace("\n", "\r\n")),
        ("a.mps", FULL.replace("\n", "\r")),
        ("a.mps", FULL.replace(" ", "\t").replace("\n", " \n\n").rstrip()),
        ("a.mps", FULL.replace("\n ", "\n")),
        ("a.mps", FULL.lower()),
        ("a.mps", FULL.replace("OBJSENSE\n   ", "OBJSENSE")),
        ("a.mps", FULL.replace(" bnd ", " ").replace(" rng ", " ")),
        ("a.mps", FULL.replace("QUADOBJ", "QMATRIX\n b a 1")),
        ("a.mps", FULL.replace("QUADOBJ", "QSECTION profit")),
        ("a.mps", FULL.replace("below", "größe").encode("latin-1")),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_other_spellings_read_the_same(file_with, name, content):
    assert_same_program(lo.read(file_with(name, content)), lo.read(file_with("clean.mps", FULL)))


def test_fixed_format_names_may_hold_spaces(file_with):
    text = """NAME          two words
ROWS
 N  the cost
 G  row 1
COLUMNS
    col A     the cost            2.   row 1               4.
RHS
              row 1               8.
BOUNDS
 UP my set    col A               5.
ENDATA
"""
    result = lo.solve(lo.read(file_with("a.mps", text)))
    assert (result.value("col A"), result.dual("row 1")) == pytest.approx((2, 0.5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA\n", "", "line 47: the file ends without ENDATA"),
        (" b up 3", " b up three", "line 17: 'three' is not a number"),
        (" b up 3", " b up nan", "line 17: 'nan' is not a number"),
        (" b up 3", " b up 3,5", "line 17: .* decimal point"),
        (" b up 3", " b up inf", "line 17: the coefficient 'inf'"),
        (" b up 3", " b upp 3", "line 17: row 'upp' is not declared"),
        (" b up 3", " b up", "line 17: a line of COLUMNS"),
        (" b up 3", " b up 3 up 4", "line 17: .* second entry in row 'up'"),
        (" d open", " a open", "line 20: column 'a' is declared again"),
        (" G above", " G below", "line 8: row 'below' is declared twice"),
        (" G above", " X above", "line 8: the row type"),
        (" FR bnd d", " FR bnd z", "line 37: column 'z' is not declared"),
        (" FR bnd d", " SC bnd d 4", "line 37: .* semi-continuous"),
        (" a b 1", " a b 1\n b a 1", "line 48: QUADOBJ holds one half"),
        ("QUADOBJ", "QMATRIX", "line 47: QMATRIX holds both halves"),
        ("ENDATA\n", "ENDATA\n b b 1\n", "line 49: a line of data comes after"),
        ("QUADOBJ", "SOS", "line 45: section SOS"),
        ("QUADOBJ", "CSECTION k 0.0 QUAD", "line 45: section CSECTION: cones"),
        (" G above", " N above 2 1 0 0", "line 8: several objectives"),
        ("QUADOBJ", "NOVELTY", "line 45: 'NOVELTY' is not a section"),
        ("MAX", "UP", "line 4: OBJSENSE must be"),
    ],
)
def test_a_fault_is_given_with_its_line(file_with, old, new, message):
    with pytest.raises(lo.LargeoptError, match=rf"a\.mps, {message}"):
        lo.read(file_with("a.mps", FULL.replace(old, new)))


@pytest.mark.parametrize("sense", ["Maximize", "Minimize"])
def test_pulp_gives_the_sense_in_a_comment(file_with, sense):
    text = f"*SENSE:{sense}\nNAME a\nROWS\n N gain\nCOLUMNS\n x gain 1\nENDATA\n"
    assert lo.read(file_with("a.mps", text)).maximize == (sense == "Maximize")


def test_files_that_cannot_be_opened(file_with, tmp_path):
    for path, message in (
        (tmp_path / "missing.mps", "No such file"),
        (file_with("cut.mps.gz", gzip.compress(FULL.encode())[:-30]), "truncated"),
        (file_with("empty.mps", ""), "empty"),
        (file_with("notes.txt", "dear reader"), "not an .mps"),
    ):
        with pytest.raises(lo.LargeoptError, match=f"{path.name}.*{message}"):
            lo.read(path)
    with pytest.raises(lo.LargeoptError, match="null character"):
        lo.read("a\0.mps")


@given(
    st.lists(st.floats(allow_nan=False), min_size=1),
    st.sampled_from(["{!r}", "{:.6g}", "{:.12E}", "{:+.25f}"]),
)
def test_numbers_are_rounded_as_python_rounds_them(numbers, style):
    words = [style.format(number) for number in numbers]
    tokens = Tokens.split("numbers", " ".join(words).encode(), NO_COMMENT, NO_COMMENT)
    assert tokens.numbers(np.arange(len(words))).tolist() == list(map(float, words))


@given(st.integers(0, 10**6), st.booleans())
def test_what_is_written_reads_back(tmp_path_factory, seed, quadratic):
    problem, path = planted(seed, quadratic=quadratic)[0], tmp_path_factory.mktemp("w") / "a.mps.gz"
    lo.write(problem, path)
    assert_same_program(lo.read(path), problem)


@pytest.mark.parametrize("seed", [None, *range(5)])
def test_highs_reads_what_is_written(file_with, tmp_path, seed):
    pytest.importorskip("highspy")
    from bench import oracle, sets

    problem = (
        lo.read(file_with("full.mps", FULL)) if seed is None else planted(seed, quadratic=True)[0]
    )
    lo.write(problem, tmp_path / "a.mps")
    assert_same_program(oracle.load(sets.Case(tmp_path / "a.mps", "", None, False)), problem)


def test_awkward_names_are_made_writable(tmp_path):
    model = lo.Model()
    model.minimize(sum(model.variables(lower=1, name=name) for name in ("a b", "a_b", "*c", "RHS")))
    lo.write(model, tmp_path / "a.mps")
    assert list(lo.read(tmp_path / "a.mps").variable_names) == ["a_b", "a_b_2", "_*c", "RHS_3"]


def test_a_dollar_starts_a_comment_unless_it_starts_a_name(file_with):
    text = """NAME
ROWS
 N cost $ the objective
 G $c
COLUMNS
 $z cost 1 $c 2 $ costs $1 or $c 3
 spare $c 0 $ empty column
RHS
 rhs $c 1
BOUNDS
 UP bound $z 5 $
ENDATA
"""
    problem = lo.read(file_with("a.mps", text))
    assert [*problem.variable_names, *problem.upper] == ["$z", "spare", 5, np.inf]
    assert lo.solve(problem).dual("$c") == pytest.approx(0.5)
    with pytest.raises(lo.LargeoptError, match=r"line 6: row '\$cc' is not declared"):
        lo.read(file_with("a.mps", text.replace("$c 2", "$cc 2")))
    plain = text.replace("$c", "c").replace("$z", "z").replace("$ empty", "$empty")
    assert lo.read(file_with("a.mps", plain)).shape == (1, 2)
