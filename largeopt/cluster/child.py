"""The child's side of an isolated solve, and the messages that it exchanges with its parent.

The parent writes pickled jobs to the child's standard input. On its standard output, the child
first writes its process ID. For each job it then writes any number of `RESTART_CLOCK` messages, and
one `Outcome`.
"""

import os
import pickle
import signal
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import IO

from numba.core import event

from largeopt.cluster.jobs import BAD_INPUT, CRASH, MEMORY_LIMIT, Job, Outcome
from largeopt.runtime.errors import LargeoptError

# Reading a file and compiling kernels must not get a job killed for its time, so the child sends
# this to have the parent count the time limit anew.
RESTART_CLOCK = "restart clock"
# The receiver puts this in its queue when the other process has closed the pipe.
CLOSED = "closed"

Message = Job | Outcome | str | int


def send(stream: IO[bytes], message: Message) -> None:
    """Write one message. Pickle is safe here: it only passes between a process and its child."""
    pickle.dump(message, stream)
    stream.flush()


def receive(stream: IO[bytes], messages: SimpleQueue[Message]) -> None:
    """Put each message of `stream` in the queue, and then `CLOSED`. It runs on its own thread."""
    with suppress(EOFError, OSError, pickle.UnpicklingError), stream:
        while True:
            messages.put(pickle.load(stream))
    messages.put(CLOSED)


class _CompilationListener(event.Listener):
    """Restarts the job's clock whenever Numba starts or finishes a compilation."""

    def __init__(self, to_parent: IO[bytes]) -> None:
        self._to_parent = to_parent

    def on_start(self, event: event.Event) -> None:
        send(self._to_parent, RESTART_CLOCK)

    def on_end(self, event: event.Event) -> None:
        send(self._to_parent, RESTART_CLOCK)


def serve() -> None:
    """Run the parent's jobs one after another, and exit as soon as the parent is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C does.
    # What a library prints would corrupt the messages, so it is sent to standard error.
    to_parent = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # On Windows, a library that looks at standard input as it loads waits until a pending read of
    # it ends, and OpenBLAS does so. So the jobs are read from a copy that no library knows.
    from_parent = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    jobs: SimpleQueue[Message] = SimpleQueue()

    def listen() -> None:
        receive(from_parent, jobs)
        os._exit(0)  # This also ends a solve that is running on the main thread.

    threading.Thread(target=listen, daemon=True).start()
    event.register("numba:compile", _CompilationListener(to_parent))
    with suppress(BrokenPipeError):
        send(to_parent, os.getpid())
        while isinstance(job := jobs.get(), Job):
            send(to_parent, _outcome_of(job, to_parent))
    os._exit(0)


def _outcome_of(job: Job, to_parent: IO[bytes]) -> Outcome:
    """Run a job, and turn any exception into a status."""
    try:
        return job.run(restart_clock=lambda: send(to_parent, RESTART_CLOCK))
    except LargeoptError as error:
        return Outcome(BAD_INPUT, str(error))
    except MemoryError as error:
        return Outcome(MEMORY_LIMIT, str(error) or "the machine ran out of memory")
    except Exception as error:
        return Outcome(CRASH, f"{type(error).__name__}: {error}")
