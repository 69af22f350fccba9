"""Lagrangian methods, from Zhang's lectures and Frair's report: iterations on grad L = 0 itself.

The first-order one, Arrow and Uzawa's, descends in x and ascends in u. Newton's takes full steps,
or searches on |grad L|^2 / 2. An inequality's equation is max(g, -u) = 0. All are local methods,
and Newton's is drawn to a maximum as much as to a minimum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np

from largeopt.core.jit import Floats
from largeopt.core.options import require_choices, require_number
from largeopt.core.vectors import dot
from largeopt.methods.base import Iterate, Method, Task, Vigil, only_point
from largeopt.methods.conditions.descent import Merit, Visit, descend
from largeopt.methods.conditions.equations import Conditions
from largeopt.methods.conditions.multipliers import first_multipliers

FIRST_ORDER_LIMIT, FIRST_ORDER_PATIENCE = 100_000, 10_000  # iterations


@dataclass(frozen=True, kw_only=True)
class Lagrangian(Method):
    """Local methods for any smooth problem. docs/methods.md describes the settings."""

    name = "lagrangian"

    variant: str = "newton-merit"
    step: float = 0.01
    scaling: bool = True

    def __post_init__(self) -> None:
        require_choices(self, variant=("newton-merit", "newton", "first-order"))
        require_number("step", self.step, Real, above=0)

    @property
    def _iteration_limit(self) -> int:
        return FIRST_ORDER_LIMIT if self.variant == "first-order" else 1000

    def _iterates(self, task: Task) -> Iterator[Iterate]:
        if not task.problem.shape[1]:
            return only_point(task)
        conditions = Conditions(task, convexifies=False)
        x, u = conditions.start()
        if self.variant == "first-order":
            return _arrow_uzawa(
                conditions, x, np.zeros(conditions.m) if u is None else u, self.step
            )
        u = first_multipliers(conditions, x) if u is None else u
        if self.variant == "newton":
            return _newton(conditions, x, u)
        return descend(_SquaredError(conditions, 0.0, adapts=False), np.append(x, u))


def _arrow_uzawa(conditions: Conditions, x: Floats, u: Floats, step: float) -> Iterator[Iterate]:
    vigil = Vigil(FIRST_ORDER_PATIENCE)
    while True:
        site = conditions.site(x)
        yield (iterate := conditions.report(site, u, step))
        vigil.review(iterate)
        x, u = x - step * site.slopes(u), conditions.projected(u + step * site.g)


def _newton(conditions: Conditions, x: Floats, u: Floats) -> Iterator[Iterate]:
    vigil = Vigil()
    while True:
        site = conditions.site(x)
        yield (iterate := conditions.report(site, u, 1.0))
        vigil.review(iterate)
        active = conditions.equality | (u + site.g > 0)
        conditions.factorize(site, u, active)
        dx, du = conditions.newton_step(site, u, active)
        x, u = x + dx, u + du


class _SquaredError(Merit):
    def at(self, z: Floats) -> Visit:
        site, u = self.conditions.site(z[: self.conditions.n]), z[self.conditions.n :]
        active = self.conditions.equality | (u + site.g > 0)
        residual, slopes = np.where(active, site.g, -u), site.slopes(u)
        squares = dot(residual, residual) + dot(slopes, slopes)
        return Visit(z, site, u, active, squares / 2, squares, residual)

    def gradient(self, here: Visit) -> Floats:
        site, slopes, held = here.site, here.site.slopes(here.u), here.residual * here.active
        by_x = self.conditions.curvature(site, here.u)(slopes) + site.J.transpose_times(held)
        return np.append(by_x, site.J.times(slopes) + held - here.residual)

    def scaled(self, here: Visit, gradient: Floats) -> Floats:
        """So that the step would reach zero if the errors were linear and all fell alike."""
        return gradient * here.penalized / np.float64(dot(gradient, gradient))
