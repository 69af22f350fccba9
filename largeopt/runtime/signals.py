"""Stopping a solve in good order when the process gets a signal."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from largeopt.runtime.clock import Clock

STOP_SIGNALS = ("SIGTERM", "SIGUSR1", "SIGINT")


@contextmanager
def stopping_on_signals(clock: Clock, names: Iterable[str]) -> Iterator[None]:
    """Let these signals interrupt the solve at the clock's next check.

    Python allows handlers only in the main thread, so in any other this does nothing. The earlier
    handlers are put back afterwards.
    """
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in names if is_main and hasattr(signal, name)]

    def stop(number: int, frame: object) -> None:
        clock.interrupt(signal.Signals(number).name)

    earlier = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
