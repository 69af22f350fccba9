"""`largeopt batch`."""

import re
from collections import Counter
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import click

from largeopt.backends.registry import resolve
from largeopt.cli.flags import CHECKPOINTING, option_flags
from largeopt.cli.progress import progress_bar
from largeopt.cluster.batch import on_dask, on_this_machine, run_batch
from largeopt.cluster.shards import parse_shard
from largeopt.core.names import printable
from largeopt.core.options import Options
from largeopt.core.result import Status
from largeopt.runtime.errors import OptionError
from largeopt.solving import named_method


def _parse_size(text: str | None) -> int | None:
    """Return the bytes in a size such as 4G or 500MiB. A bare number is in megabytes."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d*\.?\d+)\s*(?:([KMGT])I?B?)?\s*", text.upper())
    if not match or not float(match[1]):
        raise OptionError(f"--memory-limit must be a size such as 500M or 4G, not {text!r}")
    return int(float(match[1]) * 1024 ** (1 + "KMGT".index(match[2] or "M")))


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(readable=False, path_type=Path))
@click.option("--out", required=True, type=Path, help="The folder for the results and summary.csv.")
@click.option("--workers", default=1, type=click.IntRange(min=1), help="Problems solved at once.")
@click.option("--memory-limit", metavar="SIZE", help="For each problem: 4G, or 500M, or 500.")
@click.option("--shard", metavar="I/N", help="Solve every Nth file; by default from Slurm's array.")
@click.option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster's workers.")
@option_flags(without=(*CHECKPOINTING, "blocks"))
@click.option("--quiet", "-q", is_flag=True, help="Print only the totals.")
def batch(
    files: tuple[Path, ...],
    out: Path,
    workers: int,
    memory_limit: str | None,
    shard: str | None,
    scheduler: str | None,
    quiet: bool,
    **options: Any,
) -> None:
    """Solve many files, each in isolation. Run it again to go on where it stopped."""
    from rich.progress import MofNCompleteColumn

    # Bad options are refused once here, and not by each job. Dask's workers may have a backend that
    # this machine lacks.
    named_method(Options(**options).method)
    if not scheduler:
        resolve(options["backend"])
    task_shard = parse_shard(shard, out)
    # Sorting makes all the tasks agree on the order, however their shells listed the files.
    distinct = {file.parent.resolve() / file.name: file for file in files}
    chosen = [distinct[path] for path in sorted(distinct)][task_shard.first :: task_shard.tasks]
    runner = partial(on_dask, scheduler) if scheduler else partial(on_this_machine, workers)

    statuses: Counter[str] = Counter()
    skipped = 0
    finished_files = run_batch(chosen, out, options, _parse_size(memory_limit), runner)
    with progress_bar(MofNCompleteColumn()) as display, closing(finished_files):
        task = display.add_task("", total=len(chosen))
        for file, status, was_skipped in finished_files:
            statuses[status] += 1
            display.advance(task)
            if was_skipped:
                skipped += 1
            elif not quiet:
                print(f"{status:17}{printable(str(file))}", flush=True)
    totals = ", ".join(f"{number} {status}" for status, number in statuses.most_common())
    click.echo(f"{totals or 'no files'} ({skipped} finished before); see {out / 'summary.csv'}")
    raise click.exceptions.Exit(0 if statuses.keys() <= {Status.OPTIMAL} else 1)
