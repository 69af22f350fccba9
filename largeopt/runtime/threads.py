"""One thread count for our own loops and for the native libraries, undone after the solve."""

import ctypes
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple

from threadpoolctl import LibController, ThreadpoolController

from largeopt.runtime.cgroups import cgroup_cpus
from largeopt.runtime.team import current_team

OMP_PAUSE_SOFT = 1  # The value of `omp_pause_soft` in the OpenMP standard.
THREAD_VARIABLES = tuple(f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA"))


# The number of threads that the solve in this thread may use for its loops.
allowed_threads = ContextVar("allowed_threads", default=1)


def allotted_cpus(processes: int = 1) -> int:
    """The number of threads for each of so many `processes`, which divide this one's CPUs.

    Those are set by its affinity, its control group and Slurm. Ranks of a team that may run on the
    same CPUs divide them too. No process gets more than any of `THREAD_VARIABLES` allows.
    """
    affinity = getattr(os, "sched_getaffinity", None)
    cpus = affinity(0) if affinity else set(range(os.cpu_count() or 1))
    own = (platform.node(), cpus)
    share = min(len(cpus), cgroup_cpus()) // current_team().objects(own).count(own)
    share = min(share, _count_in("SLURM_CPUS_PER_TASK")) // processes
    return max(1, min(share, *map(_count_in, THREAD_VARIABLES)))


def _count_in(variable: str) -> int:
    """The positive number in a variable, or else a huge one. Of a list, OpenMP takes the first."""
    text = os.environ.get(variable, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() and int(text) > 0 else sys.maxsize


class _OriginalCount(NamedTuple):
    """A BLAS library, and the number of threads that it had before any solve changed it."""

    pool: LibController
    threads: int


class _BlasPools:
    """The BLAS pools are global, so the last of several overlapping solves restores them.

    MKL is left out: the PARDISO backend sets its count for the calling thread alone.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pools: list[LibController] | None = None
        self._original: dict[str, _OriginalCount] = {}  # The key is the library's path.
        self._requests: list[int] = []  # The thread count of each solve that is running.

    @contextmanager
    def limited(self, threads: int) -> Iterator[None]:
        """Set the number of threads for the length of a solve."""
        with self._lock:
            self._requests.append(threads)
            self._apply()
        try:
            yield
        finally:
            with self._lock:
                self._requests.remove(threads)
                self._apply()

    def unlock(self) -> None:
        """Renew the lock in a forked child, where the thread that held it no longer exists."""
        self._lock = threading.Lock()

    def rescan(self) -> None:
        """Call after loading a library that may bring its own BLAS. A scan takes milliseconds."""
        with self._lock:
            self._pools = None
            self._apply()

    def _apply(self) -> None:
        """Set every pool to the smallest request, or restore them all if there is none."""
        if not self._requests:
            while self._original:
                pool, count = self._original.popitem()[1]
                pool.set_num_threads(count)
            return
        if self._pools is None:
            found = ThreadpoolController().select(user_api="blas").lib_controllers
            self._pools = [pool for pool in found if pool.internal_api != "mkl"]
        for pool in self._pools:
            if (count := pool.get_num_threads()) != min(self._requests):
                self._original.setdefault(pool.filepath, _OriginalCount(pool, count))
                pool.set_num_threads(min(self._requests))


blas_pools = _BlasPools()


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Let our loops and every BLAS use so many threads, for the length of a solve."""
    previous = allowed_threads.set(threads)
    try:
        with blas_pools.limited(threads):
            yield
    finally:
        allowed_threads.reset(previous)


def _end_gnu_openmp_threads() -> None:
    """End GNU OpenMP's threads before a fork, since the child would wait for them for ever.

    The parent starts new ones when it needs them.
    """
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD).omp_pause_resource_all(OMP_PAUSE_SOFT)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_end_gnu_openmp_threads, after_in_child=blas_pools.unlock)
