"""The watchdog of Chamberlain, Powell, Lemaréchal and Pedersen.

In a curved valley every step gets shortened, although a few full ones would land lower. So after
many shortened steps, full ones are taken on trust, and taken back if none beats their start.
"""

from largeopt.methods.interior_point.line_search import Line, LineSearch, Step

TRIGGER = 10  # shortened steps in a row
TRUSTED_STEPS = 3


class Watchdog:
    def __init__(self, search: LineSearch) -> None:
        self._search = search
        self._start: Line | None = None
        self._count = 0  # of shortened steps, or of trusted ones while watching

    @property
    def watching(self) -> bool:
        return self._start is not None

    def search(self, line: Line) -> Step | None:
        if self._start is None and self._count < TRIGGER:
            step = self._search.search(line)
            self._count = self._count + 1 if step and step.shortened else 0
            return step
        if self._start is None:
            self._start, self._count = line, 0
        start, step = self._start, self._search.unchecked(line)
        if step and step.state.trial.violation > self._search.filter.largest_violation:
            return self.give_up()
        if step and self._search.accepts(start, start.longest, step.state.trial):
            self._start, self._count = None, 0
        elif step and self._count < TRUSTED_STEPS:
            self._count += 1
        else:
            return self.give_up()
        return step

    def give_up(self) -> Step | None:
        """A shortened step from where the watch began. Failing that, it returns there."""
        start, self._start, self._count = self._start, None, 0
        return (self._search.backtrack(start) or Step(start.state, 0.0)) if start else None
