import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import largeopt as lo
from largeopt.formats.nl import read_nl
from tests.support import assert_derivatives


def header(n=2, m=0, objectives=1, entries="0 0", defined=0, kind="g", arithmetic=1):
    lines = [f"{kind}3 1 1 0", f"{n} {m} {objectives} 0 0", "0 1", "0 0", "0 0 0"]
    lines += [f"0 0 {arithmetic} 1", "0 0 0 0 0", entries, "0 0", f"{defined} 0 0 0 0"]
    return "".join(f" {line}\t# comment\n" for line in lines).lstrip()


def objective_of(expression):
    return read_nl(
        "a.nl", (header() + "O0 0\n" + "\n".join(expression.split()) + "\nb\n3\n3\n").encode()
    )


SEGMENTS = [
    ("S", 4, 1, "scale"), (None, 0, 2.0),
    ("S", 4, 1, "scaling_factor"), (None, 1, 0.5),
    ("S", 1, 1, "scaling_factor"), (None, 0, 8),
    ("V", 2, 1, 0), (None, 0, 3.0), ("o", 5), ("v", 1), ("n", 2.0),
    ("C", 0), ("o", 54), (None, 3), ("v", 2), ("s", 1), ("l", -1),
    ("O", 0, 1), ("o", 43), ("v", 2),
    ("d", 1), (None, 0, 0.25),
    ("x", 1), (None, 1, 1.5),
    ("r",), ("1", 7.0),
    ("b",), ("0", 0.0, 1.0), ("2", 0.5),
    ("k", 1), (None, 1),
    ("J", 0, 2), (None, 0, 0.0), (None, 1, 0.0),
    ("G", 0, 1), (None, 0, 1.0),
]  # fmt: skip
SIZES = {"m": 1, "entries": "2 1", "defined": 1}
TEXT = header(**SIZES) + "".join(
    (key or "") + " " * (key or "").isdigit() + " ".join(map(str, fields)) + "\n"
    for key, *fields in SEGMENTS
)


def binary(order):
    def packed(key, field):
        if isinstance(field, str):
            return struct.pack(order + "i", len(field)) + field.encode()
        return struct.pack(
            order + ("d" if isinstance(field, float) else "h" if key == "s" else "i"), field
        )

    body = b"".join(
        (key or "").encode() + b"".join(packed(key, f) for f in fields) for key, *fields in SEGMENTS
    )
    return header(**SIZES, kind="b", arithmetic=1 + (order == ">")).encode() + body


@pytest.mark.parametrize(
    "content", [TEXT, TEXT.replace("\n", "\r\n"), binary("<"), binary(">")], ids=range(4)
)
def test_every_segment(file_with, content):
    """Maximize log(t) + a with t = 3a + b^2 <= 7."""
    file_with("a.col", "a\nb\n")
    file_with("a.row", "cap\ngain\n")
    problem = lo.read(file_with("a.nl", content))
    assert (problem.x0.tolist(), problem.y0.tolist(), problem.maximize) == ([0, 1.5], [0.25], True)
    np.testing.assert_array_equal(problem.scaling_factors, [np.nan, 0.5, 8, np.nan])
    result = lo.solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(math.log(7) + 1)
    assert (result.value("a"), result.value("b"), result.dual("cap")) == pytest.approx(
        (1, 2, 1 / 7), abs=1e-6
    )


