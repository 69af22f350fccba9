"""A two-stage power flow as one problem, and as blocks on one and on two Dask workers."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import click
import psutil

import largeopt as lo
from bench import scenarios
from bench.local_cluster import local_cluster
from largeopt.cli.warmup import warm_up


def peak(pid: int | str = "self") -> int:
    """In MB."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) // 1024


def _described(result: lo.Result, start: float) -> str:
    seconds = time.perf_counter() - start
    phases = ", ".join(f"{name} {spent:.0f}" for name, spent in result.timings.items())
    return f"{result.x.size:,} variables, {result!r}, {seconds:.1f} s ({phases}), {peak()} MB here"


def monolithic(case: str, count: int) -> str:
    warm_up()
    start = time.perf_counter()
    return _described(lo.solve(scenarios.scenarios(case, range(count)), threads=1), start)


def on_workers(case: str, count: int, workers: int) -> str:
    warm_up()
    program = lo.BlockProgram(partial(scenarios.scenario, case), count, scenarios.generators(case))
    with (
        tempfile.TemporaryDirectory() as folder,
        local_cluster(Path(folder), workers) as (client, processes),
    ):
        client.run(warm_up)
        start, sent = time.perf_counter(), psutil.net_io_counters(pernic=True)["lo"].bytes_sent
        result = lo.solve(program, client=client, threads=1)
        text = _described(result, start)
        sent = psutil.net_io_counters(pernic=True)["lo"].bytes_sent - sent
        peaks = [peak(process.pid) for process in processes]
    each = sent / 2**20 / result.iterations
    return f"{text}, {peaks} MB on the workers, {each:.0f} MB sent each iteration"


@click.command(help=__doc__)
@click.option("--case", default="case300_ieee", show_default=True)
@click.option("--count", default=420, show_default=True, help="Scenarios.")
@click.option("--workers", multiple=True, default=[0, 1, 2], help="0 solves it as one problem.")
def main(case: str, count: int, workers: tuple[int, ...]) -> None:
    for number in workers:
        run = partial(on_workers, workers=number) if number else monolithic
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            click.echo(f"{number} workers: {pool.submit(run, case, count).result()}")


if __name__ == "__main__":
    main()
