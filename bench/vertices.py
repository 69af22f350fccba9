"""Time crossover, the simplex method and re-solves beside HiGHS, which also judges each basis."""

import time
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any, TypeVar

import click
import numpy as np

import largeopt as lo
from bench import oracle
from bench.memory import cap_memory
from bench.peers import loaded_highs
from bench.sets import Case, cases
from bench.side_by_side import is_named
from largeopt.cli.warmup import warm_up

Value = TypeVar("Value")
only_option = click.option("--only", default="*", help="Comma-separated patterns of file names.")
limit_option = click.option("--time-limit", "limit", default=60.0, show_default=True)


def timed(call: Callable[[], Value]) -> tuple[float, Value]:
    start = time.perf_counter()
    value = call()
    return time.perf_counter() - start, value


def linear_data(case: Case) -> oracle.QuadraticData:
    data = oracle.load(case)
    assert isinstance(data, oracle.QuadraticData)
    return data


def is_optimal(highs: Any) -> bool:
    return bool(highs.modelStatusToString(highs.getModelStatus()) == "Optimal")


def highs_pivots_from(data: oracle.QuadraticData, result: lo.Result, limit: float) -> int | None:
    """The pivots that HiGHS takes from the result's basis, or None if it finds no optimum."""
    import highspy

    assert result.basis
    kinds = highspy.HighsBasisStatus
    states = {"basic": kinds.kBasic, "lower": kinds.kLower, "upper": kinds.kUpper}
    states["zero"] = kinds.kZero
    basis = highspy.HighsBasis()
    basis.col_status = [states[state] for state in result.basis.variables.tolist()]
    basis.row_status = [states[state] for state in result.basis.rows.tolist()]
    highs = loaded_highs(data, solver="simplex", time_limit=limit, small_matrix_value=1e-12)
    if highs.setBasis(basis) != highspy.HighsStatus.kOk:
        return None
    highs.run()
    return highs.getInfo().simplex_iteration_count if is_optimal(highs) else None


def highs_seconds(data: oracle.QuadraticData, solver: str, limit: float) -> float:
    """The time that HiGHS takes to an optimal basis, or the limit if it finds none."""
    highs = loaded_highs(data, solver=solver, run_crossover="on", time_limit=limit)
    seconds, _ = timed(highs.run)
    return min(seconds, limit) if is_optimal(highs) else limit


@click.group(help=__doc__)
def main() -> None:
    cap_memory()
    warm_up()


@main.command()
@click.argument("set_name", metavar="SET")
@only_option
@limit_option
@click.option("--peers/--no-peers", default=True, help="Also time ipx and hipo, with crossover.")
def crossover(set_name: str, only: str, limit: float, peers: bool) -> None:
    """Solve with and without crossover. A peer is stopped at 10 times our time."""
    growths, speed_ups, pivots = [], [], []
    for case in (case for case in cases(set_name) if is_named(case, only)):
        solve = partial(lo.solve, lo.read(case.path), time_limit=limit, relax_integers=True)
        plain, _ = timed(solve)
        seconds, result = timed(partial(solve, crossover=True))
        growths.append(seconds / plain)
        pivots.append(highs_pivots_from(linear_data(case), result, limit) if result.basis else None)
        line = f"{case.name:28}{plain:8.3f}{seconds:8.3f}  HiGHS pivots on: {pivots[-1]}"
        if peers:
            fastest = min(limit, 10 * seconds)
            for solver in ("ipx", "hipo"):
                fastest = highs_seconds(linear_data(case), solver, fastest)
            speed_ups.append(fastest / (seconds if result.basis else limit))
            line += f", takes {fastest:.3f}"
        click.echo(line)
    click.echo(f"HiGHS takes {pivots.count(0)} of {len(pivots)} bases with no pivot")
    click.echo(f"crossover multiplies the time by {geometric_mean(growths):.2f}")
    if peers:
        click.echo(f"speed-up {geometric_mean(speed_ups):.2f}")


@main.command()
@click.argument("set_name", metavar="SET")
@only_option
@limit_option
def simplex(set_name: str, only: str, limit: float) -> None:
    """Compare the two simplex methods, on the problems that HiGHS's solves within the limit."""
    ratios = []
    for case in (case for case in cases(set_name) if is_named(case, only)):
        theirs = highs_seconds(linear_data(case), "simplex", limit)
        if theirs < limit:
            solve = partial(lo.solve, lo.read(case.path), time_limit=limit, relax_integers=True)
            seconds, result = timed(partial(solve, method="simplex"))
            ratios.append((seconds if result.basis else limit) / theirs)
            click.echo(f"{case.name:28}{seconds:8.3f} {result.status:16} HiGHS {theirs:8.3f}")
    click.echo(f"{geometric_mean(ratios):.2f} times HiGHS's time, on {len(ratios)} problems")


@main.command()
@click.option("--count", default=200, show_default=True)
def resolves(count: int) -> None:
    """Re-solve recon3d, changing one cost each time, and then as a flux variability analysis."""
    case = next(case for case in cases("lp-field") if is_named(case, "recon3d*"))
    data = linear_data(case)
    random = np.random.default_rng(0)
    steps = list(zip(random.choice(data.c.size, count), random.choice([-1, 1], count), strict=True))
    for title, is_cumulative in (("one cost changed", True), ("one flux optimized", False)):
        solver = lo.Solver(lo.read(case.path), crossover=True)
        highs = loaded_highs(data, solver="simplex")
        solver.solve(), highs.run()
        costs, ours, theirs = data.c.copy(), 0.0, 0.0
        for variable, sign in steps:
            new = costs.copy() if is_cumulative else np.zeros(costs.size)
            new[variable] = sign
            changed, costs = np.flatnonzero(new != costs).astype(np.int32), new
            start = time.perf_counter()
            solver.update(c=costs)
            result = solver.solve()
            ours += time.perf_counter() - start
            highs.changeColsCost(changed.size, changed, costs[changed])
            theirs += timed(highs.run)[0]
            objective = highs.getInfo().objective_function_value
            if result.status != "optimal" or not np.isclose(
                result.objective, objective, 1e-6, 1e-6
            ):
                raise click.ClickException(f"{result!r}, but HiGHS has {objective}")
        click.echo(f"{title}: {ours / count:.4f} s each, and HiGHS {theirs / count:.4f} s")


if __name__ == "__main__":
    main()
