"""One process for each solver, so that a crash, a hang or a huge factor costs one answer."""

import multiprocessing
import sys
import time
from multiprocessing.connection import Connection

import psutil

from bench import oracle
from bench.check import Answer
from bench.memory import cap_memory
from bench.peers import PEERS, Run
from bench.sets import Case

SETUP_LIMIT = 1800.0  # CasADi needs many minutes for a dense Hessian
GRACE = 2.0  # a solver notices its limit only between iterations, so it gets up to this much more
# These are shares of the machine's memory. A solver is stopped once it uses the first. It may fill
# much more between two looks, so it cannot reserve more than the second. An idle one is ended if it
# keeps the third, since there are several.
MEMORY_SHARE, RESERVED_SHARE, IDLE_SHARE = 0.25, 0.4, 0.05
WATCH_INTERVAL = 0.1
# This solver is the default one, in a process that cannot import these. A Mac has none of them.
WITHOUT_MKL, OPTIONAL_LIBRARIES = "without-mkl", ("pypardiso", "sksparse", "mumps")


def largeopt_run(solver: str, case: Case, limit: float) -> Run:
    """`solver` is `largeopt[:BACKEND[:METHOD]]`, or `without-mkl`."""
    import largeopt as lo

    backend, method = [*solver.split(":")[1:], "auto", "auto"][:2]
    problem = lo.read(case.path)
    if case.shuffle is not None and isinstance(data := oracle.load(case), oracle.QuadraticData):
        problem = lo.QuadraticProgram(**vars(data))

    def run() -> Answer:
        result = lo.solve(
            problem, method=method, backend=backend, time_limit=limit, relax_integers=True
        )
        point = (result.x, result.y, result.z)
        details = (result.backend, result.timings, result.objective)
        return Answer(result.status.value, 0, result.iterations, *point, *details)

    return run


def _answer(solver: str, case: Case, limit: float, pipe: Connection) -> Answer:
    if solver in PEERS:
        run = PEERS[solver](oracle.load(case), limit)
    else:
        run = largeopt_run(solver, case, limit)
    pipe.send(None)
    start = time.perf_counter()
    answer = run()
    answer.seconds = time.perf_counter() - start
    return answer


def _serve(solver: str, pipe: Connection) -> None:
    cap_memory(RESERVED_SHARE)
    if solver == WITHOUT_MKL:
        sys.modules.update(dict.fromkeys(OPTIONAL_LIBRARIES))
    if solver not in PEERS:
        from largeopt.cli.warmup import warm_up

        warm_up()
    while True:
        try:
            case, limit = pipe.recv()
        except EOFError:
            return
        try:
            pipe.send(_answer(solver, case, limit, pipe))
        except Exception as error:
            refused = any(kind.__name__ == "LargeoptError" for kind in type(error).__mro__)
            pipe.send(Answer("refused" if refused else "error", note=repr(error)[:200]))


class Worker:
    def __init__(self, solver: str) -> None:
        self.solver = solver
        self.process: multiprocessing.process.BaseProcess | None = None

    def _memory_share(self) -> float:
        return psutil.Process(self.process.pid).memory_info().rss / psutil.virtual_memory().total

    def _wait(self, seconds: float) -> str:
        """Wait for a message, and name the limit that is reached first, if one is."""
        deadline = time.monotonic() + seconds
        while not self.pipe.poll(WATCH_INTERVAL):
            if self._memory_share() > MEMORY_SHARE:
                return "memory_limit"
            if time.monotonic() > deadline:
                return "time_limit"
        return ""

    def answer(self, case: Case, limit: float) -> Answer:
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, far_end = context.Pipe()
            self.process = context.Process(target=_serve, args=(self.solver, far_end), daemon=True)
            self.process.start()
            far_end.close()
        self.pipe.send((case, limit))
        try:
            for patience in (SETUP_LIMIT, limit + min(GRACE, limit)):
                if status := self._wait(patience):
                    break
                if isinstance(message := self.pipe.recv(), Answer):
                    if self._memory_share() > IDLE_SHARE:
                        self.stop()
                    return message
        except EOFError:
            status = "crash"
        self.stop()
        return Answer(status, limit)

    def stop(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.process = None
