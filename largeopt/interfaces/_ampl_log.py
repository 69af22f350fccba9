"""The log under AMPL's protocol. It has Ipopt's layout, since Pyomo and IDAES parse that.

They take every line that begins with a number for an iteration.
"""

import math
import re

from largeopt.core.problem import Problem
from largeopt.core.result import Iteration, Result
from largeopt.driver.log import LINES_PER_HEADER, Log, describe_size, summary

COLUMNS = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"


class IpoptLog:
    """An instance is the callback of `solve`. For `mu` it shows the complementarity."""

    def __init__(self, problem: Problem) -> None:
        self._say = Log(verbose=True).say
        self._say(f"largeopt: {describe_size(problem)}")
        self._lines = 0
        self._latest: Iteration | None = None

    def __call__(self, entry: Iteration) -> None:
        latest, self._latest = self._latest, entry
        if latest is None or entry.method != latest.method:
            self._say(f"\nmethod: {entry.method}")
            self._lines = 0
        # A method that takes over has an entry for its start, and that is no further iteration.
        if latest is not None and entry.iteration == latest.iteration:
            return
        if self._lines % LINES_PER_HEADER == 0:
            self._say(COLUMNS)
        self._lines += 1
        mark = "r" if entry.phase == "restoration" else " "
        self._say(
            f"{entry.iteration:4d}{mark} {entry.objective:13.7e} {entry.primal:8.2e} "
            f"{entry.dual:8.2e} {_logarithm(entry.complementarity)} {'-':>7} "
            f"{_logarithm(entry.regularization)}   {entry.step:8.2e} {entry.step:8.2e}   -"
        )

    def finish(self, result: Result) -> None:
        """Print the summary."""
        self._say(f"\nNumber of Iterations....: {result.iterations}")
        self._say(f"Total seconds in largeopt = {result.timings['total']:.3f}\n")
        self._say(re.sub(r"^( *) {2}(?=\d)", r"\1- ", summary(result), flags=re.MULTILINE))


def _logarithm(value: float) -> str:
    return f"{math.log10(value):5.1f}" if value > 0 else f"{'-':>5}"
