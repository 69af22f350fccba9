"""The header of an .nl file: ten lines of counts, which are text in a binary file too."""

import re
from dataclasses import dataclass

import numpy as np

from largeopt.formats.messages import line_error
from largeopt.runtime.jit import Ints

HEADER_LINES = 10
LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\n|\r)")
# Each line must hold at least this many counts. Any further ones that it omits are zero.
MIN_COUNTS = (0, 3, 2, 2, 2, 2, 0, 2, 0, 0)
MAX_COUNTS = 6
MAX_DIGITS = 18  # A longer count might not fit in 64 bits.
BIG_ENDIAN = 2


@dataclass(frozen=True)
class Header:
    """The counts on each of the header's `lines`, and its `size` in bytes."""

    lines: list[list[int]]
    is_binary: bool
    size: int

    @property
    def variables(self) -> int:
        return self.lines[1][0]

    @property
    def rows(self) -> int:
        return self.lines[1][1]

    @property
    def objectives(self) -> int:
        return self.lines[1][2]

    @property
    def is_big_endian(self) -> bool:
        return self.lines[5][2] == BIG_ENDIAN

    @property
    def wants_suffixes(self) -> bool:
        """Whether the file's writer asks for suffixes in the solution."""
        return bool(self.lines[5][3] & 1)

    @property
    def jacobian_entries(self) -> int:
        return self.lines[7][0]

    @property
    def gradient_entries(self) -> int:
        return self.lines[7][1]

    @property
    def defined_variables(self) -> int:
        """The number of common subexpressions, which are numbered on from the variables."""
        return sum(self.lines[9])

    def integers(self) -> Ints:
        """Return the integer variables, which come last in each of the format's four blocks.

        The blocks hold the variables that are nonlinear in both rows and objectives, in rows only,
        in objectives only, and in neither.
        """
        in_rows, in_objectives, in_both = self.lines[4][:3]
        linear_binary, linear_integer, *nonlinear_integer = self.lines[6][:5]
        ends = (in_both, in_rows, max(in_rows, in_objectives), self.variables)
        sizes = (*nonlinear_integer, linear_binary + linear_integer)
        blocks = [np.arange(end - size, end) for end, size in zip(ends, sizes, strict=True)]
        return np.concatenate(blocks).clip(0, self.variables - 1)


def read_header(file: str, content: bytes) -> Header:
    """Read the header, and refuse one that is damaged or declares what is not supported."""
    lines: list[list[int]] = []
    offset = line_number = 0
    while len(lines) < HEADER_LINES:
        line_number += 1
        if not (match := LINE.match(content, offset)):
            raise line_error(file, line_number, "the file ends in its header: is it truncated?")
        offset = match.end()
        words = match[1].partition(b"#")[0].split()
        if not words:
            continue
        if not lines:
            if words[0][:1] not in (b"g", b"b"):
                cause = "an .nl file starts with g (text) or b (binary)"
                raise line_error(file, line_number, cause)
            is_binary = words[0][:1] == b"b"
            words = []  # The rest of the first line holds options, and no counts.
        are_counts = all(word.isdigit() and len(word) <= MAX_DIGITS for word in words)
        if not are_counts or len(words) < MIN_COUNTS[len(lines)]:
            raise line_error(file, line_number, "this header line must hold counts")
        lines.append([int(word) for word in words] + [0] * MAX_COUNTS)
    header = Header(lines, is_binary, offset)
    _refuse_excess(file, header, len(content))
    _refuse_extensions(file, header)
    return header


def _refuse_excess(file: str, header: Header, file_size: int) -> None:
    """Check the counts that arrays are allocated from. Each counted thing takes at least a byte."""
    sizes = [header.variables, header.rows, header.objectives, header.defined_variables]
    if max(sizes + header.lines[4] + header.lines[6]) > file_size:
        cause = "the header promises more than the file can hold: is it truncated?"
        raise line_error(file, 2, cause)


def _refuse_extensions(file: str, header: Header) -> None:
    for line_number, count, feature in (
        (2, header.lines[1][5], "logical constraints"),
        (6, header.lines[5][1], "imported functions"),
    ):
        if count:
            raise line_error(file, line_number, f"{feature} are not supported")
