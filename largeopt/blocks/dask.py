"""The team of a Dask client and its workers. The caller is the root, and holds no block."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from largeopt.blocks.relay import Contribution, Member, Reply, Root
from largeopt.runtime.clock import WorkerLost
from largeopt.runtime.errors import OptionError

if TYPE_CHECKING:
    from distributed import Client

# While we wait for an answer, we check this often that all workers are still there. Dask itself
# would wait forever for a dead worker to come back.
POLL_SECONDS = 1.0


def dask_team(client: "Client", work: Callable[[], object], max_workers: int) -> Root:
    """Start `work` on the workers, and return the root, which must run the same."""
    return Root(_Actors(client, work, max_workers))


class _Actors:
    """The `Links` to an actor on each worker. The loss of any one of them ends the solve."""

    def __init__(self, client: "Client", work: Callable[[], object], max_workers: int) -> None:
        self._client = client
        self._addresses = sorted(client.nthreads())[:max_workers]
        self.count = len(self._addresses)
        if not self.count:
            raise OptionError("the client has no workers yet: see client.wait_for_workers")
        # The user's function travels in a task, and not in a call of the actor. If a worker cannot
        # unpickle it, a task fails, whereas such a call would never return. An actor lives for as
        # long as the future that made it.
        self._makers = [
            client.submit(
                partial(Member, work, rank, self.count + 1),
                actor=True,
                workers=[address],
                pure=False,
            )
            for rank, address in enumerate(self._addresses, start=1)
        ]
        with self._detecting_lost_workers():
            self._actors = [self._wait_for(future) for future in self._makers]
        self._calls: list[Any] = []

    def send(self, reply: Reply) -> None:
        self._calls = []
        # The proxy of an actor communicates through whichever client is current.
        with self._client.as_current():
            for actor in self._actors:
                with suppress(Exception):  # A worker that has gone is reported by `receive`.
                    self._calls.append(actor.resume(reply))

    def receive(self) -> list[Contribution]:
        with self._detecting_lost_workers():
            if len(self._calls) < self.count:
                raise ConnectionError("a Dask worker cannot be reached")
            return [self._wait_for(call) for call in self._calls]

    @contextmanager
    def _detecting_lost_workers(self) -> Iterator[None]:
        """Turn any exception into `WorkerLost` if a worker has gone."""
        try:
            yield
        except Exception:
            # The scheduler may learn of the loss later than we do.
            time.sleep(POLL_SECONDS)
            if lost := self._missing_workers():
                raise WorkerLost(f"the loss of the worker at {', '.join(sorted(lost))}") from None
            raise

    def _wait_for(self, future: Any) -> Any:
        """The result of a task's or an actor's future. It times out only if a worker has gone."""
        while True:
            try:
                return future.result(POLL_SECONDS)
            except TimeoutError:
                if self._missing_workers():
                    raise

    def _missing_workers(self) -> set[str]:
        return set(self._addresses) - set(self._client.nthreads())
