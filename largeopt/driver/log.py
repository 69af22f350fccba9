"""The iteration log and the summary."""

from largeopt.core.display import PHASE_LABELS
from largeopt.core.functions import Quadratic
from largeopt.core.problem import Problem
from largeopt.core.result import Iteration, Result

COLUMNS = (
    f"{'iter':>5} {'objective':>16} {'primal':>8} {'dual':>8} {'compl':>8} "
    f"{'step':>6} {'shift':>7} {'seconds':>8}"
)
HEADER_EVERY = 40


class Log:
    def __init__(self, verbose: bool) -> None:
        self._verbose = verbose
        self._lines = 0

    def say(self, text: str) -> None:
        if not self._verbose:
            return
        try:
            print(text, flush=True)
        except UnicodeEncodeError:
            print(text.encode("ascii", "backslashreplace").decode(), flush=True)

    def heading(self, text: str) -> None:
        self._lines = 0
        self.say(text)

    def iteration(self, entry: Iteration) -> None:
        if not self._verbose:
            return
        if self._lines % HEADER_EVERY == 0:
            self.say("\n" + COLUMNS)
        self._lines += 1
        shift = f"{entry.regularization:7.0e}" if entry.regularization else f"{'-':>7}"
        subproblem = f"outer {entry.outer}.{entry.inner}, " if entry.outer else ""
        subproblem += f"penalty {entry.penalty:.0e} " if entry.penalty else ""
        self.say(
            f"{entry.iteration:5d} {entry.objective:16.9e} {entry.primal:8.1e} {entry.dual:8.1e} "
            f"{entry.complementarity:8.1e} {entry.step:6.3f} {shift} {entry.seconds:8.2f} "
            f"{subproblem}{entry.phase}".rstrip()
        )


def size_of(problem: Problem) -> str:
    (m, n), data = problem.shape, problem.functions
    entries = f", {data.A.values.size:,} nonzeros" if isinstance(data, Quadratic) else ""
    return f"{n:,} variables, {m:,} rows{entries}"


def summary(result: Result) -> str:
    lines, total = [str(result)], result.timings["total"]
    for phase, label in PHASE_LABELS.items():
        seconds = result.timings[phase]
        lines.append(f"  {label:26}{seconds:9.3f} s {seconds / total:5.0%}")
    return "\n".join(lines)
