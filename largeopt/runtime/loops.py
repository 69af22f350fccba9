"""Loops whose steps are independent, and so can be divided among threads.

Each step writes only its own results. So the bits do not depend on how the loop is divided.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

from numba import typeof, types

from largeopt.runtime.jit import kernel
from largeopt.runtime.tasks import DONE, EMPTY_BOARD, Board, claim, hand_back, run_tasks
from largeopt.runtime.threads import allowed_threads

# Work is counted in entries of a sparse matrix, each of which takes about a nanosecond. Another
# thread must have this much to do, and a task should have about a quarter of it.
MIN_THREAD_WORK = 50_000
TASKS_FOR_THAT_WORK = 4
MAX_TASKS_PER_THREAD = 16


class Span(NamedTuple):
    """The steps from `begin` up to `end`, and the number of the thread that takes them."""

    begin: int
    end: int
    thread: int


def threads_for(work: float) -> int:
    """How many threads a loop with so much work will have."""
    return max(1, min(allowed_threads.get(), int(work // MIN_THREAD_WORK)))


class Loop:
    """Takes all steps of a loop, on as many threads as its work can repay.

    The threads need a kernel of their own, which a small problem never compiles.
    """

    def __init__(self, body: Callable[..., None]) -> None:
        self.kernel: Any = kernel(body)
        # Numba cannot cache a closure over `body`. So this is a copy of `_take_spans` with its own
        # globals, and is cached under the name and the file of `body`.
        place = body.__code__
        code = _take_spans.__code__.replace(
            co_filename=place.co_filename, co_firstlineno=place.co_firstlineno
        )
        names = {**globals(), "_body": self.kernel, "__name__": body.__module__}
        take_spans = FunctionType(code, names, body.__name__)
        take_spans.__qualname__ = f"{body.__qualname__}_in_spans"
        self._threaded_kernel: Any = kernel(take_spans)

    def __call__(self, steps: int, work: float, /, *arguments: object) -> None:
        """Take all `steps`, which are together about so much `work`."""
        steps = int(steps)
        if work < 2 * MIN_THREAD_WORK or (threads := threads_for(work)) == 1:
            self.kernel(Span(0, steps, 0), *arguments)
            return
        tasks = int(TASKS_FOR_THAT_WORK * work // MIN_THREAD_WORK)
        tasks = min(tasks, MAX_TASKS_PER_THREAD * threads, steps)
        run_tasks(lambda board: self._threaded_kernel(board, steps, *arguments), tasks, threads)

    def compile_for_threads(self) -> None:
        """Compile the threads' kernel for all the types of arguments that the loop has had."""
        for _, *argument_types in self.kernel.signatures:
            packed = types.BaseTuple.from_types(argument_types)
            self._threaded_kernel.compile((typeof(EMPTY_BOARD), typeof(0), packed))


ALL_LOOPS: list[Loop] = []


def threaded_loop(body: Callable[..., None]) -> Loop:
    """Compile a function that takes a `Span` and further arguments into a loop over all steps."""
    ALL_LOOPS.append(loop := Loop(body))
    return loop


def _body(span: Span, *arguments: object) -> None:
    """Each copy of `_take_spans` has its own function under this name."""


def _take_spans(board: Board, steps: int, *arguments: object) -> int:
    """Claim equal spans of the steps, until none is left."""
    tasks = board.states.size
    while True:
        task = claim(board)
        if task < 0:
            return task
        _body(Span(steps * task // tasks, steps * (task + 1) // tasks, board.thread), *arguments)
        hand_back(board, task, DONE)
