"""Sharing the tasks of one kernel among threads.

Every thread runs the same kernel, which claims tasks from a *board* until none is left. A task that
needs the result of another is suspended, and any thread may resume it. So a thread waits only for
work that another has begun, and never at a barrier. That keeps the time in bounds when other
programs take the cores. A task must compute the same bits whichever thread runs it.

Waking a thread, or passing it the interpreter's lock, takes as long as a small kernel. So a helping
thread that is done stays in its kernel for a moment, until the caller has entered the next one.
"""

import time
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from largeopt.runtime.jit import Ints, helper
from largeopt.runtime.pointers import acquire, at, compare_and_swap, release
from largeopt.runtime.simd import expect_short_loops
from largeopt.runtime.thread_pool import pool

# A board holds the state of each task. A state of zero or more is the task that it waits for.
READY, RUNNING, DONE = -1, -2, -3
# `claim` returns one of these in place of a task.
ALL_DONE, NONE_READY = -1, -2

# A thread that finds no task looks at this many entries of the board, which takes about a tenth of
# a millisecond. Then it sleeps for a moment, and so leaves its core to whoever can use it.
MAX_POLLS = 100_000
NAP_SECONDS = 2e-5
# A helping thread looks this often for the next kernel, which takes about half a millisecond.
MAX_IDLE_POLLS = 1_000_000


class Board(NamedTuple):
    """The `states` of the tasks, as one `thread` sees them. The caller is thread 0.

    Each board has its own `number`. A caller writes it to `latest[0]`, which all boards share.
    """

    states: Ints
    thread: int
    number: int
    latest: Ints


_LATEST = np.zeros(1, np.int64)
_NUMBERS = count(1)
EMPTY_BOARD = Board(np.zeros(0, np.int64), 0, 0, _LATEST)


@helper
def claim(board: Board) -> int:
    """Take the first task that can go on."""
    expect_short_loops()
    states, size, latest = at(board.states, 0), board.states.size, at(board.latest, 0)
    if board.thread == 0 and acquire(latest, 0) != board.number:
        release(latest, 0, board.number)
    first = polls = 0
    while polls < MAX_POLLS:
        while first < size and acquire(states, first) == DONE:
            first += 1
        if first == size:
            while board.thread and polls < MAX_IDLE_POLLS and acquire(latest, 0) == board.number:
                polls += 1
            return ALL_DONE
        for task in range(first, size):
            state = acquire(states, task)
            can_go_on = state == READY or (state >= 0 and acquire(states, state) == DONE)
            if can_go_on and compare_and_swap(states, task, state, RUNNING):
                return task
        polls += size - first + 2
    return NONE_READY


@helper
def is_done(board: Board, task: int) -> bool:
    """If so, all that the task has written can be read."""
    return acquire(at(board.states, 0), task) == DONE


@helper
def hand_back(board: Board, task: int, state: int) -> None:
    """End a claim, with `DONE` or the task that this one must wait for."""
    release(at(board.states, 0), task, state)


def run_tasks(work: Callable[[Board], int], tasks: int, threads: int, done: int = 0) -> None:
    """Have up to `threads` threads call `work`, until so many `tasks` are done.

    `work` claims and runs tasks, and returns the `ALL_DONE` or `NONE_READY` that ended its loop.
    A thread that comes too late finds all tasks done, so nobody waits for it. The first `done`
    tasks are left out.
    """
    states, threads = np.empty(tasks, np.int64), min(threads, tasks)
    states.fill(READY)
    if done:
        states[:done] = DONE
    # A kernel without helping threads must not end the wait of those that are idle.
    number = next(_NUMBERS) if threads > 1 else int(_LATEST[0])

    def take_part(thread: int) -> None:
        board = Board(states, thread, number, _LATEST)
        while work(board) == NONE_READY:
            time.sleep(NAP_SECONDS)

    if threads > 1:
        pool.submit([partial(take_part, thread) for thread in range(1, threads)])
    try:
        take_part(0)
    except KeyboardInterrupt:
        take_part(0)  # No other thread may go on writing to the caller's arrays.
        raise
