"""The power flow example, written with `lo.Model`, on each backend and against Ipopt."""

import time

import click
import numpy as np
from numba.core import event

import largeopt as lo
from bench.check import FEASIBILITY, OBJECTIVE
from bench.memory import cap_memory
from bench.sets import cases
from bench.worker import Worker
from docs.examples import acopf
from largeopt.backends.registry import BUILT_IN
from largeopt.cli.warmup import warm_up


def max_violation(case: tuple, volt: np.ndarray, angle: np.ndarray, power: np.ndarray) -> float:
    """Of the network's laws and limits, from complex voltages and not from the model's rows."""
    base, bus, gen, _, branch = case
    voltage, ends = volt * np.exp(1j * angle), acopf.bus_index(bus, branch[:, :2].T)
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.deg2rad(branch[:, 9]))
    inner = np.array([voltage[ends[0]] / tap, voltage[ends[1]]])
    impedance, charging = branch[:, 2] + 1j * branch[:, 3], branch[:, 4]
    current = (inner - inner[::-1]) / impedance + 0.5j * charging * inner
    flow = inner * current.conj()
    balance = -(bus[:, 2] + 1j * bus[:, 3] + (bus[:, 4] - 1j * bus[:, 5]) * volt**2) / base
    np.add.at(balance, acopf.bus_index(bus, gen[:, 0]), power)
    np.subtract.at(balance, ends.ravel(), flow.ravel())
    return max(abs(balance).max(), (abs(flow) * base / branch[:, 5] - 1).max())


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
@click.option("--repeats", default=3, show_default=True, help="The best of this many runs counts.")
def main(names: tuple[str, ...], repeats: int) -> None:
    cap_memory()
    warm_up()
    files = {case.name: case for case in cases("nlp-large")}
    click.echo(
        "case          solver   seconds  iterations  speed-up  evaluating  compiled  verdict"
    )
    for name in names or ("1354_pegase", "2869_pegase"):
        file, case = files[f"acopf-{name}.nl"], acopf.read_case(f"case{name}")
        ipopt = Worker("ipopt")
        peer = min((ipopt.answer(file, 300) for _ in range(repeats)), key=lambda a: a.seconds)
        click.echo(
            f"{name:14}{'ipopt':8}{peer.seconds:8.2f}{peer.iterations:12}{'':34}{peer.status}"
        )
        for backend in ["auto", *(key for key, known in BUILT_IN.items() if known.installed)]:
            seconds = np.inf
            with event.install_recorder("numba:compile") as compiled:
                for _ in range(repeats):
                    model, *variables = acopf.power_flow(*case)  # so that differentiation is timed
                    start = time.perf_counter()
                    result = lo.solve(model, backend=backend)
                    seconds = min(seconds, time.perf_counter() - start)
            volt, angle, pg, qg = map(result.value, variables[:4])
            right = abs(result.objective / file.objective - 1) <= OBJECTIVE
            right &= max_violation(case, volt, angle, pg + 1j * qg) <= FEASIBILITY
            verdict = (
                result.status if result.status != "optimal" else "solved" if right else "WRONG"
            )
            click.echo(
                f"{name:14}{backend:8}{seconds:8.2f}{result.iterations:12}"
                f"{peer.seconds / seconds:10.1f}"
                f"{result.timings['evaluate'] / result.timings['total']:12.0%}"
                f"{len(compiled.buffer) // 2:10}  {verdict}"
            )


if __name__ == "__main__":
    main()
