"""The layout of an MPS file: which lines belong to which section."""

from dataclasses import dataclass

import numpy as np

from largeopt.formats.messages import quoted
from largeopt.formats.name_table import NameTable
from largeopt.formats.tokens import CARRIAGE_RETURN, LINE_FEED, Tokens
from largeopt.runtime.jit import Floats, Ints, Mask

# These name a row, so they may come once for each.
OF_A_ROW = ("QSECTION", "QCMATRIX")
QUADRATIC = ("QUADOBJ", "QMATRIX", *OF_A_ROW)
# These come before ROWS, and may have their argument on the line of their keyword.
PREAMBLE = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME")
SUPPORTED = (*PREAMBLE, "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *QUADRATIC, "ENDATA")
REFUSED = {
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
KEYWORDS = np.array([*SUPPORTED, *REFUSED], "S")


@dataclass(frozen=True)
class Section:
    """Where a section lies among the file's words.

    `header` is the word of its keyword, and `arguments` more words follow on that line. Its data
    line k begins at word `first[k]`, and has `count[k]` words.
    """

    header: int
    arguments: int
    first: Ints
    count: Ints


ABSENT_SECTION = Section(0, 0, np.zeros(0, np.int64), np.zeros(0, np.int64))


class MpsFile:
    """The words and sections of a file, with the checks that the readers of all sections share."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        found = _find_sections(tokens)
        self.sections = dict(found)
        self.quadratic_sections = [(name, each) for name, each in found if name in QUADRATIC]

    def section(self, name: str, word_counts: tuple[int, ...], layout: str) -> Section:
        """Return a section, whose lines must have one of `word_counts`, as `layout` describes."""
        section = self.sections.get(name, ABSENT_SECTION)
        self.require_layout(name, section, word_counts, layout)
        return section

    def require_layout(
        self, name: str, section: Section, word_counts: tuple[int, ...], layout: str
    ) -> None:
        cause = f"a line of {name} must hold {layout}"
        self.tokens.refuse(section.first, ~np.isin(section.count, word_counts), cause)

    def argument(self, *spellings: str) -> int | None:
        """Return the one word of a section, on its header's line or the next, if it is present."""
        for name in spellings:
            if section := self.sections.get(name):
                if section.arguments + section.count.sum() != 1:
                    raise self.tokens.error(section.header, f"{name} must be followed by one word")
                return section.header + 1
        return None

    def indices(self, table: NameTable, words: Ints, kind: str) -> Ints:
        """Look up names of one `kind`, "row" or "column", which must all be declared."""
        found = table.find(words)
        self.tokens.refuse(words, found < 0, f"{kind} {{}} is not declared in {kind.upper()}S")
        return found

    def coefficients(self, words: Ints) -> Floats:
        """Return the values of words, which must be finite."""
        values = self.tokens.numbers(words)
        self.tokens.refuse(words, np.isinf(values), "the coefficient {} is not finite")
        return values


def is_repeat(keys: Ints) -> Mask:
    """Mark each key that equals an earlier one."""
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(keys.size, bool)
    repeated[order[1:]] = keys[order[1:]] == keys[order[:-1]]
    return repeated


class _Lines:
    """The lines that have words, and those among them that may be the header of a section.

    `first` and `count` are as in `Section`, and a line is `at_margin` if it is not indented. The
    lines `candidates` begin with the `keywords`, and are at the margin or have at most two words.
    """

    def __init__(self, tokens: Tokens) -> None:
        self.first = tokens.first[:-1]
        self.count = np.diff(tokens.first)
        begin = tokens.start[self.first]
        follows_break = np.isin(tokens.text[begin - 1], (LINE_FEED, CARRIAGE_RETURN))
        self.at_margin = (begin == 0) | follows_break
        lines = np.flatnonzero(self.at_margin | (self.count <= 2))
        words = tokens.keywords(self.first[lines], KEYWORDS.itemsize + 1)
        is_keyword = np.isin(words, KEYWORDS)
        self.candidates = lines[is_keyword]
        self.keywords = words[is_keyword]


def _find_sections(tokens: Tokens) -> list[tuple[str, Section]]:
    """Divide the file into sections by keyword, and check that it is complete."""
    lines = _Lines(tokens)
    first, count = lines.first, lines.count
    keywords = _header_lines(tokens, lines)
    starts = list(keywords)
    headers = {keyword: line for line, keyword in keywords.items()}
    if first.size and starts[:1] != [0]:
        raise tokens.error(0, f"expected NAME or ROWS, not {quoted(tokens.word(0))}")
    if "ENDATA" not in headers:
        raise tokens.error(tokens.start.size, "the file ends without ENDATA: is it truncated?")
    for needed in ("ROWS", "COLUMNS"):
        if needed not in headers:
            raise tokens.error(first[headers["ENDATA"]], f"there is no {needed} section")
    _refuse_data_after(tokens, lines, headers["ENDATA"])

    sections = []
    for (line, keyword), stop in zip(keywords.items(), starts[1:], strict=False):
        body = slice(line + 1, stop)
        if keyword not in PREAMBLE:
            looks_like_header = lines.at_margin[body] & (count[body] == 1)
            tokens.refuse(first[body], looks_like_header, "{} is not a section that is supported")
        sections.append((keyword, Section(first[line], count[line] - 1, first[body], count[body])))
    return sections


def _header_lines(tokens: Tokens, lines: _Lines) -> dict[int, str]:
    """Return the keyword of each line that is a section's header, up to ENDATA.

    A row or column may be named like a section. So a keyword is a header only if it is alone on
    its line, or if that section takes an argument and may begin there.
    """
    headers: dict[int, str] = {}
    seen: set[str] = set()
    for line, keyword in zip(lines.candidates, lines.keywords.astype(str).tolist(), strict=True):
        in_preamble = "ROWS" not in seen and keyword in PREAMBLE
        with_argument = lines.at_margin[line] and (keyword in REFUSED or keyword in OF_A_ROW)
        if not (lines.count[line] == 1 or in_preamble or with_argument):
            continue
        if keyword in REFUSED:
            cause = f"section {keyword}: {REFUSED[keyword]} are not supported"
            raise tokens.error(lines.first[line], cause)
        if keyword in seen and keyword not in OF_A_ROW:
            raise tokens.error(lines.first[line], f"section {keyword} appears twice")
        headers[line] = keyword
        seen.add(keyword)
        if keyword == "ENDATA":
            break
    return headers


def _refuse_data_after(tokens: Tokens, lines: _Lines, endata: int) -> None:
    """Allow remarks after the line `endata`, but no section or data, which would be lost."""
    candidates = lines.candidates
    is_header = (lines.keywords != b"ENDATA") & (lines.count[candidates] == 1)
    is_late = is_header & (candidates > endata)
    tokens.refuse(lines.first[candidates], is_late, "section {} comes after ENDATA")

    # A line of data is indented, has at least three words, and ends in a number.
    later = np.arange(endata + 1, lines.first.size)
    later = later[~lines.at_margin[later] & (lines.count[later] >= 3)]
    last_words = lines.first[later] + lines.count[later] - 1
    is_data = ~np.isnan(tokens.numbers_or_nan(tokens.start[last_words], tokens.end[last_words]))
    tokens.refuse(lines.first[later], is_data, "a line of data comes after ENDATA")
