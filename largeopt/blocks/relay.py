"""A team whose members talk only to the root, for where there are no collective messages.

Each member runs in a thread, which stops at every operation and hands out its contribution. The
root combines the contributions, and its reply lets the thread go on. So an operation is one round
trip to each member.
"""

import threading
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any, Protocol

import numpy as np

from largeopt.runtime.clock import WorkerLost
from largeopt.runtime.jit import Floats
from largeopt.runtime.team import FAILED, Abandoned, Ranks, T, failure_among, portable


# Dask would take a tuple apart, and send its entries as other types. It leaves these two whole.
@dataclass(frozen=True)
class Contribution:
    """What a rank brings to an operation. At the place `FAILED`, the value is its exception."""

    place: int
    value: Any


@dataclass(frozen=True)
class Reply:
    """The result of an operation, or the exception with which all ranks are to end."""

    value: Any = None
    failure: BaseException | None = None


class Links(Protocol):
    """The root's connection to the members."""

    count: int

    def send(self, reply: Reply) -> None:
        """Have every member call `resume`, and do not wait for them."""

    def receive(self) -> list[Contribution]:
        """What those calls return, in order. It raises `WorkerLost` if a member has gone."""


class _Relayed(Ranks):
    """All operations in terms of one exchange. `combine` is called on the root alone."""

    @abstractmethod
    def _exchange(self, own: Contribution, combine: Callable[[list[Any]], Any]) -> Any: ...

    def _fail(self, error: BaseException) -> None:
        self._exchange(Contribution(FAILED, portable(error, self.rank)), list)

    def _numbers(self, place: int, own: float) -> Sequence[float]:
        return self._objects(place, own)

    def _objects(self, place: int, own: T) -> list[T]:
        return self._exchange(Contribution(place, own), list)

    def _gathered(self, place: int, own: T) -> list[T]:
        gathered: list[T] = []
        self._exchange(Contribution(place, own), gathered.extend)
        return gathered

    def _broadcast(self, place: int, values: Floats) -> Floats:
        own = Contribution(place, None if self.rank else values.copy())
        return np.array(self._exchange(own, lambda each: each[0]))

    def _reduced(self, place: int, values: Floats, maximum: bool) -> Floats:
        if not (each := self._gathered(place, values.copy())):
            return np.zeros(values.size)
        return np.max(each, axis=0) if maximum else np.sum(each, axis=0)


class Root(_Relayed):
    """Rank 0. Once a member is lost, every operation raises `WorkerLost`."""

    def __init__(self, links: Links) -> None:
        self.size = links.count + 1
        self._links = links
        self._loss: WorkerLost | None = None
        links.send(Reply())

    def _exchange(self, own: Contribution, combine: Callable[[list[Any]], Any]) -> Any:
        if self._loss:
            raise self._loss
        try:
            contributions = [own, *self._links.receive()]
        except WorkerLost as loss:
            self._loss = loss
            self._links.send(Reply(failure=loss))
            raise
        places = [each.place for each in contributions]
        values = [each.value for each in contributions]
        if own.place == FAILED or len(set(places)) > 1:
            failure = failure_among(places, values)
            self._links.send(Reply(failure=failure))
            raise Abandoned(failure)
        value = combine(values)
        self._links.send(Reply(value))
        return value

    def _finish(self) -> None:
        with suppress(WorkerLost):
            super()._finish()

    def _fail(self, error: BaseException) -> None:
        with suppress(WorkerLost):
            super()._fail(error)


class Member(_Relayed):
    """Any other rank. The first call of `resume` starts its `work`. On Dask it is an actor."""

    def __init__(self, work: Callable[[], object], rank: int, size: int) -> None:
        self.rank, self.size = rank, size
        self._replies: SimpleQueue[Reply] = SimpleQueue()
        self._contributions: SimpleQueue[Contribution | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, args=(work,), daemon=True)

    def resume(self, reply: Reply) -> Contribution | None:
        """Go on with this reply until the next operation. The result is None after the last."""
        if self._thread.ident is None:
            self._thread.start()
        else:
            self._replies.put(reply)
        return self._contributions.get()

    def _work(self, work: Callable[[], object]) -> None:
        with suppress(BaseException):  # The root has been told, and raises it for the user.
            self.run(work)
        self._contributions.put(None)

    def _exchange(self, own: Contribution, combine: Callable[[list[Any]], Any]) -> Any:
        self._contributions.put(own)
        reply = self._replies.get()
        if reply.failure is not None:
            raise Abandoned(reply.failure)
        return reply.value
