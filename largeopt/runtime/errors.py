"""The errors raised for bad input."""

from collections.abc import Iterable
from difflib import get_close_matches


class LargeoptError(ValueError):
    """Bad input: the data of a problem, an option, or a file. It is a `ValueError`.

    The message names the argument, or the file and line. A solve that merely fails does not raise
    this, but returns a result whose `status` says so. An exception in one of your own functions
    reaches you unchanged.

    Examples
    --------
    >>> import largeopt as lo
    >>> try:
    ...     lo.LinearProgram([1.0, float("nan")])
    ... except lo.LargeoptError as error:
    ...     print(error)
    c[1] is NaN
    """


class ProblemError(LargeoptError):
    """The data of a problem or model make no sense."""


class NotNumbers(ProblemError, TypeError):
    """Data are not real numbers. SciPy raises a `TypeError` for that."""


class OptionError(LargeoptError):
    """An option is unknown, has a bad value, or does not suit the problem."""


class FormatError(LargeoptError):
    """A file cannot be read or written."""


class MissingPackage(ImportError):
    """An optional package is not installed. The message says which extra brings it."""


def missing_package(user: str, package: str, extra: str) -> ImportError:
    """The error for a feature, `user`, that cannot import `package`, which `extra` installs."""
    return MissingPackage(f"{user} needs {package}. To get it: pip install 'largeopt[{extra}]'")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one that is."""
    choices = list(known)
    nearest = get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    advice = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {kind} {name!r}.{advice} The choices are: {', '.join(choices)}."