OPERATORS = {
    **{
        "o0 v0 v1": lambda a, b: a + b,
        "o1 v0 v1": lambda a, b: a - b,
        "o2 v0 v1": lambda a, b: a * b,
    },
    **{"o3 v0 v1": lambda a, b: a / b, "o5 v0 v1": math.pow, "o48 v0 v1": math.atan2},
    "o4 o16 o0 v1 n9 n4": lambda a, b: math.fmod(-b - 9, 4),
    "o55 o16 o0 v1 n9 n4": lambda a, b: math.trunc((-b - 9) / 4),
    "o0 o6 v1 v0 o6 v0 v1": lambda a, b: b - a,
    "o11 3 v1 v0 n5": min,
    "o12 3 n-1 v1 v0": max,
    "o54 3 v0 v1 v0": lambda a, b: 2 * a + b,
    "o2 v0 o13 v1": lambda a, b: a * math.floor(b),
    "o2 v0 o14 v1": lambda a, b: a * math.ceil(b),
    "o15 o1 v0 v1": lambda a, b: abs(a - b),
    "o0 o79 v0 o79 o16 v1": lambda a, b: 1 / (1 + math.exp(-a)) + 1 / (1 + math.exp(b)),
    "o0 o79 o2 n-1e4 v0 o79 o2 n1e4 v1": lambda a, b: 1.0,
    "o0 o80 o16 v0 v1 o80 v1 n2": lambda a, b: b**2 - a**b,
    "o52 v1": lambda a, b: math.acosh(b),
    "o35 o22 v0 v1 o44 v0 o43 n-1": lambda a, b: math.exp(a),
    "o35 o21 o23 v0 v1 o28 v0 v1 v0 v1": lambda a, b: b,
    "o35 o20 o24 v0 v1 o29 v1 v0 v0 v1": lambda a, b: a,
    "o35 o34 o30 v0 v1 v0 v1": lambda a, b: b,
}
FROM_37 = ["tanh", "tan", "sqrt", "sinh", "sin", "log10", "log", "exp", "cosh", "cos", "atanh"]
for _code, _name in enumerate(FROM_37, 37):
    OPERATORS[f"o{_code} v0"] = lambda a, b, name=_name: getattr(math, name)(a)
for _code, _name in ((49, "atan"), (50, "asinh"), (51, "asin"), (53, "acos")):
    OPERATORS[f"o{_code} v0"] = lambda a, b, name=_name: getattr(math, name)(a)


@pytest.mark.parametrize("expression", OPERATORS)
@given(a=st.floats(0.2, 0.8), b=st.floats(1.2, 1.8))
def test_every_operator(expression, a, b):
    functions = objective_of(f"o41 {expression}").functions
    assert functions.values(np.array([a, b]))[0] == pytest.approx(
        math.sin(OPERATORS[expression](a, b)), abs=1e-13
    )
    assert_derivatives(functions, np.array([a, b]))


def test_defined_variables_are_not_expanded():
    chain = "".join(f"V{k + 1} 0 0\no2\nn0.5\no0\nv{k}\no41\nv{k}\n" for k in range(300))
    problem = read_nl("a.nl", (header(n=1, defined=300) + chain + "O0 0\nv300\nb\n3\n").encode())
    value = 1.0
    for _ in range(300):
        value = (value + math.sin(value)) / 2
    assert problem.functions.values(np.ones(1))[0] == pytest.approx(value)
    assert_derivatives(problem.functions, np.ones(1))


def test_no_objective(file_with):
    text = header(n=1, m=1, objectives=0) + "C0\no44\nv0\nr\n4 2\nb\n3\n"
    result = lo.solve(lo.read(file_with("a.nl", text)))
    assert (result.status, result.objective, result.x[0]) == (
        "optimal",
        0,
        pytest.approx(math.log(2)),
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("o43", "o64", "line 29: the operator a piecewise linear term is not supported"),
        ("o43", "o99", "line 29: the operator o99"),
        ("o43\nv2", "o43\nv3", "line 30: an index or a count is out of range"),
        ("v1\nn2.0", "v2\nn2.0", "line 20: an index"),
        ("n2.0", "n2,0", "line 21: 'n2,0' is not understood"),
        ("1 7.0", "5 1 3", "line 36: an index"),
        ("2 0.5\nk", "5 1 1\nk", "line 39: an index"),
        (" 0 0 1 1", " 0 2 1 1", "line 6: imported functions"),
        (" 2 1 1 0 0", " 2 1 1 0 0 1", "line 2: logical constraints"),
        (" 2 1 1 0 0", " 2000000000000 1 1 0 0", "line 2: the header promises more"),
    ],
)
def test_a_fault_is_given_with_its_line(file_with, old, new, message):
    with pytest.raises(lo.LargeoptError, match=rf"a\.nl, {message}"):
        lo.read(file_with("a.nl", TEXT.replace(old, new)))


@pytest.mark.parametrize("content", [TEXT.encode(), binary("<")], ids=["text", "binary"])
def test_every_truncation_is_noticed(content):
    for length in range(1, len(content) - 4):
        with pytest.raises(lo.LargeoptError):
            read_nl("a.nl", content[:length])


def test_empty_files_of_names_count_as_absent(file_with):
    file_with("a.col", ""), file_with("a.row", "")
    assert [*lo.read(file_with("a.nl", TEXT)).variable_names] == ["x[0]", "x[1]"]
