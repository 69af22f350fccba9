"""The iteration log and the summary."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from largeopt.blocks.share import Space
from largeopt.core.display import PHASE_LABELS
from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.core.result import Iteration, Result
from largeopt.linalg.vectors import total

COLUMNS = (
    f"{'iter':>5} {'objective':>16} {'primal':>8} {'dual':>8} {'compl':>8} "
    f"{'step':>6} {'shift':>7} {'seconds':>8}"
)
LINES_PER_HEADER = 40


class Log:
    """Prints the progress of a solve if it is verbose, and otherwise does nothing."""

    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._lines = 0

    def say(self, text: str) -> None:
        """Print a line, with escapes if the stream cannot encode a name in it."""
        if not self._verbose:
            return
        try:
            print(text, flush=True)
        except UnicodeEncodeError:
            print(text.encode("ascii", "backslashreplace").decode(), flush=True)

    def heading(self, text: str) -> None:
        """Begin a new table of iterations."""
        self._lines = 0
        self.say(text)

    def iteration(self, entry: Iteration) -> None:
        """Print one line of the table. The column `shift` is the primal regularization."""
        if not self._verbose:
            return
        if self._lines % LINES_PER_HEADER == 0:
            self.say("\n" + COLUMNS)
        self._lines += 1
        regularization = f"{entry.regularization:7.0e}" if entry.regularization else f"{'-':>7}"
        subproblem = f"outer {entry.outer}.{entry.inner}, " if entry.outer else ""
        subproblem += f"penalty {entry.penalty:.0e} " if entry.penalty else ""
        self.say(
            f"{entry.iteration:5d} {entry.objective:16.9e} {entry.primal:8.1e} {entry.dual:8.1e} "
            f"{entry.complementarity:8.1e} {entry.step:6.3f} {regularization} "
            f"{entry.seconds:8.2f} {subproblem}{entry.phase}".rstrip()
        )

    def finish(self, result: Result) -> None:
        """Print the summary."""
        if self._verbose:
            self.say("\n" + summary(result))


_layout: ContextVar[type[Log]] = ContextVar("layout", default=Log)


def new_log(verbose: bool) -> Log:
    """The log of a solve, in the layout that is in force."""
    return _layout.get()(verbose)


@contextmanager
def logging_as(layout: type[Log]) -> Iterator[None]:
    """Within this context, solves print their logs through this subclass."""
    token = _layout.set(layout)
    try:
        yield
    finally:
        _layout.reset(token)


def describe_size(problem: Problem, spaces: tuple[Space, Space] | None = None) -> str:
    """The numbers of variables and rows as text, with the nonzeros of an LP's or QP's matrix.

    For a rank's part of a problem, `spaces` are those of its rows and its variables.
    """
    m, n = (space.extent()[1] for space in spaces) if spaces else problem.shape
    text = f"{n:,} variables, {m:,} rows"
    if isinstance(problem.functions, Quadratic):
        text += f", {total(problem.functions.A.values != 0):,.0f} nonzeros"
    return text


def summary(result: Result) -> str:
    """The result as text, followed by the time that each phase took."""
    lines = [str(result)]
    total = result.timings["total"]
    for phase, label in PHASE_LABELS.items():
        seconds = result.timings[phase]
        lines.append(f"  {label:26}{seconds:9.3f} s {seconds / total:5.0%}")
    return "\n".join(lines)
