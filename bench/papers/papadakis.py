"""Papadakis and Papalambros's Tables 1 and 2: SQP with BFGS on two problems on a circle."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import largeopt as lo
from bench.papers import markdown, point
from largeopt.methods import SQP

THEIR_TOL = 1e-5  # on the step and on the row


class Example(NamedTuple):
    objective: Callable
    gradient: Callable
    centre: np.ndarray
    radius: float
    # For each start and multiple of the identity: iterations, the first of the unit steps,
    # evaluations of the functions, and of the gradients.
    printed: dict[tuple[tuple[float, float], int], tuple[int, int, int, int]]


MARATOS = Example(
    lambda x: x @ x,
    lambda x: 2 * x,
    np.array([-1.0, 0.0]),
    2.0,
    {
        ((0.985, 0.2), 1): (4, 1, 5, 4),
        ((0.985, 0.2), 2): (5, 1, 6, 5),
        ((1.002, 0.1), 1): (3, 1, 4, 3),
        ((1.002, 0.1), 2): (4, 1, 5, 4),
        ((0.99999, 0.2), 1): (4, 1, 5, 4),
        ((0.99999, 0.2), 2): (5, 1, 6, 5),
        ((0, 3**0.5), 1): (8, 4, 12, 8),
        ((0, 3**0.5), 2): (7, 3, 9, 7),
    },
)
POWELL = Example(
    lambda x: 10 * (x @ x - 1) - x[0],
    lambda x: 20 * x - [1, 0],
    np.zeros(2),
    1.0,
    {
        ((0.8, 0.6), 1): (6, 1, 7, 5),
        ((0.8, 0.6), 20): (8, 3, 10, 7),
        ((0.1, 0), 1): (7, 1, 8, 6),
        ((0.1, 0), 20): (7, 1, 8, 6),
        ((50, 50), 1): (13, 1, 14, 12),
        ((50, 50), 20): (14, 11, 15, 13),
    },
)


class Counts(NamedTuple):
    iterations: int
    unit_from: int
    values: int  # points at which the functions were evaluated
    gradients: int


def run(example: Example, start: tuple[float, float], first: int, merit: str) -> Counts:
    """Counted up to their test: the iteration whose step and row are both small is the last."""
    valued, differentiated, lengths, tallies = set(), set(), [], []

    def noting(places: set, function: Callable) -> Callable:
        return lambda x: (places.add(x.tobytes()), function(x))[1]

    def row(x: np.ndarray) -> float:
        return (x - example.centre) @ (x - example.centre) - example.radius**2

    problem = lo.NonlinearProgram(
        noting(valued, example.objective),
        start,
        gradient=noting(differentiated, example.gradient),
        constraints=row,
        jacobian=lambda x: 2 * (x - example.centre),
        row_lower=0,
        row_upper=0,
    )
    path = []

    def watch(entry: object) -> bool:
        path.append(entry.x)
        lengths.append(entry.step)
        tallies.append((len(valued), len(differentiated)))
        step = np.linalg.norm(path[-1] - path[-2]) / entry.step if entry.step else np.inf
        return max(step, abs(row(path[-1]))) <= THEIR_TOL

    method = SQP(merit=merit, correction=False, hessian="bfgs", hessian_start=first, scaling=False)
    lo.solve(problem, method, tol=1e-14, callback=watch)
    if not np.allclose(path[-1], [1, 0], atol=10 * THEIR_TOL):
        raise AssertionError(f"the run from {start} ends at {path[-1]}")
    short = [k for k, length in enumerate(lengths) if length < 1.0]
    return Counts(len(path) - 1, short[-1] + 1, tallies[-1][0], tallies[-2][1])


def table(example: Example) -> str:
    rows = []
    for (start, first), printed in example.printed.items():
        runs = (run(example, start, first, merit) for merit in ("essentially-quadratic", "l1"))
        cells = (", ".join(map(str, counts)) for counts in (printed, *runs))
        rows.append([point(start), f"{first} I" if first > 1 else "I", *cells])
    return markdown(["start", "first matrix", "printed", "ours", "ours with the l1 merit"], rows)
