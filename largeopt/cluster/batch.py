"""Solving the files of a batch that are not finished yet."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from largeopt.cluster import dask_cluster
from largeopt.cluster.folder import BatchFolder, BatchInput
from largeopt.cluster.isolation import kill_children, run_isolated
from largeopt.cluster.jobs import CRASH, Job, Outcome, digest
from largeopt.cluster.tuning import TUNING
from largeopt.runtime.threads import allotted_cpus

# A runner takes jobs, and yields each one's index and outcome in the order in which they finish.
Outcomes = Generator[tuple[int, Outcome], None, None]
Runner = Callable[[list[Job]], Outcomes]


class FinishedFile(NamedTuple):
    """A file's status. It `was_skipped` if an earlier run of the batch had finished it."""

    file: Path
    status: str
    was_skipped: bool


def run_batch(
    files: Sequence[Path],
    out: Path,
    options: dict[str, Any],
    memory_limit: int | None,
    runner: Runner,
) -> Generator[FinishedFile, None, None]:
    """Solve the files that the folder `out` has no outcome for, and yield each file as it ends."""
    folder = BatchFolder(out)
    settings = {**options, "memory_limit": memory_limit}
    if not settings.get("crossover"):
        # The records of earlier releases lack this option, and must still count as finished.
        settings.pop("crossover", None)
    pending: list[BatchInput] = []
    for file in files:
        entry = BatchInput(file, digest(file), settings)
        if status := folder.finished_status(entry):
            yield FinishedFile(file, status, was_skipped=True)
        else:
            pending.append(entry)
    folder.write_summary()

    jobs = [Job(entry.file.absolute(), options, memory_limit) for entry in pending]
    with closing(runner(jobs)) as outcomes:
        for index, outcome in outcomes:
            folder.store(pending[index], outcome)
            folder.write_summary()
            yield FinishedFile(pending[index].file, outcome.status, was_skipped=False)


def _with_default_threads(job: Job, threads: int) -> Job:
    return replace(job, options={**job.options, "threads": job.options["threads"] or threads})


def on_this_machine(workers: int, jobs: list[Job]) -> Outcomes:
    """Run jobs in up to `workers` child processes, which divide the allotted CPUs."""
    threads = allotted_cpus(workers)
    supervisors = ThreadPoolExecutor(workers)  # Each of these threads only waits for its child.
    try:
        futures = {
            supervisors.submit(run_isolated, _with_default_threads(job, threads)): index
            for index, job in enumerate(jobs)
        }
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        supervisors.shutdown(wait=False, cancel_futures=True)
        kill_children()


def _run_on_worker(job: Job) -> Outcome:
    return run_isolated(_with_default_threads(job, TUNING.threads_per_dask_task))


def on_dask(address: str, jobs: list[Job]) -> Outcomes:
    """Run jobs in child processes of the workers of the Dask scheduler at `address`."""
    with dask_cluster.connect(address) as client:
        for index, answer in dask_cluster.map_unordered(client, _run_on_worker, jobs):
            yield index, Outcome(CRASH, repr(answer)) if isinstance(answer, Exception) else answer
