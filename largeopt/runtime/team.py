"""The processes that solve one problem together, and all that may pass between them.

Every *rank* of a team runs the same code on its own part of each vector. A number that depends on a
whole vector comes from the team, and is the same on all ranks, so they all take the same branches.
Rank 0 is the *root*. A single process is the trivial team, which is the default.

The operations are *collective*: every rank must call them, in the same order. Work that is a rank's
own, such as evaluating its blocks, is done `alone`.
"""

import inspect
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from largeopt.runtime.jit import Floats

T = TypeVar("T")

# A rank gives this as its place in the code when it has met an exception and cannot go on.
FAILED = -1
# The number of a place is below this, so that a double can hold it.
PLACE_COUNT = 2**45 - 55


class Team:
    """The interface of all teams, as the team of one process implements it."""

    rank = 0
    size = 1
    # Whether the root is the only process that the user sees, and so needs the whole of a result.
    gathers = True

    def sum(self, number: Any) -> Any:
        """The sum of all ranks' numbers."""
        return number

    def max(self, number: Any) -> Any:
        """The largest of all ranks' numbers, or NaN if one is."""
        return number

    def numbers(self, own: float) -> Sequence[float]:
        """The number of each rank."""
        return (own,)

    def objects(self, own: T) -> list[T]:
        """The object of each rank. It should be small, since every rank receives all of them."""
        return [own]

    def gathered(self, own: T) -> list[T]:
        """On the root, the object of each rank. On the others, an empty list."""
        return [own]

    def broadcast(self, values: Floats) -> Floats:
        """The root's vector. All ranks give vectors of one length."""
        return values

    def reduced(self, values: Floats, *, maximum: bool = False) -> Floats:
        """On the root, the sum or the maximum of all ranks' vectors. On the others, zeros."""
        return values

    def run(self, work: Callable[[], T]) -> T:
        """Call `work` with this as the current team."""
        previous = _current.set(self)
        try:
            return work()
        finally:
            _current.reset(previous)


SOLO = Team()
_current = ContextVar("team", default=SOLO)
current_team = _current.get


class alone:
    """Within this context a rank is a team of its own.

    Leaving it is collective. If any rank has met an exception, they all raise the same one, and so
    can all handle it in the same way.
    """

    def __enter__(self) -> None:
        self._previous = _current.set(SOLO)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        _current.reset(self._previous)
        team = current_team()
        if team.size > 1 and team.max(error is not None):
            errors = team.objects(portable(error, team.rank))
            first = next(each for each in errors if each is not None)
            if first is not errors[team.rank]:
                raise first


def portable(error: BaseException | None, rank: int) -> BaseException | None:
    """A copy of an exception that can be sent, with a note of where it comes from.

    If the exception itself cannot be copied, the nearest of its classes that can stands in.
    """
    if error is None:
        return None
    copy: BaseException = RuntimeError(repr(error))
    for kind in (None, *type(error).__mro__):
        with suppress(Exception):
            copy = pickle.loads(pickle.dumps(kind(str(error)) if kind else error))
            break
    copy.add_note(f"It was raised on rank {rank}.")
    return copy


class Abandoned(BaseException):
    """Another rank has failed with `cause`. No handler may swallow this, and so go on alone."""

    def __init__(self, cause: BaseException) -> None:
        self.cause = cause


class Ranks(Team, ABC):
    """A team of several processes. A subclass carries the messages.

    Each operation comes with a number for its place in the code. A subclass compares those of all
    ranks before anything else, and raises `Abandoned` on every rank if `failure_among` finds one.
    So neither an exception nor a difference in the ranks' paths can leave a rank waiting.
    """

    def sum(self, number: Any) -> Any:
        return np.sum(self.numbers(number))

    def max(self, number: Any) -> Any:
        return np.max(self.numbers(number))

    def numbers(self, own: float) -> Sequence[float]:
        return self._numbers(_place(), float(own))

    def objects(self, own: T) -> list[T]:
        return self._objects(_place(), own)

    def gathered(self, own: T) -> list[T]:
        return self._gathered(_place(), own)

    def broadcast(self, values: Floats) -> Floats:
        return self._broadcast(_place(), values)

    def reduced(self, values: Floats, *, maximum: bool = False) -> Floats:
        return self._reduced(_place(), values, maximum)

    def run(self, work: Callable[[], T]) -> T:
        """An exception on any rank ends the work of all, and is raised on all."""
        try:
            result = super().run(work)
            self._finish()
        except Abandoned as abandoned:
            raise abandoned.cause from None
        except BaseException as error:
            with suppress(Abandoned):
                self._fail(error)
            raise
        return result

    def _finish(self) -> None:
        """Wait for the others, one of which may yet fail."""
        self._numbers(0, 0.0)

    @abstractmethod
    def _fail(self, error: BaseException) -> None:
        """Answer whatever operation the others come to next with the place `FAILED`."""

    @abstractmethod
    def _numbers(self, place: int, own: float) -> Sequence[float]: ...

    @abstractmethod
    def _objects(self, place: int, own: T) -> list[T]: ...

    @abstractmethod
    def _gathered(self, place: int, own: T) -> list[T]: ...

    @abstractmethod
    def _broadcast(self, place: int, values: Floats) -> Floats: ...

    @abstractmethod
    def _reduced(self, place: int, values: Floats, maximum: bool) -> Floats: ...


def failure_among(places: Sequence[float], errors: Sequence[Any]) -> BaseException:
    """The exception for ranks that are not all at one place. `errors` holds any that they met."""
    if FAILED in places:
        return errors[list(places).index(FAILED)]
    return RuntimeError(
        "the ranks have taken different paths: they must all run the same version of largeopt, "
        "with the same arguments"
    )


def _place() -> int:
    """A number for the lines of all calls that are under way within `Team.run`."""
    frame: FrameType | None = inspect.currentframe()
    place = 0
    while frame is not None and frame.f_code is not Team.run.__code__:
        place = (1009 * place + frame.f_lineno) % PLACE_COUNT
        frame = frame.f_back
    return place
