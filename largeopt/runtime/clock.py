"""The time of a solve: where it goes, and whether the solve must stop."""

from time import perf_counter

from largeopt.runtime.team import current_team

PHASES = ("prepare", "analyze", "factorize", "solve", "evaluate")


class OutOfTime(Exception):
    """The time limit passed between two steps of one iteration."""


class Interrupted(Exception):
    """The solve was stopped from outside. The message names the cause, such as a signal."""


class WorkerLost(Interrupted):
    """A worker died, and the blocks of the problem that it held are gone."""


class Clock:
    """The timings and the time limit of one solve.

    `with clock("factorize"): ...` charges that phase. An inner phase pauses the outer one, so the
    phases add up to the total.
    """

    def __init__(self, limit: float | None = None) -> None:
        self._started = self._last_charged = perf_counter()
        self._limit = float("inf") if limit is None else limit
        self._seconds_by_phase = dict.fromkeys((*PHASES, "other"), 0.0)
        self._open_phases = ["other"]  # The phases that have been entered, with the innermost last.
        self._signal = ""
        self.hurried = False  # It becomes true once a step is left out for lack of time.

    def __call__(self, phase: str) -> "Clock":
        self._charge()
        self._open_phases.append(phase)
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        self._charge()
        self._open_phases.pop()

    def _charge(self) -> None:
        """Add the time since the last charge to the innermost phase."""
        now = perf_counter()
        self._seconds_by_phase[self._open_phases[-1]] += now - self._last_charged
        self._last_charged = now

    @property
    def seconds(self) -> float:
        """The time since the solve began."""
        return perf_counter() - self._started

    def affords(self, seconds: float) -> bool:
        """Whether an optional step that cannot be stopped, and takes this long, fits the limit."""
        affordable = self.seconds + seconds < self._limit
        self.hurried |= not affordable
        return affordable

    def interrupt(self, signal: str) -> None:
        """Make the next `check` raise `Interrupted`. A signal handler may call this."""
        self._signal = signal

    def check(self) -> None:
        """Raise `Interrupted` or `OutOfTime` if the solve must stop, on all ranks if on any."""
        team, signal = current_team(), self._signal
        if team.max(bool(signal) or self.seconds >= self._limit):
            signal = max(team.objects(signal))
            raise Interrupted(signal) if signal else OutOfTime

    def timings(self) -> dict[str, float]:
        """The seconds spent in each phase so far, and their total."""
        self._charge()
        return {**self._seconds_by_phase, "total": self._last_charged - self._started}
