"""Newton's step where it descends on a merit function, and else scaled steepest descent."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from largeopt.core.jit import Floats, Mask
from largeopt.core.result import Status
from largeopt.core.vectors import dot, norm_max
from largeopt.methods.base import Iterate, Stop, Vigil
from largeopt.methods.conditions.equations import Conditions, Site
from largeopt.methods.line_search import Damping, Line, armijo
from largeopt.methods.primal_dual import along

STEEPEST = "steepest descent"
DESCENT_TEST = 1e-12  # Bertsekas's gamma
SINGULAR = 1e7  # times the point's size: such a step comes from the regularization alone
GROWTH = 10.0  # of the penalty
MOST_RAISES = 6  # of the penalty, for one direction
LARGEST_PENALTY = 1e14
WANTED_SHARE = 0.1  # of the penalty terms, which Newton's slope should promise to remove


@dataclass(frozen=True)
class Visit:
    z: Floats  # what the merit is a function of
    site: Site
    u: Floats
    active: Mask
    value: float
    penalized: float  # the part of the value that vanishes at a solution
    residual: Floats  # of the rows, with the inequalities' slacks taken out


class Merit:
    """With `adapts`, it may raise its `penalty` and damp its steps."""

    def __init__(self, conditions: Conditions, penalty: float, adapts: bool) -> None:
        self.conditions, self.penalty, self.adapts = conditions, penalty, adapts
        self.damping = Damping()

    def at(self, z: Floats) -> Visit:
        raise NotImplementedError

    def gradient(self, here: Visit) -> Floats:
        raise NotImplementedError

    def scaled(self, here: Visit, gradient: Floats) -> Floats:
        """The gradient times a positive definite matrix."""
        raise NotImplementedError

    def reviewed(self, here: Visit) -> Visit:
        """The point, after any change of parameters that it calls for."""
        return here

    def newton(self, here: Visit) -> Floats:
        self.conditions.factorize(here.site, here.u, here.active, self.damping.weight)
        step = np.concatenate(self.conditions.newton_step(here.site, here.u, here.active))
        return step[: here.z.size]

    def raise_penalty(self) -> bool:
        possible = self.adapts and self.penalty < LARGEST_PENALTY
        self.penalty *= GROWTH if possible else 1.0
        return possible

    def directions(self, here: Visit) -> Iterator[tuple[Visit, Floats, float, str]]:
        """Each comes with its slope, and with the point as valued at the penalty that it needs."""
        newton, gradient = self.newton(here), self.gradient(here)
        if norm_max(newton) < SINGULAR * max(1.0, norm_max(here.z)):
            stiffer, steeper, penalty = here, gradient, self.penalty
            for _ in range(MOST_RAISES):
                wanted = WANTED_SHARE * stiffer.penalized
                if -dot(steeper, newton) >= wanted or not self.raise_penalty():
                    break
                stiffer = self.at(here.z)
                steeper = self.gradient(stiffer)
            slope = dot(steeper, newton)
            if -slope >= DESCENT_TEST * min(1.0, dot(steeper, steeper)) ** 1.5:
                yield stiffer, newton, slope, ""
            self.penalty = penalty
        direction = -self.scaled(here, gradient)
        yield here, direction, dot(gradient, direction), STEEPEST


def descend(merit: Merit, z: Floats) -> Iterator[Iterate]:
    conditions, vigil = merit.conditions, Vigil()
    here, length, phase = merit.at(z), 0.0, ""
    while True:
        yield (iterate := conditions.report(here.site, here.u, length, phase, merit.penalty))
        vigil.review(iterate)
        here, length, phase = _step(merit, merit.reviewed(here))
        if merit.adapts:
            merit.damping.review(length)
        if not length and not merit.raise_penalty():
            raise Stop(Status.NUMERICAL_ERROR, "no step lowers the merit function")
        here = here if length else merit.at(here.z)


def _step(merit: Merit, start: Visit) -> tuple[Visit, float, str]:
    for here, direction, slope, phase in merit.directions(start):
        if slope < 0.0 and (found := _search(merit, here, direction, slope))[1]:
            return *found, phase
    return start, 0.0, ""


def _search(merit: Merit, here: Visit, direction: Floats, slope: float) -> tuple[Visit, float]:
    trial = lru_cache(1)(lambda t: merit.at(along(here.z, t, direction)))
    length = armijo(Line(lambda t: trial(t).value, here.value, slope))
    return trial(length) if length else here, length
