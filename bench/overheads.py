"""The time to read large files, and the memory of a large problem without a Hessian."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import scipy.sparse as sp

import largeopt as lo
from bench.memory import cap_memory
from bench.sets import PROBLEMS
from largeopt.cli.warmup import warm_up
from largeopt.comparing.trial import peak_memory


def best_of_three(action: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def read_with_highs(path: Path) -> None:
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS cannot read {path}")


def solve_without_hessian(n: int = 100_000) -> None:
    """A chain of beads pulled towards a curve, each pair of neighbours held within a circle."""
    target, links = 1 + np.sin(np.arange(n) / 50), np.arange(n - 1)

    def gradient(x: np.ndarray) -> np.ndarray:
        return np.sinh(x - target) - np.diff(np.diff(x), prepend=0, append=0)

    def jacobian(x: np.ndarray) -> sp.sparray:
        places = (np.r_[links, links], np.r_[links, links + 1])
        return sp.coo_array((2 * np.r_[x[:-1], x[1:]], places))

    problem = lo.NonlinearProgram(
        lambda x: np.cosh(x - target).sum() + (np.diff(x) ** 2).sum() / 2,
        np.full(n, 0.5),
        gradient=gradient,
        constraints=lambda x: x[:-1] ** 2 + x[1:] ** 2,
        jacobian=jacobian,
        row_upper=4.0,
        lower=0.1,
    )
    result = lo.solve(problem)
    peak = peak_memory() / 2**20
    click.echo(
        f"{n:,} variables by callbacks: {result!r}, {result.timings['total']:.1f} s, {peak:.0f} MB"
    )


@click.command(help=__doc__)
def main() -> None:
    cap_memory()
    warm_up()
    path = PROBLEMS / "lp-large" / "dispatch-9241x8.mps.gz"
    ours, theirs = (
        best_of_three(lambda: lo.read(path)),
        best_of_three(lambda: read_with_highs(path)),
    )
    click.echo(f"{path.name}: read in {ours:.2f} s, by HiGHS in {theirs:.2f} s")

    path = PROBLEMS / "nlp-large" / "acopf-9241_pegase.nl.gz"
    reading, problem = best_of_three(lambda: lo.read(path)), lo.read(path)
    solving = best_of_three(lambda: lo.solve(problem))
    click.echo(
        f"{path.name}: read and differentiated in {reading:.2f} s, solved in {solving:.2f} s"
    )

    code = "from bench.overheads import solve_without_hessian; solve_without_hessian()"
    subprocess.run([sys.executable, "-c", code], check=True)  # its own process, for its own peak


if __name__ == "__main__":
    main()
