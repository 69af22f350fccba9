"""The log under AMPL's protocol. It has Ipopt's layout, since Pyomo and IDAES parse that.

They take every line that begins with a number for an iteration.
"""

import math
import re

from largeopt.core.result import Iteration, Result
from largeopt.driver.log import LINES_PER_HEADER, Log, summary
from largeopt.methods import Simplex

COLUMNS = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"


class IpoptLog(Log):
    """For `mu` it shows the complementarity. The caller prints the summary, if that is wanted."""

    def __init__(self, verbose: bool) -> None:
        super().__init__(verbose)
        self._latest_iteration = -1

    def say(self, text: str) -> None:
        """Print a text in which no line looks like an iteration."""
        super().say(re.sub(r"^( *?) {0,2}(?=\d)", r"\1- ", text, flags=re.MULTILINE))

    def iteration(self, entry: Iteration) -> None:
        """Print one line of the table."""
        # Pyomo expects a line for each iteration, and the log has only some of the pivots.
        if entry.method == Simplex.name:
            self.say(f"{entry.iteration} pivots: objective {entry.objective:.7e}")
            return
        # A method that takes over has an entry for its start, and that is no further iteration.
        if entry.iteration == self._latest_iteration:
            return
        self._latest_iteration = entry.iteration
        if self._lines % LINES_PER_HEADER == 0:
            super().say(COLUMNS)
        self._lines += 1
        mark = "r" if entry.phase == "restoration" else " "
        super().say(
            f"{entry.iteration:4d}{mark} {entry.objective:13.7e} {entry.primal:8.2e} "
            f"{entry.dual:8.2e} {_logarithm(entry.complementarity)} {'-':>7} "
            f"{_logarithm(entry.regularization)}   {entry.step:8.2e} {entry.step:8.2e}   -"
        )

    def finish(self, result: Result) -> None:
        """Print nothing."""


def print_summary(result: Result) -> None:
    """Print the lines that Pyomo looks for, and then our own summary."""
    log = IpoptLog(verbose=True)
    log.say(f"\nNumber of Iterations....: {result.iterations}")
    log.say(f"Total seconds in largeopt = {result.timings['total']:.3f}\n")
    log.say(summary(result))


def _logarithm(value: float) -> str:
    return f"{math.log10(value):5.1f}" if value > 0 else f"{'-':>5}"
