"""A two-stage power flow as one problem, and as blocks on MPI's ranks, each with one thread."""

import json
import time
from pathlib import Path
from statistics import median

import click
import numpy as np

import largeopt as lo
from bench.memory import SHARE, cap_memory
from bench.mpi_launch import launched
from docs.examples import two_stage


def megabytes(field: str) -> int:
    return int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0]) // 1024


def counting_communicator(totals: np.ndarray):
    """A copy of the world that adds to `totals` its exchanges, its other messages, and their bytes.

    The bytes are those that this rank gives to MPI. Only the start and the end send objects.
    """
    from mpi4py import MPI

    class Counting(MPI.Intracomm):
        def Dup(self):
            return Counting(super().Dup())

        def Allgather(self, own, records):
            totals[:] += (1, 0, own.nbytes)
            super().Allgather(own, records)

        def Bcast(self, values):
            totals[:] += (0, 1, values.nbytes)
            super().Bcast(values)

        def Reduce(self, values, total, operation):
            totals[:] += (0, 1, values.nbytes)
            super().Reduce(values, total, operation)

    return Counting(MPI.COMM_WORLD)


def measure(case: str, count: int, whole: bool) -> None:
    """Solve on this rank. The root prints the figures of all. The time includes the building."""
    totals, seen = np.zeros(3), []
    comm = counting_communicator(totals)
    cap_memory(SHARE / comm.size)

    def solved(count: int) -> lo.Result:
        if whole:
            return lo.solve(two_stage.scenarios(case, range(count)), threads=1)
        options = {"threads": 1, "comm": comm, "callback": lambda _: seen.append(totals.copy())}
        return lo.solve(two_stage.program(case, count), **options)

    solved(comm.size)  # This loads the kernels.
    seen.clear()
    comm.Barrier()
    at_start, start = megabytes("VmRSS"), time.perf_counter()
    result = solved(count)
    seconds = time.perf_counter() - start
    steps = np.diff(seen, axis=0) if seen else np.zeros((1, 3))
    by_rank = comm.gather((megabytes("VmHWM") - at_start, steps.max(axis=0)[2]))
    if by_rank:
        figures = {
            "result": repr(result),
            "seconds": round(seconds, 1),
            "phases": {name: round(spent, 1) for name, spent in result.timings.items()},
            "MB beyond start-up": max(memory for memory, _ in by_rank),
            "exchanges, messages and bytes of an iteration": [median(each) for each in steps.T],
            "most bytes": max(sent for _, sent in by_rank),
        }
        click.echo(json.dumps(figures))


@click.command(help=__doc__)
@click.option("--case", default="case300_ieee", show_default=True)
@click.option("--count", default=420, show_default=True, help="Scenarios.")
@click.option("--ranks", multiple=True, default=[0, 1, 2, 8], help="0 solves it as one problem.")
@click.option("--inside", is_flag=True, hidden=True)
def main(case: str, count: int, ranks: tuple[int, ...], inside: bool) -> None:
    if inside:
        measure(case, count, whole=not ranks[0])
        return
    for number in ranks:
        click.echo(f"{number} ranks: ", nl=False)
        options = ("--case", case, "--count", count, "--ranks", number, "--inside")
        launched(max(1, number), "-m", "mpi4py", "-m", "bench.two_stage", *options).wait()


if __name__ == "__main__":
    main()
