"""Names of variables and rows. Large problems have millions, so each is made when asked for."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@")


class LazyNames(Sequence[str]):
    """A sequence that makes each name on demand. A subclass defines `name` and `__len__`."""

    def name(self, index: int) -> str:
        """The name at an index that is in range and not negative."""
        raise NotImplementedError

    def __getitem__(self, index: int | slice) -> Any:
        chosen = range(len(self))[index]
        return [self.name(i) for i in chosen] if isinstance(chosen, range) else self.name(chosen)


class BlockNames(LazyNames):
    """Names such as `flow[2,7]`, for named arrays laid end to end."""

    def __init__(self, blocks: Iterable[tuple[str, tuple[int, ...]]]) -> None:
        self._blocks = list(blocks)
        self._starts = [0, *accumulate(prod(shape) for _, shape in self._blocks)]

    def __len__(self) -> int:
        return self._starts[-1]

    def name(self, index: int) -> str:
        block = bisect_right(self._starts, index) - 1
        stem, shape = self._blocks[block]
        subscripts = np.unravel_index(index - self._starts[block], shape)
        return f"{stem}[{','.join(map(str, subscripts))}]" if shape else stem


class NameRun(NamedTuple):
    """The names at some `indices`, each with a `prefix`."""

    prefix: str
    names: Sequence[str]
    indices: Sequence[int] | NDArray[np.integer]


class JoinedNames(LazyNames):
    """The names of several runs, laid end to end."""

    def __init__(self, runs: Iterable[NameRun]) -> None:
        self._runs = list(runs)
        self._starts = [0, *accumulate(len(run.indices) for run in self._runs)]

    def __len__(self) -> int:
        return self._starts[-1]

    def name(self, index: int) -> str:
        position = bisect_right(self._starts, index) - 1
        prefix, names, indices = self._runs[position]
        return prefix + names[indices[index - self._starts[position]]]


def cell(text: str) -> str:
    """A user's text for a CSV file. An apostrophe keeps it from being run as a formula."""
    prefix = "'" if text.lstrip().startswith(FORMULA_STARTS) else ""
    return prefix + printable(text)


def printable(name: str) -> str:
    """A user's name, with the control characters that a terminal would obey escaped."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in name)
