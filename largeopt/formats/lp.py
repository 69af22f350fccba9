"""The reader of the CPLEX LP format, with quadratic objectives and rows.

This module finds the sections. `lp_parser` reads each one into an `LpData`.
"""

import re
from collections.abc import Iterator

from largeopt.core.problem import Problem
from largeopt.formats.lp_data import LpData
from largeopt.formats.lp_parser import SectionParser
from largeopt.formats.lp_words import END, Cursor, LpText
from largeopt.formats.messages import SEVERAL_OBJECTIVES

# Each kind of section has a pattern for the spellings of its keyword.
SECTIONS = {
    "minimize": r"minimi[sz]e|minimum|min",
    "maximize": r"maximi[sz]e|maximum|max",
    "rows": r"subject[ \t]+to|such[ \t]+that|s\.t\.|st\.?",
    "bounds": r"bounds?",
    "general": r"generals?(?![ \t]+constraints)|gen|integers?",
    "binary": r"binary|binaries|bin",
    "semi": r"semi-continuous|semis?",
    "sos": r"sos",
    "other": r"(?:general|lazy)[ \t]+constraints|user[ \t]+cuts|pwlobj|pwl",
    "end": r"end",
}
REFUSED = {
    "semi": "semi-continuous variables",
    "sos": "special ordered sets",
    "other": "its entries",
}
# A keyword starts a line. Followed by a colon, a relation or `free`, it is a name instead.
HEADER = re.compile(
    r"^[ \t]*(?:"
    + "|".join(f"(?P<{name}>{words})" for name, words in SECTIONS.items())
    + r")(?=\s|\Z)(?![ \t]*(?:[:<>=]|free\s))",
    re.IGNORECASE | re.MULTILINE,
)
OBJECTIVES = ("minimize", "maximize")
MULTIPLE = re.compile(r"[ \t]+multi-objectives?[ \t]*\n", re.IGNORECASE)


def read_lp(file: str, content: bytes) -> Problem:
    """Read an LP file in CPLEX's dialect or in Gurobi's."""
    data = LpData()
    for section, cursor in _sections(LpText(file, content)):
        parser = SectionParser(cursor, data)
        if section in OBJECTIVES:
            data.maximize = section == "maximize"
            parser.read_objective()
        while cursor.peek() != END:
            if section == "rows":
                parser.read_row()
            elif section == "bounds":
                parser.read_bound()
            else:
                parser.read_integer(binary=section == "binary")
    return data.problem()


def _sections(source: LpText) -> Iterator[tuple[str, Cursor]]:
    """Yield the kind and the words of each section before End. A refused one may be empty."""
    text = source.text
    headers = list(HEADER.finditer(text))
    if not headers or text[: headers[0].start()].strip() or headers[0].lastgroup not in OBJECTIVES:
        first_word = len(text) - len(text.lstrip())
        raise source.error_at(first_word, "an LP file starts with Minimize or Maximize")
    for header, following in zip(headers, [*headers[1:], None], strict=True):
        section = str(header.lastgroup)
        cursor = Cursor(source, header.end(), following.start() if following else len(text))
        if section == "end":
            if text[header.end() :].strip():
                raise cursor.error("there is more after End")
            return
        if following is None:
            break
        if section in REFUSED and cursor.peek() != END:
            cause = f"section {header[0].strip()}: {REFUSED[section]} are not supported"
            raise source.error_at(header.end(), cause)
        if section in OBJECTIVES and header is not headers[0]:
            raise source.error_at(header.end(), "there is a second objective")
        if section in OBJECTIVES and MULTIPLE.match(text, header.end()):
            raise source.error_at(header.end(), SEVERAL_OBJECTIVES)
        yield section, cursor
    raise source.error_at(len(text.rstrip()), "the file ends without End: is it truncated?")
