"""The whole problem's functions, derivatives and factors, as stand-ins for what the groups hold.

The methods run unchanged on the whole vectors. The groups know nothing of scaled rows or of
variables that were taken out: those are applied here, to the vectors that go to and fro.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from largeopt.blocks.team import Key, Team
from largeopt.core.clock import Clock
from largeopt.core.jit import INDEX, Floats, Ints, Mask
from largeopt.core.sparse import Matrix, Pattern
from largeopt.kkt.factors import Distant, Factors
from largeopt.kkt.refinement import Equations
from largeopt.kkt.schur import Complement, described
from largeopt.methods.primal_dual import FREE_ROW

NO_VALUES = np.zeros(0)


class _Shape(Pattern):
    """A pattern of which nothing else is known here. Only columns can be left out."""

    def __init__(self, rows: int, columns: int) -> None:
        super().__init__((rows, columns), np.zeros(1, INDEX), np.zeros(0, INDEX))

    def restricted(self, rows: Mask, columns: Mask) -> tuple[Pattern, Ints]:
        return _Shape(int(rows.sum()), int(columns.sum())), np.flatnonzero(columns)


class DistantFunctions:
    """`sizes` holds each group's rows and own variables."""

    def __init__(self, team: Team, shared: int, sizes: Ints) -> None:
        self.team, self.shared = team, shared
        edges = np.vstack([[0, 0], sizes.cumsum(axis=0)]) + np.array([0, shared])
        self._rows, self._own = (list(map(slice, side, side[1:])) for side in edges.T.tolist())
        self.m, self.n = edges[-1].tolist()
        self._shapes = _Shape(self.m, self.n), _Shape(self.n, self.n)

    def ask(self, name: str, *common: Any, x: Any = None, y: Any = None) -> list[Any]:
        """Each group gets `common`, and then one vector of its parts of x and of y."""
        arguments = []
        for own, rows in zip(self._own, self._rows, strict=True):
            parts = [] if x is None else [x[: self.shared], x[own]]
            parts += [] if y is None else [y[rows]]
            arguments.append((*common, np.concatenate(parts)) if parts else common)
        return self.team.ask(name, arguments)

    def joined(self, parts: list[Floats]) -> Floats:
        """Of the groups' vectors over variables or unknowns. The shared entries are summed."""
        k, ends = self.shared, [self.shared + own.stop - own.start for own in self._own]
        pairs = list(zip(parts, ends, strict=True))
        heads = [
            np.sum([part[:k] for part in parts], axis=0),
            *(part[k:end] for part, end in pairs),
        ]
        return np.concatenate(heads + [part[end:] for part, end in pairs])

    def values(self, x: Floats) -> tuple[float, Floats]:
        found = self.ask("values", x=x)
        return sum(objective for objective, _ in found), np.concatenate([rows for _, rows in found])

    def derivatives(self, x: Floats) -> tuple[Floats, Matrix]:
        key = self.team.key()
        gradient = self.joined(self.ask("derivatives", key.number, x=x))
        return gradient, _Jacobian(self._shapes[0], NO_VALUES, self, key)

    def hessian(self, x: Floats, weights: Floats, objective_weight: float) -> Matrix:
        key = self.team.key()
        self.ask("hessian", key.number, objective_weight, x=x, y=weights)
        return _Hessian(self._shapes[1], NO_VALUES, self, key)


@dataclass(frozen=True, eq=False)
class _Hessian(Matrix):
    functions: DistantFunctions
    key: Key
    columns: Any = None  # of the whole problem that are left, if not all

    def taken(self, pattern: Pattern, source: Ints) -> Any:
        return replace(
            self, pattern=pattern, columns=source if self.columns is None else self.columns[source]
        )

    def widened(self, x: Floats, filling: float = 0.0) -> Floats:
        if self.columns is None:
            return x
        whole = np.full(self.functions.n, filling)
        whole[self.columns] = x
        return whole

    def narrowed(self, whole: Floats) -> Floats:
        return whole[: self.functions.n] if self.columns is None else whole.take(self.columns)

    def diagonal(self) -> Floats:
        return self.narrowed(self.functions.joined(self.functions.ask("diagonal", self.key.number)))


