"""The ways to split an MPS file into words: in free or fixed format, and with `$` comments."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from largeopt.formats.name_table import NameTable
from largeopt.formats.tokens import CARRIAGE_RETURN, LINE_FEED, NO_COMMENT, Tokens

# In fixed format, names lie in these ranges of character positions, counted from zero.
FIXED_NAME_FIELDS = ((4, 12), (14, 22), (39, 47))
ROW_TYPES = (b"N", b"L", b"G", b"E")


def splittings(file: str, content: bytes) -> Iterator[Tokens]:
    """Yield the words under each reading that the file may need, with the likeliest first."""
    tokens = Tokens.split(file, content, line_comment=ord("*"), comment=NO_COMMENT)
    for free in (_without_dollar_comments(tokens) if b"$" in content else None, tokens):
        if free is not None:
            yield free
            if (fixed := _as_fixed_format(free)) is not None:
                yield fixed


def _without_dollar_comments(tokens: Tokens) -> Tokens | None:
    """Drop the comments that a `$` starts, or return None if there is none.

    A comment follows at least two words, and runs to the end of its line. A name may begin with
    `$` too, so a word that is declared as a row or a column starts none. In a file that has such
    names, only a `$` alone does, or a misspelt name would lose its entry.
    """
    first = tokens.first[:-1]
    words = np.flatnonzero(tokens.text[tokens.start] == ord("$"))
    lines = np.searchsorted(first, words, side="right") - 1
    position = words - first[lines]
    declares_row = (position == 1) & np.isin(tokens.keywords(first[lines], 2), ROW_TYPES)
    declared = NameTable(tokens, words[(position == 0) | declares_row])
    starts_comment = (position >= 2) & (declared.find(words) < 0)
    if len(declared):
        starts_comment &= tokens.end[words] - tokens.start[words] == 1
    if not starts_comment.any():
        return None
    # Each comment raises a count at its first word, and lowers it again where its line ends.
    changes = np.zeros(tokens.start.size + 1, np.int64)
    changes[words[starts_comment]] = 1
    np.subtract.at(changes, tokens.first[lines[starts_comment] + 1], 1)
    kept = np.cumsum(changes[:-1]) == 0
    first = np.append(0, np.cumsum(kept))[tokens.first]
    return replace(tokens, start=tokens.start[kept], end=tokens.end[kept], first=first)


def _as_fixed_format(tokens: Tokens) -> Tokens | None:
    """Make one word of each name field of fixed format, or return None if none holds a space."""
    is_break = (tokens.text == LINE_FEED) | (tokens.text == CARRIAGE_RETURN)
    breaks = np.append(-1, np.flatnonzero(is_break))
    line_start = breaks[np.searchsorted(breaks, tokens.start) - 1] + 1
    # A word is joined to the one before it if both lie in the same name field of the same line.
    joined = np.zeros(tokens.start.size, bool)
    for left, right in FIXED_NAME_FIELDS:
        inside = (tokens.start - line_start >= left) & (tokens.end - line_start <= right)
        joined[1:] |= inside[1:] & inside[:-1] & (line_start[1:] == line_start[:-1])
    if not joined.any():
        return None
    first = np.append(0, np.cumsum(~joined))[tokens.first]
    end = tokens.end[~np.append(joined[1:], False)]
    return replace(tokens, start=tokens.start[~joined], end=end, first=first)
