"""Random LPs and QPs with a planted optimum, ray or contradiction, on all methods and backends."""

from collections import Counter
from itertools import product
from pathlib import Path

import click
import numpy as np
import scipy.sparse as sp

import largeopt as lo
from bench.check import Answer, judge
from bench.oracle import QuadraticData
from bench.sets import Case
from largeopt.backends.registry import BUILT_IN
from largeopt.solve import METHODS

STATUSES = ("optimal", "optimal", "infeasible", "unbounded")
MOST_DIGITS = 3  # rows and columns are scaled by up to this power of ten, either way
MOST_ITERATIONS = 300


def planted(seed, m=8, n=12, quadratic=False, density=0.3):
    """An LP or QP with every kind of row and bound, built around a solution; and its objective."""
    random = np.random.default_rng(seed)
    A = random.integers(-3, 4, (m, n)) * (random.random((m, n)) < density)
    if m > 2:
        A[0] = -2 * A[1]
    x = random.integers(-3, 4, n).astype(float)

    def around(values):
        kind = random.integers(0, 7, values.size)
        gap, pull = random.integers(1, 4, (2, values.size)), random.integers(0, 3, values.size)
        low, high, inf = values - gap[0], values + gap[0], np.full(values.size, np.inf)
        lower = np.choose(kind, [values, values, -inf, values, low, low, -inf])
        upper = np.choose(kind, [values, inf, values, high, values, high, inf])
        return lower, upper, np.choose(kind, [pull - 1, pull, -pull, pull, -pull, 0, 0])

    row_lower, row_upper, y = around(A @ x)
    lower, upper, z = around(x)
    root = random.integers(-2, 3, (3, n)) * (random.random((3, n)) < density) * quadratic
    Q = root.T @ root
    c = A.T @ y + z - Q @ x
    bounds = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    return lo.QuadraticProgram(Q, c, A, offset=2.5, **bounds), x @ Q @ x / 2 + c @ x + 2.5


def drawn(seed: int) -> tuple[QuadraticData, Case]:
    """Half of them are badly scaled. All are degenerate: some active bounds have no dual."""
    random = np.random.default_rng(seed)
    status, (m, n) = random.choice(STATUSES), random.integers(2, 25, 2)
    p, objective = planted(seed, m, n, random.random() < 0.5, random.uniform(0.1, 0.6))
    A, Q, c = p.A.toarray(), p.Q.toarray(), p.c
    box, sides = np.array([p.lower, p.upper]), np.array([p.row_lower, p.row_upper])
    if status == "infeasible":  # two sums are at least 1 each, and at most 1.5 together
        a, b = random.integers(-3, 4, (2, n))
        A, sides = (
            np.vstack([A, a, b, a + b]),
            np.c_[sides, [[1, 1, -np.inf], [np.inf, np.inf, 1.5]]],
        )
    if status == "unbounded":  # two new columns cancel in every row, at a profit
        column = random.integers(-3, 4, m)
        A, Q, c = np.c_[A, column, -column], np.pad(Q, (0, 2)), np.r_[c, 1, -2]
        box = np.c_[box, [[0, 0], [np.inf, np.inf]]]
    digits = MOST_DIGITS * random.integers(2)
    rows, columns = (10.0 ** random.uniform(-digits, digits, size) for size in A.shape)
    sense = random.choice((-1, 1))
    data = QuadraticData(
        *(box / columns),
        *(sides * rows),
        sense < 0,
        sp.csc_array(sense * Q * np.outer(columns, columns)),
        sense * c * columns,
        sp.csc_array(A * np.outer(rows, columns)),
        sense * p.offset,
    )
    return data, Case(Path(f"{seed}.qps"), status, sense * objective, False)


def verdict(seed: int, method: str, backend: str) -> tuple[str, str]:
    data, case = drawn(seed)
    if method == "path-following" and data.Q.nnz:
        return "refused", ""
    problem = lo.QuadraticProgram(**vars(data))
    result = lo.solve(problem, method, backend, max_iter=MOST_ITERATIONS)
    return judge(case, data, Answer(result.status.value, 0, 0, result.x, result.y, result.z))


@click.command(help=__doc__)
@click.option("--runs", default=10_000, show_default=True)
@click.option("--first-seed", default=0)
@click.option("--methods", default=",".join(METHODS))
def main(runs: int, first_seed: int, methods: str) -> None:
    backends = [name for name, backend in BUILT_IN.items() if backend.installed]
    choices = list(product(methods.split(","), backends))
    counts = {method: Counter() for method, _ in choices}
    seed, done = first_seed, 0
    while done < runs:
        method, backend = choices[seed % len(choices)]
        found, reason = verdict(seed, method, backend)
        if found == "wrong":
            click.echo(f"WRONG: seed {seed}, {method} on {backend}: {reason}")
        counts[method][found] += 1
        seed, done = seed + 1, done + (found != "refused")
    for method, own in counts.items():
        click.echo(
            f"{method}: " + ", ".join(f"{own[k]} {k}" for k in ("solved", "unsolved", "wrong"))
        )


if __name__ == "__main__":
    main()
