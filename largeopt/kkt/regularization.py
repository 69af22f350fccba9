"""The amounts added to a Newton system's diagonal, and how each moves."""

# Inertia correction, after Wächter and Biegler's algorithm IC.
FIRST_SHIFT = 1e-4
SMALLEST_SHIFT, LARGEST_SHIFT = 1e-20, 1e30
SHIFT_DECAY, SHIFT_GROWTH, FIRST_SHIFT_GROWTH = 1 / 3, 8.0, 100.0
LARGEST_LINGERING = 1e-3

STATIC = 1e-10  # the static regularization at level 0
STATIC_STEP = 30.0
LOWEST_LEVEL, HIGHEST_LEVEL = -3, 3
SMALLEST_MARGIN, LARGEST_MARGIN, MARGIN_STEP = 1e-15, 1e-10, 10.0


class Breakdown(Exception):
    """No regularization makes the system solvable."""


class Regularization:
    """`shift` corrects the inertia of a nonconvex problem, and changes the step.

    A small shift that cured a zero pivot `lingers`: the next matrix would meet the same pivot.

    The other two amounts only let a backend pivot in any order, and refinement takes them out
    again: `static` is added to both blocks, and the normal equations' diagonal grows by the
    fraction `margin`.
    """

    def __init__(self, last_shift: float = 0.0, level: int = 0, lingers: bool = False) -> None:
        self.shift, self._last_shift, self.level = 0.0, last_shift, level
        self.margin, self.lingers = SMALLEST_MARGIN, lingers

    @property
    def static(self) -> float:
        return STATIC * STATIC_STEP**self.level

    @property
    def latest_shift(self) -> float:
        return self.shift or self._last_shift

    def start_afresh(self) -> None:
        """For a new matrix."""
        self._last_shift, self.shift = self.latest_shift, 0.0
        self.lingers = self.lingers and self.static < self._last_shift <= LARGEST_LINGERING
        if self.lingers:
            self.raise_shift()
        self.margin = max(SMALLEST_MARGIN, self.margin / 2)

    def move_static(self, by: int) -> bool:
        possible = LOWEST_LEVEL <= self.level + by <= HIGHEST_LEVEL
        self.level += by * possible
        return possible

    def raise_margin(self) -> bool:
        possible = self.margin < LARGEST_MARGIN
        self.margin *= MARGIN_STEP if possible else 1.0
        return possible

    def raise_shift(self) -> None:
        if self.shift:
            self.shift *= SHIFT_GROWTH if self._last_shift else FIRST_SHIFT_GROWTH
        elif self._last_shift:
            self.shift = max(SMALLEST_SHIFT, SHIFT_DECAY * self._last_shift)
        else:
            self.shift = FIRST_SHIFT
        if self.shift > LARGEST_SHIFT:
            raise Breakdown("no regularization makes the Newton system solvable")
