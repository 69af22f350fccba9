"""A file as people really save it reads like the clean one."""

import numpy as np
import pytest

import largeopt as lo
from tests.formats import test_lp, test_mps, test_nl

CLEAN = {".mps": test_mps.FULL, ".lp": test_lp.FULL, ".nl": test_nl.TEXT}
COMMENTS = {".mps": "* größe", ".lp": "\\ größe", ".nl": "# größe"}
WAYS = {
    "byte-order mark": lambda text, comment: text.encode("utf-8-sig"),
    "UTF-16": lambda text, comment: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text, comment: text.encode("utf-16-be"),
    "CRLF": lambda text, comment: text.replace("\n", "\r\n"),
    "CR": lambda text, comment: text.replace("\n", "\r"),
    "tabs": lambda text, comment: text.replace(" ", "\t"),
    "blank lines": lambda text, comment: "\n" + text.replace("\n", " \n\n"),
    "no final newline": lambda text, comment: text.rstrip(),
    "a DOS end of file": lambda text, comment: text + "\x1a",
    "Latin-1 comments": lambda text, comment: f"\n{text}".replace("\n", f"\n{comment}\n").encode(
        "latin-1"
    ),
}


def numbers(problem):
    x = np.linspace(0.6, 0.9, problem.shape[1])
    bounds = (problem.lower, problem.upper, problem.row_lower, problem.row_upper)
    return np.hstack([*problem.functions.values(x), *bounds, problem.maximize])


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("suffix", CLEAN)
def test_the_clean_files_problem(file_with, suffix, way):
    clean = numbers(lo.read(file_with(f"clean{suffix}", CLEAN[suffix])))
    for name in (f"a{suffix}", f"B{suffix.upper()}", "plain", f"c{suffix}.txt"):
        saved = file_with(name, WAYS[way](CLEAN[suffix], COMMENTS[suffix]))
        np.testing.assert_array_equal(numbers(lo.read(saved)), clean)


@pytest.mark.parametrize(
    ("typed", "pasted", "encoding"),
    [
        (" ", "\N{NO-BREAK SPACE}", "utf-8"),
        (" ", "\N{NO-BREAK SPACE}", "latin-1"),
        (" ", "\N{ZERO WIDTH SPACE}\N{THIN SPACE}", "utf-16"),
        ("-", "\N{MINUS SIGN}", "utf-8"),
    ],
)
@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_pasted_characters(file_with, suffix, typed, pasted, encoding):
    clean = lo.read(file_with(f"clean{suffix}", CLEAN[suffix]))
    saved = lo.read(file_with(f"a{suffix}", CLEAN[suffix].replace(typed, pasted).encode(encoding)))
    np.testing.assert_array_equal(numbers(saved), numbers(clean))


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_letter_that_shares_a_byte_with_the_no_break_space_stays(file_with, encoding):
    problem = lo.read(file_with("a.lp", "min voilà + y\nend".encode(encoding)))
    assert list(problem.variable_names) == ["voilà", "y"]
