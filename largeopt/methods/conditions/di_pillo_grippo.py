"""Di Pillo and Grippo's exact penalty, a function of the variables and the multipliers:

    P(x, u) = f + u'e + (c + tau |u|^2) / 2 * |e|^2 + alpha / 2 * |M grad L|^2,    e = g + s.

An inequality has a squared slack s, which is minimized out; it is active where that leaves s = 0.
The slack's own part of grad L gives P a term in s u. With the identity for M this is Bertsekas's
function (35), and with the Jacobian his (36). Both are derived here from the squared slacks, and
their gradients from the envelope theorem, since the printed gradient (76) is garbled.
"""

import numpy as np

from largeopt.core.jit import Floats
from largeopt.core.sparse import Matrix
from largeopt.core.vectors import dot, norm_max
from largeopt.methods.conditions.descent import GROWTH, Merit, Visit
from largeopt.methods.conditions.equations import Conditions

LEAST_DIAGONAL = 1e-8


class DiPilloGrippo(Merit):
    def __init__(
        self,
        conditions: Conditions,
        penalty: float,
        adapts: bool,
        alpha: float | None,
        tau: float,
        weighted: bool,
    ) -> None:
        super().__init__(conditions, penalty, adapts)
        self.alpha, self._lowers_alpha = alpha or 1 / penalty, alpha is None
        self._tau, self._weighted = tau, weighted

    def _stiffness(self, u: Floats) -> float:
        return self.penalty + self._tau * dot(u, u)

    def at(self, z: Floats) -> Visit:
        conditions, alpha = self.conditions, self.alpha
        site, u = conditions.site(z[: conditions.n]), z[conditions.n :]
        stiffness, slopes = self._stiffness(u), site.slopes(u)
        if self._weighted:
            slopes = site.J.times(slopes)
            slack = -(u + stiffness * site.g + 4 * alpha * u * slopes)
            slack /= stiffness + 16 * alpha * u**2
        else:
            slack = -site.g - (u + 2 * alpha * u**2) / stiffness
        active = conditions.equality | (slack < 0.0)
        slack[active] = 0.0
        residual = site.g + slack
        if self._weighted:
            slopes += 4 * slack * u
        squares = dot(slopes, slopes) + (0.0 if self._weighted else 4 * dot(slack, u**2))
        penalized = stiffness * dot(residual, residual) + alpha * squares
        value = site.objective + dot(u, residual) + penalized / 2
        return Visit(z, site, u, active, value, penalized, residual)

    def gradient(self, here: Visit) -> Floats:
        site, u, residual, curvature = here.site, here.u, here.residual, self.conditions.curvature
        slack, slopes = residual - site.g, site.slopes(u)
        by_x = site.slopes(u + self._stiffness(u) * residual)
        by_u = residual + self._tau * dot(residual, residual) * u
        if self._weighted:
            weights = self.alpha * (site.J.times(slopes) + 4 * slack * u)
            by_x += curvature(site, weights, 0.0)(slopes)
            pull = site.J.transpose_times(weights)
        else:
            weights, pull = self.alpha * u, self.alpha * slopes
        by_x += curvature(site, u)(pull)
        return np.append(by_x, by_u + site.J.times(pull) + 4 * slack * weights)

    def scaled(self, here: Visit, gradient: Floats) -> Floats:
        """By the diagonal of the penalty's Hessian, as it would be at a solution."""
        site, n = here.site, self.conditions.n
        W = self.conditions.hessian(site, here.u)
        squares = Matrix(site.J.pattern, site.J.values**2)
        by_x = self._stiffness(here.u) * squares.transpose_times(here.active.astype(float))
        by_x += np.abs(W.diagonal()[:n]) + self.alpha * W.diagonal()[:n] ** 2
        lengths, slack = squares.times(np.ones(n)), here.residual - site.g
        by_u = self.alpha * (lengths + 4 * slack) ** (2 if self._weighted else 1)
        by_u += self._tau * dot(here.residual, here.residual)
        return gradient / np.maximum(np.append(by_x, by_u), LEAST_DIAGONAL)

    def reviewed(self, here: Visit) -> Visit:
        """I + alpha W must stay positive definite, or a maximum could be a minimum of P."""
        if self._lowers_alpha:
            size = norm_max(self.conditions.hessian(here.site, here.u).values)
            if self.alpha * size > 1.0:
                self.alpha /= GROWTH
                return self.at(here.z)
        return here
