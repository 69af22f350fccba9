"""A limit on the memory of a benchmark that solves in its own process."""

from contextlib import suppress

import psutil

SHARE = 0.6  # of the machine's memory


def cap_memory(share: float = SHARE) -> None:
    """Make an allocation beyond this share of the machine fail, so that it cannot take it down."""
    with suppress(ImportError, ValueError):  # Windows has no such limit, or a lower one is set.
        import resource

        limit = int(share * psutil.virtual_memory().total)
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
