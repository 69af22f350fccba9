"""The intervals and limits with which a batch supervises its solves."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClusterTuning:
    """The tuning constants of batches."""

    # The parent checks a child's memory and deadline this often, in seconds. A child can overshoot
    # its memory limit by what it allocates between two checks.
    poll_interval: float = 0.05

    # A solve notices its time limit only between steps, and must then send back its result. So it
    # is killed only when it has overrun the limit by this share of it, plus these seconds.
    grace_share: float = 0.25
    grace_seconds: float = 10.0

    # Memory that an earlier job left behind would count against the next one. So a child is reused
    # only while it holds less than this share of the next job's memory limit.
    max_reused_memory_share: float = 0.5

    # If no task on Dask has ended for so many seconds, the scheduler is asked for its workers.
    dask_patience: float = 3.0

    # A Dask worker runs one task on each of its threads, so by default a solve there uses one.
    threads_per_dask_task: int = 1


TUNING = ClusterTuning()
