"""Memory over many solves in one process, and how closely the time limit holds."""

import gc
import time
from statistics import median

import click
import psutil

import largeopt as lo
from bench.memory import cap_memory
from bench.planted import planted
from bench.sets import cases
from largeopt.backends.registry import BUILT_IN
from largeopt.cli.demo import heating_problem
from largeopt.cli.warmup import warm_up

LIMITS = [tenths / 10 for tenths in range(21)]


def memory_over(solves: int, backend: str) -> list[float]:
    """In MB, after each quarter of the solves. Each has a new LP, QP or model."""
    readings = []
    for count in range(1, solves + 1):
        kind = count % 3
        problem = planted(count, 40, 60, kind == 1)[0] if kind else heating_problem(200)
        lo.solve(problem, backend=backend)
        if count % (solves // 4) == 0:
            gc.collect()
            readings.append(round(psutil.Process().memory_info().rss / 2**20, 1))
    return readings


def overshoots(problem: lo.LinearProgram) -> str:
    late = []
    for limit in LIMITS:
        start = time.perf_counter()
        result = lo.solve(problem, time_limit=limit)
        if result.status == "time_limit":
            late.append(time.perf_counter() - start - limit)
    result = lo.solve(problem, max_iter=10)
    iteration = (result.history[-1].seconds - result.history[0].seconds) / result.iterations
    factorization = result.timings["factorize"] / (result.iterations + 1)
    return (
        f"late by {median(late):.2f} s in the median and {max(late):.2f} at most; "
        f"a factorization takes {factorization:.2f} and an iteration {iteration:.2f}"
    )


@click.command(help=__doc__)
@click.option("--solves", default=2000, show_default=True)
def main(solves: int) -> None:
    cap_memory()
    warm_up()
    for name in (name for name, backend in BUILT_IN.items() if backend.installed):
        click.echo(f"{name}: {memory_over(solves, name)} MB")
    for case in (c for c in cases("lp-large") + cases("nlp-large") if c.path.stat().st_size > 2e6):
        click.echo(f"{case.name}: {overshoots(lo.read(case.path))}")


if __name__ == "__main__":
    main()
