"""The team of the ranks of an MPI communicator."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from largeopt.runtime.errors import OptionError
from largeopt.runtime.jit import Floats
from largeopt.runtime.team import FAILED, Abandoned, Ranks, T, failure_among, portable


class MPITeam(Ranks):
    """Every operation begins with the same exchange, of each rank's place and of one number.

    Each rank then adds up the numbers itself, in the same order, so all get the same bits.
    """

    gathers = False

    def __init__(self, comm: Any, mpi: Any) -> None:
        self._comm = comm
        self._mpi = mpi
        self.rank, self.size = comm.Get_rank(), comm.Get_size()

    def _numbers(
        self, place: int, own: float, error: BaseException | None = None
    ) -> Sequence[float]:
        records: Any = np.empty((self.size, 2))
        self._comm.Allgather(np.array([place, own], float), records)
        places = records[:, 0]
        if place == FAILED or (places != place).any():
            errors = self._comm.allgather(portable(error, self.rank))
            raise Abandoned(failure_among(places, errors))
        return records[:, 1]

    def _fail(self, error: BaseException) -> None:
        self._numbers(FAILED, 0.0, error)

    def _objects(self, place: int, own: T) -> list[T]:
        self._numbers(place, 0.0)
        return self._comm.allgather(own)

    def _gathered(self, place: int, own: T) -> list[T]:
        self._numbers(place, 0.0)
        return self._comm.gather(own) or []

    def _broadcast(self, place: int, values: Floats) -> Floats:
        self._numbers(place, 0.0)
        values = np.array(values, float)
        self._comm.Bcast(values)
        return values

    def _reduced(self, place: int, values: Floats, maximum: bool) -> Floats:
        self._numbers(place, 0.0)
        total = np.zeros(values.size)
        operation = self._mpi.MAX if maximum else self._mpi.SUM
        self._comm.Reduce(np.array(values, float), None if self.rank else total, operation)
        return total


@contextmanager
def mpi_team(comm: object) -> Iterator[MPITeam]:
    """The team of the user's communicator. It works on a copy, so no messages can be mixed up."""
    # Importing this module would start MPI. Whoever has a communicator has imported it already.
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise OptionError(
            f"comm must be a communicator of mpi4py, such as MPI.COMM_WORLD, not {comm!r}. "
            "To get mpi4py: pip install 'largeopt[mpi]'"
        )
    copy = comm.Dup()
    try:
        yield MPITeam(copy, mpi)
    finally:
        copy.Free()
