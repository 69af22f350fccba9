"""The body of an .nl file, text or binary, as one stream of items.

An item is a number with or without a letter before it. So the text "J0 2" is the items ("J", 0) and
(none, 2). A letter that has no number, and the name of a suffix, each take up one item too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from largeopt.formats.nl_header import HEADER_LINES, Header
from largeopt.formats.tokens import NO_COMMENT, Tokens
from largeopt.runtime.errors import FormatError
from largeopt.runtime.jit import Bytes, Floats, Ints, codes, helper, kernel, wide

# These letters open a segment. They are NumPy integers, so that they all have one type in kernels.
ROW = wide(ord("C"))
OBJECTIVE = wide(ord("O"))
JACOBIAN = wide(ord("J"))
GRADIENT = wide(ord("G"))
DEFINED_VARIABLE = wide(ord("V"))
SUFFIX = wide(ord("S"))
VARIABLE_BOUNDS = wide(ord("b"))
ROW_BOUNDS = wide(ord("r"))
PRIMAL_START = wide(ord("x"))
DUAL_START = wide(ord("d"))
COLUMN_COUNTS = wide(ord("k"))
# These letters make up an expression. The last three are constants of different widths.
OPERATOR = wide(ord("o"))
VARIABLE = wide(ord("v"))
NUMBER = wide(ord("n"))
SHORT = wide(ord("s"))
LONG = wide(ord("l"))

# The operators min, max and sum are followed by the number of their operands.
SUM_OPERATOR = 54
LIST_OPERATORS = (11, 12, SUM_OPERATOR)
# Each line of a segment of bounds begins with its kind.
BOUND_KINDS = wide(6)
RANGE, UPPER_ONLY, LOWER_ONLY, FREE, EQUALITY, COMPLEMENTS = codes(BOUND_KINDS)
COMPLEMENT_KINDS = wide(4)
# This bit of a suffix's kind is set if its values are real numbers.
REAL_SUFFIX = 4
# The bits below it say whether it is of the variables, the rows, the objectives or the problem.
OF_VARIABLES, OF_ROWS, OF_OBJECTIVES = codes(3)
# The item of a suffix's name is 1 for this name, and 0 for any other.
SCALING_SUFFIX = "scaling_factor"

# These are the widths, in bytes, of the fields of a binary file. A digit is an ASCII character.
NO_FIELD, DIGIT, INT16, INT32, DOUBLE = (wide(width) for width in (0, 1, 2, 4, 8))
ASCII_ZERO = ord("0")
# These index `_Decoder.state`.
NEXT_BYTE, ITEM_COUNT, SWAPS_BYTES = codes(3)


@dataclass(frozen=True)
class Stream:
    """Each item's letter, or 0, and its number. `error(item, cause)` locates one in the file."""

    letters: Bytes
    numbers: Floats
    error: Callable[[int, str], FormatError]


def text_stream(file: str, content: bytes) -> Stream:
    """Make an item of each word after the header. Only a line's first word can have a letter."""
    tokens = Tokens.split(file, content, line_comment=NO_COMMENT, comment=ord("#"))
    header_words = int(tokens.first[HEADER_LINES])
    start, end = tokens.start[header_words:], tokens.end[header_words:]
    first_words = tokens.first[HEADER_LINES:-1]
    letters = np.zeros(start.size, np.uint8)
    leading = tokens.text[tokens.start[first_words]]
    letters[first_words - header_words] = np.where(leading >= ord("A"), leading, 0)

    start = start + (letters > 0)
    has_number = start < end
    suffix_names = np.flatnonzero(letters[:-2] == SUFFIX) + 2
    has_number[suffix_names] = False
    # Only the letters of bounds and the names of suffixes need no number. Others stay NaN without.
    numbers = np.where(np.isin(letters, (VARIABLE_BOUNDS, ROW_BOUNDS)), 0.0, np.nan)
    numbers[suffix_names] = [
        tokens.word(header_words + int(i)) == SCALING_SUFFIX for i in suffix_names
    ]
    numbers[has_number] = tokens.numbers_or_nan(start[has_number], end[has_number])
    tokens.refuse(header_words + np.arange(start.size), np.isnan(numbers), "{} is not understood")
    return Stream(letters, numbers, lambda item, cause: tokens.error(header_words + item, cause))


class _Decoder(NamedTuple):
    """A binary body, and the `numbers` and byte `offsets` of the items decoded from it so far.

    A field is copied to `scratch`, where it is aligned and in this machine's byte order.
    """

    body: Bytes
    state: Ints
    scratch: Bytes
    numbers: Floats
    offsets: Ints


