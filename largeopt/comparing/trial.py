"""One backend and method on one problem, timed in a process of its own."""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from largeopt.blocks.program import BlockProgram
from largeopt.cluster.jobs import Job, Outcome
from largeopt.comparing.columns import PHASE_COLUMNS
from largeopt.comparing.tuning import TUNING
from largeopt.core.options import Options
from largeopt.core.problem import LinearProgram, Problem, altered
from largeopt.core.result import Iteration
from largeopt.formats.reading import read
from largeopt.kkt.analyses import Analyses
from largeopt.methods import PredictorCorrector, Simplex
from largeopt.modelling.model import Model
from largeopt.solving import solve_with


@dataclass(frozen=True)
class Trial(Job):
    """A job that solves one problem `repeats` times and reports the timings.

    `pickled` holds the problem (or None, to read `file`) and the keywords of `solve`. The inherited
    `options` hold only the threads and the time limit, which the parent process needs.
    """

    pickled: bytes = b""
    repeats: int = 1

    def run(self, restart_clock: Callable[[], None]) -> Outcome:
        problem, keywords = pickle.loads(self.pickled)
        if problem is None:
            problem = read(self.file)
        options = Options(**keywords)
        restart_clock()
        nonzeros = _warm_up(problem, options)
        timings = []
        for _ in range(self.repeats):
            restart_clock()
            result = solve_with(problem, options)
            timings.append(result.timings)
        timings.sort(key=lambda phases: phases["total"])
        median = timings[(self.repeats - 1) // 2]
        columns: dict[str, object] = {
            "objective": result.objective,
            "iterations": result.iterations,
            "seconds": median["total"],
            "fastest": timings[0]["total"],
            "slowest": timings[-1]["total"],
            **{phase: median[phase] for phase in PHASE_COLUMNS},
            "factor_nonzeros": None if result.method == Simplex.name else nonzeros,
            "peak_mb": round(peak_memory() / 2**20),
            "backend_used": result.backend,
            "method_used": result.method,
        }
        return Outcome(result.status.value, result.message, columns)


def _warm_up(problem: Problem | Model | BlockProgram, options: Options) -> int | None:
    """Start an untimed solve, and return the nonzeros of its factor if the backend tells them."""

    def is_warm(entry: Iteration) -> bool:
        return (
            entry.iteration >= TUNING.min_warm_up_iterations
            and entry.seconds >= TUNING.min_warm_up_seconds
        )

    # The callback keeps a solve from reaching the simplex method's kernels, so these load them.
    if options.crossover or options.method == options.backend == "auto":
        small = LinearProgram([1, 1, 1], [[1, 2, 3], [3, 2, 1]], row_lower=1, row_upper=2)
        vertex = solve_with(small, Options(PredictorCorrector(presolve=False), crossover=True))
        solve_with(small, Options(Simplex(presolve=False)))
        solve_with(altered(small, maximize=True), Options(warm_start=vertex))

    analyses = Analyses()
    solve_with(problem, replace(options, callback=is_warm), analyses)
    return getattr(analyses.latest, "nonzeros", None)


def peak_memory() -> int:
    """Return this process's peak resident memory, in bytes.

    On Linux it comes from /proc, since `getrusage` would include the parent's peak from before this
    process started.
    """
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
