"""Solving each job in a child process, so that a crash or a limit costs that job alone.

A child serves one job after another, since starting one takes a second. It is a plain subprocess,
because Dask's workers may not have children of `multiprocessing`. It exits when its parent does.
"""

import math
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil

from largeopt.cluster import child as protocol
from largeopt.cluster.jobs import CRASH, MEMORY_LIMIT, Job, Outcome
from largeopt.cluster.tuning import TUNING
from largeopt.core.result import Status
from largeopt.runtime.threads import THREAD_VARIABLES


class _ChildProcess:
    """The parent's handle on one child, whose libraries are limited to `threads` threads."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        environment = {**os.environ, **dict.fromkeys(THREAD_VARIABLES, str(threads))}
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)
        command = [sys.executable, "-P", "-c", f"from {protocol.__name__} import serve; serve()"]
        self._process = psutil.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
        # `sys.executable` may only launch the real Python, as in a virtual environment on Windows.
        # So the process that solves says which it is.
        self._solver: psutil.Process = self._process
        self._messages: queue.SimpleQueue[protocol.Message] = queue.SimpleQueue()
        threading.Thread(
            target=protocol.receive, args=(self._process.stdout, self._messages), daemon=True
        ).start()

    def can_run(self, job: Job) -> bool:
        """Whether this child is alive, has the job's threads, and holds little enough memory."""
        if self._process.poll() is not None or self._threads != job.options["threads"]:
            return False
        if job.memory_limit is None:
            return True
        return self._resident_bytes() < TUNING.max_reused_memory_share * job.memory_limit

    def run(self, job: Job) -> Outcome:
        """Send the job and wait for its outcome. The child is killed if it passes a limit."""
        with suppress(OSError):  # If the child is dead, the loop below reports that.
            protocol.send(self._process.stdin, job)
        time_limit = job.options.get("time_limit")
        deadline = math.inf  # It is set once the child has read the problem.
        while True:
            try:
                message = self._messages.get(timeout=TUNING.poll_interval)
            except queue.Empty:
                message = None
            if isinstance(message, Outcome):
                return message
            if isinstance(message, int):
                with suppress(psutil.Error):
                    self._solver = psutil.Process(message)
            if message == protocol.CLOSED:
                ending = _describe_exit(self._process.wait())
                return self._abandon(CRASH, f"the process ended {ending}")
            if message == protocol.RESTART_CLOCK and time_limit is not None:
                allowed = (1 + TUNING.grace_share) * time_limit + TUNING.grace_seconds
                deadline = time.monotonic() + allowed
            if job.memory_limit is not None and self._resident_bytes() > job.memory_limit:
                return self._abandon(MEMORY_LIMIT, f"it took over {job.memory_limit / 2**20:g} MB")
            if time.monotonic() > deadline:
                return self._abandon(
                    Status.TIME_LIMIT.value, f"killed well after {time_limit:g} seconds"
                )

    def kill(self) -> None:
        """End the process, if it is still running, and wait for it."""
        for process in (self._solver, self._process):
            with suppress(psutil.Error):
                process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()

    def _abandon(self, status: str, message: str) -> Outcome:
        self.kill()
        return Outcome(status, message)

    def _resident_bytes(self) -> int:
        with suppress(psutil.Error):
            return self._solver.memory_info().rss
        return 0


def _describe_exit(code: int) -> str:
    return f"by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"with code {code}"


class _ChildPool:
    """This process's children. It may be used from several threads at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._available: list[_ChildProcess] = []
        self._busy: set[_ChildProcess] = set()

    def acquire(self, job: Job) -> _ChildProcess:
        """Reuse a child that can run the job, or start one. Unsuitable ones are killed."""
        with self._lock:
            while self._available and not self._available[-1].can_run(job):
                self._available.pop().kill()
            if self._available:
                child = self._available.pop()
            else:
                child = _ChildProcess(job.options["threads"])
            self._busy.add(child)
        return child

    def release(self, child: _ChildProcess) -> None:
        with self._lock:
            self._busy.remove(child)
            self._available.append(child)

    def kill_all(self) -> None:
        with self._lock:
            for child in (*self._available, *self._busy):
                child.kill()


_pool = _ChildPool()


def run_isolated(job: Job) -> Outcome:
    """Run a job in a child that is kept for later jobs. Several threads may call this at once."""
    child = _pool.acquire(job)
    outcome = child.run(job)
    _pool.release(child)
    return outcome


def run_in_new_process(job: Job) -> Outcome:
    """Run a job in a child of its own, so that no earlier job affects its time or memory."""
    child = _ChildProcess(job.options["threads"])
    try:
        return child.run(job)
    finally:
        child.kill()


def kill_children() -> None:
    """Kill all the children that `run_isolated` started, whether or not they are running a job."""
    _pool.kill_all()
