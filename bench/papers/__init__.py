"""The source papers' examples, run as their authors ran them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

import largeopt as lo


def started_at(problem: object, x: Sequence[float], y: Sequence[float]) -> lo.Result:
    """A warm start with these variables and row duals."""
    blank = lo.solve(problem, max_iter=0)
    return replace(blank, x=np.array(x, float), y=np.array(y, float), z=np.zeros(len(x)))


def visits(problem: object, method: object, **options: object) -> tuple[lo.Result, list]:
    """The result, and each iteration's entry of the history with its variables."""
    seen = []
    result = lo.solve(problem, method, callback=lambda e: seen.append((e, e.x)), **options)
    return result, seen


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def point(x: Iterable[float]) -> str:
    return f"({', '.join(f'{round(value, 5) + 0:g}' for value in x)})"
