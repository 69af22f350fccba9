"""Multipliers as a function of x, and the exact penalty in x alone that they give.

Nguyen Dinh Hoa's family, in "The Lagrange multiplier functions in the equation approach to
constrained optimization", is the solution u(x) of

    (J J' + A) u = b - J grad f,

which is one KKT solve. A is diagonal. It holds g**2 for a satisfied inequality, so that its
multiplier vanishes at a solution. For the other rows, A and b are what tells the members apart.
"""

from typing import NamedTuple

import numpy as np

from largeopt.core.jit import Floats
from largeopt.core.sparse import Matrix
from largeopt.core.vectors import dot, norm_max
from largeopt.kkt.regularization import Breakdown
from largeopt.kkt.system import KKTSystem
from largeopt.methods.conditions.descent import Merit, Visit
from largeopt.methods.conditions.equations import Conditions, Site

ACCURACY = 1e-14  # relative: a line search must see through the error


class Member(NamedTuple):
    equality: float  # times g**2: its entry of A
    violated: float  # likewise, for a violated inequality
    pull: float  # b is this times g for an equality, and times g**2 for a violated inequality


MEMBERS = {
    "projection": Member(0.0, 0.0, 0.0),
    "martensson": Member(1.0, 0.0, 0.0),
    "tapia": Member(0.0, 0.0, 1.0),
    "glad-polak": Member(1.0, 1.0, 0.0),
}


class Multipliers:
    def __init__(self, conditions: Conditions, member: Member) -> None:
        self._conditions, self._member = conditions, member
        self._kkt = KKTSystem(conditions.resources, convex=True)
        self._no_curvature = Matrix.empty(conditions.n, conditions.n)
        self._factorized: Site | None = None

    def _terms(self, g: Floats) -> tuple[Floats, Floats, Floats]:
        """A over g**2, b, and the derivative of b."""
        equality, member, excess = self._conditions.equality, self._member, np.maximum(g, 0.0)
        share = np.where(equality, member.equality, np.where(g > 0, member.violated, 1.0))
        pulls = np.where(equality, g, excess**2), np.where(equality, 1.0, 2 * excess)
        return share, member.pull * pulls[0], member.pull * pulls[1]

    def _solve(self, site: Site, top: Floats, bottom: Floats) -> Floats:
        """The q with `(J J' + A) q = J top + bottom`."""
        if not site.g.size:
            return site.g
        if self._factorized is not site:
            self._factorized = None
            weights = self._terms(site.g)[0] * site.g**2
            self._kkt.factorize(self._no_curvature, site.J, np.ones(site.x.size), weights)
            self._factorized = site
        size = ACCURACY * max(norm_max(top), norm_max(bottom))
        return self._kkt.solve(top, -bottom, (size, size))[1]

    def at(self, site: Site) -> Floats:
        """Not finite where the functions or their derivatives are not."""
        try:
            if np.isfinite(site.objective + dot(site.g, site.g) + site.J.values.sum()):
                return self._solve(site, -site.gradient, self._terms(site.g)[1])
        except Breakdown:
            pass
        return np.full(site.g.size, np.nan)

    def pulled_back(self, site: Site, u: Floats, weights: Floats) -> Floats:
        """The gradient of `weights'u(x)`, from differentiating the defining equation."""
        if not weights.any():
            return np.zeros(site.x.size)
        q = self._solve(site, np.zeros(site.x.size), weights)
        share, _, pull_slope = self._terms(site.g)
        curvature = self._conditions.curvature
        return -(
            curvature(site, u)(site.J.transpose_times(q))
            + curvature(site, q, 0.0)(site.slopes(u))
            + site.J.transpose_times((2 * share * site.g * u - pull_slope) * q)
        )


def first_multipliers(conditions: Conditions, x: Floats) -> Floats:
    u = Multipliers(conditions, MEMBERS["glad-polak"]).at(conditions.site(x))
    return conditions.projected(np.nan_to_num(u))


class Fletcher(Merit):
    """Rockafellar's augmented Lagrangian at u(x). For inequalities it is Glad and Polak's."""

    def __init__(
        self, conditions: Conditions, member: Member, penalty: float, adapts: bool
    ) -> None:
        super().__init__(conditions, penalty, adapts)
        self._multipliers = Multipliers(conditions, member)
        self._latest: tuple[Site, Floats] | None = None

    def at(self, z: Floats) -> Visit:
        if self._latest is None or self._latest[0].x is not z:
            site = self.conditions.site(z)
            self._latest = site, self._multipliers.at(site)
        site, u = self._latest
        active = self.conditions.equality | (u + self.penalty * site.g > 0)
        residual = np.where(active, site.g, -u / self.penalty)
        penalized = self.penalty * dot(residual, residual)
        value = site.objective + dot(u, residual) + penalized / 2
        return Visit(z, site, u, active, value, penalized, residual)

    def stationarity(self, here: Visit) -> Floats:
        """The augmented Lagrangian's gradient with the multipliers held."""
        return here.site.slopes(here.u + self.penalty * here.residual)

    def gradient(self, here: Visit) -> Floats:
        through_u = self._multipliers.pulled_back(here.site, here.u, here.residual)
        return self.stationarity(here) + through_u

    def scaled(self, here: Visit, gradient: Floats) -> Floats:
        """By the augmented Lagrangian's Hessian."""
        conditions = self.conditions
        u = here.u + self.penalty * here.residual
        conditions.factorize(here.site, u, here.active, self.damping.weight, 1 / self.penalty)
        return conditions.kkt.solve(gradient, np.zeros(conditions.m))[0]

    def reviewed(self, here: Visit) -> Visit:
        """Glad and Polak's test function: a stationary point must not stay infeasible."""
        while True:
            slopes = self.stationarity(here)
            if self.penalty * dot(slopes, slopes) >= dot(here.residual, here.residual):
                return here
            if not self.raise_penalty():
                return here
            here = self.at(here.z)
