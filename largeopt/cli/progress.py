"""A line at the foot of a terminal that shows how a solve is getting on."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from largeopt.core.result import Iteration
from largeopt.driver.log import Log, logging_as

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn


def progress_bar(*columns: "ProgressColumn") -> "Progress":
    """Return a bar that is drawn only on a terminal. What is printed meanwhile goes above it."""
    from rich import console, progress

    return progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=20),
        *columns,
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console.Console(stderr=True, soft_wrap=True),
        transient=True,
        refresh_per_second=5,
        redirect_stdout=sys.stdout.isatty(),
        disable=not sys.stderr.isatty(),
    )


@contextmanager
def live_progress(tol: float) -> Iterator[None]:
    """On a terminal, show a bar during the solves within this context.

    The bar's length is the share of the tolerance's digits that the largest error has reached. The
    log moves it, since a callback would change which methods `auto` tries.
    """
    if not sys.stderr.isatty():
        yield
        return
    with progress_bar() as display:
        task = display.add_task("reading and preparing", total=1.0)

        class LogWithBar(Log):
            def iteration(self, entry: Iteration) -> None:
                super().iteration(entry)
                error = max(entry.primal, entry.dual, entry.complementarity, tol)
                share = math.log(error) / math.log(tol) if error < 1.0 else 0.0
                text = f"iteration {entry.iteration}, error {error:.0e} {entry.phase}"
                display.update(task, completed=min(share, 0.99), description=text)

        with logging_as(LogWithBar):
            yield
