"""Time and peak memory on control problems, model building included, each in its own process."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import click

import largeopt as lo
from bench.memory import cap_memory
from largeopt.cli.demo import heating_problem
from largeopt.cli.warmup import warm_up
from largeopt.comparing.trial import peak_memory


def oscillator_problem(variables: int) -> lo.Model:
    """Bring a Van der Pol oscillator to rest with a bounded force, by the trapezoidal rule."""
    steps, model = variables // 3, lo.Model()
    tick = 10 / steps
    place, speed = model.variables(steps + 1, lower=-0.25), model.variables(steps + 1)
    force = model.variables(steps, lower=-1, upper=1)
    pull = (1 - place**2) * speed - place
    model.constrain(place[1:] - place[:-1] == tick / 2 * (speed[1:] + speed[:-1]))
    model.constrain(speed[1:] - speed[:-1] == tick / 2 * (pull[1:] + pull[:-1]) + tick * force)
    model.constrain(place[0] == 1)
    model.constrain(speed[0] == 0)
    model.minimize(tick * ((place**2).sum() + (speed**2).sum() + (force**2).sum()))
    return model


PROBLEMS = {"plate": heating_problem, "oscillator": oscillator_problem}


def _measured(problem: str, method: str, size: int) -> dict:
    warm_up()
    start = time.perf_counter()
    result = lo.solve(PROBLEMS[problem](size), method)
    seconds = time.perf_counter() - start
    return {
        "variables": result.x.size,
        "status": result.status.value,
        "iterations": result.iterations,
        "seconds": seconds,
        "peak_mb": peak_memory() / 2**20,
    }


def measured(problem: str, method: str, size: int) -> dict:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measured, problem, method, size).result()


@click.command(help=__doc__)
@click.argument("methods", nargs=-1, required=True)
@click.option("--problem", type=click.Choice(list(PROBLEMS)), default="plate", show_default=True)
@click.option("--size", multiple=True, default=[100_000], help="About how many variables.")
def main(methods: tuple[str, ...], problem: str, size: tuple[int, ...]) -> None:
    cap_memory()
    line = "{variables:,} variables: {status} in {iterations} iterations, {seconds:.1f} s, "
    for method in methods:
        for variables in size:
            click.echo((line + "{peak_mb:.0f} MB").format(**measured(problem, method, variables)))


if __name__ == "__main__":
    main()
