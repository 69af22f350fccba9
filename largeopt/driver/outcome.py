"""How a solve ends.

A solve that finishes returns an `Outcome`. One that is cut short unwinds with an exception, from
however deep it is: `CutShort`, the clock's `OutOfTime` or `Interrupted`, or `KeyboardInterrupt`.
"""

from dataclasses import dataclass

from largeopt.core.basis import Basis
from largeopt.core.result import Status
from largeopt.driver.verification import Measurement
from largeopt.runtime.jit import Floats


@dataclass(frozen=True)
class Outcome:
    """A status with its evidence. If `measured` is None, the best point so far is reported."""

    status: Status
    message: str
    measured: Measurement | None = None
    certificate: Floats | None = None
    basis: Basis | None = None


class CutShort(Exception):
    """The user's iteration limit or callback ends the solve, whatever else could be tried."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status
