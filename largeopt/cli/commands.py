"""The subcommands. The exit code is 0 for `optimal`, 1 for any other status, 2 for bad input."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import click

import largeopt
from largeopt.cli import outputs
from largeopt.cli.batch import batch
from largeopt.cli.compare import compare
from largeopt.cli.demo import heating_problem
from largeopt.cli.flags import Command, option_flags
from largeopt.cli.inventory import backend_table
from largeopt.cli.progress import live_progress
from largeopt.cli.report import as_report
from largeopt.cli.warmup import announcing_compilation, warm_up
from largeopt.core.problem import Problem
from largeopt.core.result import Status
from largeopt.driver.log import summary
from largeopt.formats import source
from largeopt.interfaces._ampl import is_ampl_command, run_command
from largeopt.modelling.model import as_problem
from largeopt.runtime import kernel_cache
from largeopt.runtime.errors import LargeoptError, MissingPackage
from largeopt.runtime.files import require_outputs


class _BadInput(click.ClickException):
    """An error that click prints without a traceback, with the exit code for bad input."""

    exit_code = 2


class _Commands(click.Group):
    """The group of subcommands, which also takes AMPL's command line and reports errors briefly."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args[:1] == ["ampl"] and "-AMPL" not in args:
            args = [*(word for word in args[1:] if word != "--"), "-AMPL"]
        if "-AMPL" in args or (args and args[0] not in self.commands and is_ampl_command(args)):
            args = ["ampl", "--", *args]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> object:
        try:
            with announcing_compilation(), warnings.catch_warnings():
                warnings.showwarning = lambda text, *_, **__: click.echo(text, err=True)
                return super().invoke(ctx)
        except (LargeoptError, MissingPackage) as error:
            raise _BadInput(str(error)) from None
        except MemoryError as error:
            raise click.ClickException(f"out of memory: {error}") from None


def _solve_flags(command: Command) -> Command:
    """Add the flags that `solve` and `demo` share."""
    file = click.Path(dir_okay=False, path_type=Path)
    flags = [
        option_flags(),
        click.option("--json", "json_file", type=file, help="Write the result to this JSON file."),
        click.option(
            "--solution", type=file, help="Write values and duals by name to this CSV file."
        ),
        click.option("--report", type=file, help="Write a summary with charts to this HTML file."),
        click.option("--quiet", "-q", is_flag=True, help="Print the summary without the log."),
    ]
    for flag in reversed(flags):
        command = flag(command)
    return command


def _solve_and_write(
    title: str,
    inputs: list[Path],
    load: Callable[[], Problem],
    json_file: Path | None,
    solution: Path | None,
    report: Path | None,
    quiet: bool,
    **options: Any,
) -> NoReturn:
    """Load and solve a problem, write the requested files, and exit with the status's code.

    The outputs are checked first, so that no solve is lost to a bad path and none of the `inputs`
    is overwritten.
    """
    if options["resume"] and not options["checkpoint"]:
        raise _BadInput("--resume needs --checkpoint FILE")
    checkpoint = Path(options["checkpoint"]) if options["checkpoint"] else None
    require_outputs((json_file, solution, report, checkpoint), inputs)
    with live_progress(options["tol"]):
        problem = load()
        result = largeopt.solve(problem, verbose=not quiet, **options)
    if quiet:
        click.echo(summary(result))
    if json_file:
        source.save(json_file, outputs.as_json(result))
    if solution:
        source.save(solution, outputs.as_csv(result, problem))
    if report:
        source.save(report, as_report(title, result, problem, options["tol"]))
    raise click.exceptions.Exit(0 if result.status == Status.OPTIMAL else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(largeopt.__version__, "--version", "-v", message="largeopt %(version)s")
def main() -> None:
    """Solve large sparse linear, quadratic and nonlinear programs.

    Under AMPL or Pyomo it runs as `largeopt STUB -AMPL [OPTION=VALUE]...`, and `largeopt -=`
    lists those options.
    """


@main.command()
@click.argument("file", type=click.Path(path_type=Path))
@_solve_flags
def solve(file: Path, **flags: Any) -> None:
    """Solve an .mps, .qps, .lp or .nl file, plain or compressed."""
    _solve_and_write(file.name, [file], lambda: largeopt.read(file), **flags)


@main.command()
@click.option(
    "--size",
    default=100_000,
    show_default=True,
    type=click.IntRange(min=1),
    help="The least number of variables.",
)
@_solve_flags
def demo(size: int, **flags: Any) -> None:
    """Solve a large nonlinear control problem: heating a plate that radiates."""
    _solve_and_write("Heating a plate", [], lambda: as_problem(heating_problem(size)), **flags)


main.add_command(batch)
main.add_command(compare)


@main.command(hidden=True)
@click.argument("stub")
@click.argument("options", nargs=-1)
def ampl(stub: str, options: tuple[str, ...]) -> None:
    """What `largeopt STUB -AMPL` runs."""
    run_command((stub, *options))


@main.command()
def backends() -> None:
    """Show which backends are installed, and how to get the others."""
    click.echo(backend_table())


@main.command()
def warmup() -> None:
    """Compile the kernels now, so that no later solve has to."""
    warm_up()
    if kernel_cache.unsaved:
        raise _BadInput("the kernels could not be saved: set NUMBA_CACHE_DIR to a writable folder")
    click.echo("The kernels are compiled.")
