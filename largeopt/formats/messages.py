"""Errors that point to a line of a file."""

from largeopt.core.names import printable
from largeopt.formats.tuning import TUNING
from largeopt.runtime.errors import FormatError

SEVERAL_OBJECTIVES = "several objectives are not supported: weight them into one"


class LineError(FormatError):
    """A fault in a text file, which knows its `line` so that two readings can be compared."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


def line_error(file: str, line: int, cause: str) -> LineError:
    return LineError(f"{file}, line {line}: {cause}", line)


def quoted(word: str) -> str:
    """Quote a word of the file for a message, shortened and without control characters."""
    ellipsis = "..." if len(word) > TUNING.max_quoted_characters else ""
    return f"'{printable(word[: TUNING.max_quoted_characters])}{ellipsis}'"
