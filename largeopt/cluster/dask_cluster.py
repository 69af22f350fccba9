"""Running tasks on a Dask cluster. Dask is optional, so it is imported only when it is used."""

import queue
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

from largeopt.cluster.tuning import TUNING
from largeopt.runtime.errors import OptionError, missing_package

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise missing_package("a cluster", "Dask", "dask") from None
    return distributed


def connect(address: str) -> "Client":
    """Return a client of the scheduler at `address`, without making it Dask's default one."""
    try:
        return _distributed().Client(address, set_as_default=False)
    except (ImportError, OSError, ValueError) as error:
        raise OptionError(f"cannot use the scheduler at {address}: {error}") from None


def map_unordered(
    client: "Client", task: Callable[[Item], Answer], items: Sequence[Item]
) -> Iterator[tuple[int, Answer | Exception]]:
    """Run `task` on each item, and yield its index with its answer or exception as it finishes.

    If a worker is lost, Dask runs its tasks again on another. While there is no worker this warns,
    and waits for one. If the scheduler is lost, all unfinished items get a `ConnectionError`.
    """
    address = client.scheduler.address
    # Dask takes a dataclass argument apart in search of futures, but not one inside a partial.
    futures = {client.submit(partial(task, item), pure=False): k for k, item in enumerate(items)}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    workers: int | None = 1
    while futures and workers is not None:
        try:
            future = finished.get(timeout=TUNING.dask_patience)
        except queue.Empty:
            had_workers, workers = workers, _worker_count(client)
            if had_workers and workers == 0:
                _warn(f"the scheduler at {address} has no workers, so the solves wait for one")
            continue
        try:
            answer = future.result()
        except Exception as error:
            if (workers := _worker_count(client)) is None:
                break
            answer = error
        yield futures.pop(future), answer
        future.release()
    if futures:
        _warn(cause := f"the scheduler at {address} was lost")
        yield from ((index, ConnectionError(cause)) for index in futures.values())


def _worker_count(client: "Client") -> int | None:
    """The number of the scheduler's workers, or None if it cannot be reached."""
    try:
        return len(client.nthreads()) if client.status == "running" else None
    except Exception:  # Dask raises several kinds, by how far its attempt to reconnect has got.
        return None


def _warn(message: str) -> None:
    warnings.warn(f"largeopt: {message}", stacklevel=4)
