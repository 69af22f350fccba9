"""Time and peak memory of methods on the demo's control problem, each in a process of its own."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import click

import largeopt as lo
from largeopt.cli.demo import heating_problem
from largeopt.cli.warmup import warm_up


def measured(method: str, size: int) -> str:
    warm_up()
    start = time.perf_counter()
    result = lo.solve(heating_problem(size), method)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    each = seconds / max(1, result.iterations)
    return (
        f"{result.x.size:,} variables: {result!r}, {seconds:.1f} s, {each:.2f} each, {peak:.0f} MB"
    )


@click.command(help=__doc__)
@click.argument("methods", nargs=-1, required=True)
@click.option("--size", multiple=True, default=[100_000], help="The least number of variables.")
def main(methods: tuple[str, ...], size: tuple[int, ...]) -> None:
    for method in methods:
        for variables in size:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                click.echo(pool.submit(measured, method, variables).result())


if __name__ == "__main__":
    main()
