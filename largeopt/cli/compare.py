"""`largeopt compare`."""

import io
from pathlib import Path
from typing import Any

import click

from largeopt.cli import outputs
from largeopt.cli.flags import CHECKPOINTING, option_flags
from largeopt.cli.progress import progress_bar
from largeopt.cluster.jobs import BAD_INPUT
from largeopt.comparing.columns import NOT_INSTALLED
from largeopt.comparing.compare import measure_rows
from largeopt.comparing.comparison import Comparison
from largeopt.comparing.machine import describe_machine
from largeopt.core.display import new_axes
from largeopt.core.names import printable
from largeopt.runtime.errors import OptionError
from largeopt.runtime.files import require_outputs, write_whole

FILE = click.Path(dir_okay=False, path_type=Path)
PLOT_FORMATS = ("png", "svg", "pdf")


def _split_names(lists: tuple[str, ...]) -> list[str]:
    """Return the names in a repeated flag, each use of which may list several."""
    return [name for text in lists for name in text.replace(",", " ").split()]


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--backends", multiple=True, metavar="A,B", help="By default auto and every one.")
@click.option("--methods", multiple=True, metavar="A,B", default=["auto"], help="By default auto.")
@click.option("--repeats", default=3, show_default=True, help="Timed solves of each.")
@option_flags(without=(*CHECKPOINTING, "backend", "method"))
@click.option("--csv", "csv_file", type=FILE, help="Write the rows to this CSV file.")
@click.option("--json", "json_file", type=FILE, help="Write the rows and the machine as JSON.")
@click.option("--plot", type=FILE, help="Draw them in this .png, .svg or .pdf file.")
def compare(
    files: tuple[Path, ...],
    backends: tuple[str, ...],
    methods: tuple[str, ...],
    repeats: int,
    csv_file: Path | None,
    json_file: Path | None,
    plot: Path | None,
    **options: Any,
) -> None:
    """Time backends and methods side by side."""
    require_outputs((csv_file, json_file, plot), files)
    if plot and plot.suffix[1:].lower() not in PLOT_FORMATS:
        raise OptionError(f"--plot must end in .png, .svg or .pdf, not {plot.name!r}")
    axes = new_axes() if plot else None  # A missing Matplotlib is reported before any solve.
    rows = []
    with progress_bar() as display:
        task = display.add_task("", total=None)
        for row in measure_rows(
            files, _split_names(backends) or None, _split_names(methods), repeats, options
        ):
            rows.append(row)
            display.update(task, description=printable(f"did {row['problem']} on {row['backend']}"))
    comparison = Comparison(rows, describe_machine(options["threads"]))
    click.echo(repr(comparison))
    if csv_file:
        write_whole(csv_file, outputs.comparison_as_csv(comparison))
    if json_file:
        write_whole(json_file, outputs.comparison_as_json(comparison))
    if plot:
        picture = io.BytesIO()
        figure: Any = comparison.plot(axes).figure
        figure.savefig(picture, format=plot.suffix[1:])
        write_whole(plot, picture.getvalue())
    statuses = {row["status"] for row in rows} - {NOT_INSTALLED}
    if statuses <= {BAD_INPUT}:  # Nothing could be solved at all.
        raise click.exceptions.Exit(2)
    raise click.exceptions.Exit(0 if statuses == {"optimal"} else 1)
