"""What a `Solver` saves when the data change: a power flow, and model predictive control."""

import time
from collections.abc import Callable

import click
import numpy as np

import largeopt as lo
from bench.memory import cap_memory
from bench.mpc import MASSES, controller, moved
from docs.examples import acopf
from largeopt.cli.warmup import warm_up

STEPS = 50


def timed(solve: Callable[[], lo.Result]) -> tuple[float, lo.Result]:
    start = time.perf_counter()
    result = solve()
    if result.status != "optimal":
        raise RuntimeError(str(result))
    return time.perf_counter() - start, result


def power_flow(case: str) -> None:
    model, *_, loads = acopf.power_flow(*acopf.read_case(case), changing_loads=True)
    solver, usual = lo.Solver(model), loads.value.copy()
    first, start = timed(solver.solve)
    click.echo(f"{case}: first solve {first:.2f} s, {start.iterations} iterations")
    each = np.random.default_rng(0).choice((0.99, 1.01), usual.shape[1])
    for change, factors in (("all up", 1.01), ("all down", 0.99), ("each up or down", each)):
        loads.value = usual * factors
        seconds, result = timed(lambda: solver.solve(warm_start=start))
        share = f"{seconds / first:.2f} of the first"
        click.echo(
            f"  loads {change} by 1%: {seconds:.2f} s, {result.iterations} iterations, {share}"
        )


def control_loop(stiffening: float) -> None:
    state = np.random.default_rng(0).uniform(-1, 1, (2, MASSES))
    model, now, forces = controller(state, stiffening)
    solver, totals = lo.Solver(model), np.zeros((3, 2))
    for _ in range(STEPS):
        now.value = state
        runs = [
            timed(solver.solve),
            timed(lambda: lo.solve(model)),
            timed(lambda state=state: lo.solve(controller(state, stiffening)[0])),
        ]
        np.testing.assert_allclose(runs[0][1].objective, runs[2][1].objective, rtol=1e-6, atol=1e-6)
        totals += [(seconds, result.iterations) for seconds, result in runs]
        state = moved(state, runs[0][1].value(forces)[0], stiffening)
    click.echo(f"{'nonlinear' if stiffening else 'linear'} control, {STEPS} steps:")
    for way, (seconds, iterations) in zip(("Solver", "lo.solve", "new model"), totals, strict=True):
        ratio = seconds / totals[0, 0]
        click.echo(f"  {way}: {seconds:.3f} s, {iterations:.0f} iterations, {ratio:.1f} times")


@click.command(help=__doc__)
@click.option("--case", default="case2869_pegase", show_default=True)
def main(case: str) -> None:
    cap_memory()
    warm_up()
    power_flow(case)
    for stiffening in (0.0, 0.5):
        control_loop(stiffening)


if __name__ == "__main__":
    main()