@dataclass(frozen=True, eq=False)
class _Jacobian(_Hessian, Distant):
    scale: Any = 1.0  # of the rows
    absolute: bool = False

    def __abs__(self) -> Matrix:
        return replace(self, absolute=True, scale=abs(self.scale))

    def scaled(self, rows: Floats, columns: Floats) -> Matrix:
        """Only a quadratic problem's columns are ever scaled."""
        return replace(self, scale=self.scale * rows)

    def times(self, x: Floats) -> Floats:
        parts = self.functions.ask("times", self.key.number, self.absolute, x=self.widened(x))
        return self.scale * np.concatenate(parts)

    def transpose_times(self, y: Floats) -> Floats:
        parts = self.functions.ask(
            "transpose_times", self.key.number, self.absolute, y=self.scale * y
        )
        return self.narrowed(self.functions.joined(parts))

    def row_maxima(self) -> Floats:
        counted = self.widened(np.ones(self.pattern.shape[1]))
        parts = self.functions.ask("row_maxima", self.key.number, x=counted)
        return abs(self.scale) * np.concatenate(parts)

    def unscaled(self, whole: Floats, scale: Any) -> Floats:
        """A vector over the groups' unknowns, as one over this view's."""
        return np.concatenate([self.narrowed(whole), scale * whole[self.functions.n :]])

    def factors(self, clock: Clock) -> Factors:
        return _Factors(self.functions, clock)


def _keys(equations: Equations) -> tuple[_Jacobian, tuple[int | None, int]]:
    """A Hessian that is not the groups' own stands for none."""
    H, J = equations.hessian, equations.jacobian
    assert isinstance(J, _Jacobian) and not H.values.size
    return J, (H.key.number if isinstance(H, _Hessian) else None, J.key.number)


class _Equations(Equations):
    def times(self, u: Floats) -> tuple[Floats, Floats]:
        J, keys = _keys(self)
        n, functions = J.pattern.shape[1], J.functions
        found = functions.ask("product", *keys, x=J.widened(u[:n]), y=J.scale * u[n:])
        product, magnitude = (
            J.unscaled(functions.joined([part[side] for part in found]), J.scale) for side in (0, 1)
        )
        own = self.diagonal * u
        product += own
        magnitude += np.abs(own, out=own)
        return product, magnitude


class _Factors(Factors):
    """For rows scaled by R, the groups solve for R dy, with D / R**2 and a right side over R."""

    def __init__(self, functions: DistantFunctions, clock: Clock) -> None:
        self._functions, self._clock, self._key = functions, clock, functions.team.key()
        self.description = "blocks", ""

    def equations(self, hessian: Matrix, jacobian: Matrix, diagonal: Floats) -> Equations:
        return _Equations(hessian, jacobian, diagonal)

    def factorize(self, equations: Equations, diagonal: Floats, margin: float) -> int | None:
        (J, keys), functions = _keys(equations), self._functions
        self._J, n = J, J.pattern.shape[1]
        x, y = J.widened(diagonal[:n], FREE_ROW), diagonal[n:] / J.scale**2
        with self._clock("factorize"):
            counts, parts, names = zip(
                *functions.ask("factorize", self._key.number, *keys, x=x, y=y), strict=True
            )
            self._complement = Complement(np.sum(parts, axis=0) + np.diag(x[: functions.shared]))
        self.description = names[0], described(functions.team.ranges[-1].stop, functions.shared)
        return self._complement.negative(counts)

    def solve(self, rhs: Floats) -> Floats:
        J, functions, key = self._J, self._functions, self._key.number
        n = J.pattern.shape[1]
        x = J.widened(rhs[:n])
        with self._clock("solve"):
            condensed = functions.ask("condensed", key, x=x, y=rhs[n:] / J.scale)
            border = self._complement.solve(x[: functions.shared] - np.sum(condensed, axis=0))
            solution = functions.joined(functions.ask("solve", key, border))
        solution[: functions.shared] = border
        return J.unscaled(solution, 1 / J.scale)