def binary_stream(file: str, content: bytes, header: Header) -> Stream:
    """Decode a binary body into the items that its text form would give."""
    body = np.frombuffer(content, np.uint8, offset=header.size)
    letters = np.zeros(body.size + 1, np.uint8)
    numbers = np.empty(body.size + 1)
    offsets = np.empty(body.size + 1, np.int64)
    state = np.array([0, 0, header.is_big_endian], np.int64)
    decoder = _Decoder(body, state, np.zeros(DOUBLE, np.uint8), numbers, offsets)
    _decode(decoder, letters, header.rows, header.variables)
    count = int(state[ITEM_COUNT])

    def error(item: int, cause: str) -> FormatError:
        offset = offsets[item] if item < count else body.size
        return FormatError(f"{file}, byte {header.size + offset}: {cause}")

    if np.isnan(numbers[:count]).any():
        raise error(int(np.argmax(np.isnan(numbers[:count]))), "a number is NaN")
    for name in np.flatnonzero(letters[: max(0, count - 2)] == SUFFIX) + 2:
        start = offsets[name] + INT32  # The name follows its length.
        is_as_long = numbers[name] == len(SCALING_SUFFIX)
        numbers[name] = is_as_long and content.startswith(
            SCALING_SUFFIX.encode(), header.size + start
        )
    return Stream(letters[:count], numbers[:count], error)


@helper
def _read_field(decoder: _Decoder, width: int) -> int:
    """Append the next field as an item. If the body ends first, move past its end instead.

    An integer is also returned, clipped to the body's size so that it is safe to loop over.
    """
    body, state, scratch, numbers, offsets = decoder
    offset, count = state[NEXT_BYTE], state[ITEM_COUNT]
    if offset + width > body.size or count >= numbers.size:
        state[NEXT_BYTE] = body.size + 1
        return 0
    for k in range(width):
        scratch[k] = body[offset + (width - 1 - k if state[SWAPS_BYTES] else k)]
    value = 0.0
    if width == DOUBLE:
        value = scratch.view(np.float64)[0]
    elif width == INT32:
        value = scratch.view(np.int32)[0]
    elif width == INT16:
        value = scratch.view(np.int16)[0]
    elif width == DIGIT:
        value = float(scratch[0]) - ASCII_ZERO
    numbers[count] = value
    offsets[count] = offset
    state[NEXT_BYTE] = offset + width
    state[ITEM_COUNT] = count + 1
    return 0 if width == DOUBLE else int(min(max(value, 0.0), body.size))


@kernel
def _decode(decoder: _Decoder, letters: Bytes, m: int, n: int) -> None:
    """Read each letter and the fields that follow it.

    This stops at the end or at an unknown letter, and leaves it to the parser to report a fault.
    """
    body, state = decoder.body, decoder.state
    while state[NEXT_BYTE] < body.size:
        letter = letters[state[ITEM_COUNT]] = body[state[NEXT_BYTE]]
        state[NEXT_BYTE] += 1
        # Several segments end in a list of pairs, each an index and a value of this width.
        pairs = 0
        width = DOUBLE
        if letter in (NUMBER, SHORT):
            _read_field(decoder, DOUBLE if letter == NUMBER else INT16)
        elif letter in (OPERATOR, VARIABLE, LONG, ROW):
            _read_field(decoder, INT32)
            if letter == OPERATOR and decoder.numbers[state[ITEM_COUNT] - 1] in LIST_OPERATORS:
                _read_field(decoder, INT32)
        elif letter in (OBJECTIVE, JACOBIAN, GRADIENT, DEFINED_VARIABLE, SUFFIX):
            index_or_kind = _read_field(decoder, INT32)
            count_or_sense = _read_field(decoder, INT32)
            pairs = 0 if letter == OBJECTIVE else count_or_sense
            if letter == DEFINED_VARIABLE:
                _read_field(decoder, INT32)
            if letter == SUFFIX:
                name_length = _read_field(decoder, INT32)
                state[NEXT_BYTE] += name_length
                width = DOUBLE if index_or_kind & REAL_SUFFIX else INT32
        elif letter in (PRIMAL_START, DUAL_START):
            pairs = _read_field(decoder, INT32)
        elif letter == COLUMN_COUNTS:
            for _ in range(_read_field(decoder, INT32)):
                _read_field(decoder, INT32)
        elif letter in (VARIABLE_BOUNDS, ROW_BOUNDS):
            _read_field(decoder, NO_FIELD)
            for _ in range(n if letter == VARIABLE_BOUNDS else m):
                kind = _read_field(decoder, DIGIT)
                fields = 2 if kind in (RANGE, COMPLEMENTS) else 0 if kind == FREE else 1
                for _ in range(fields):
                    _read_field(decoder, INT32 if kind == COMPLEMENTS else DOUBLE)
        else:
            _read_field(decoder, NO_FIELD)
            return
        for _ in range(pairs):
            _read_field(decoder, INT32)
            _read_field(decoder, width)
