"""What a method may ask of a problem's objective and rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import any_of, dot
from largeopt.runtime.jit import Floats


class Functions(Protocol):
    """Values and derivatives. Callers do not change what is returned.

    A derivative keeps its `Pattern` object from call to call, so whatever was built for that
    pattern can be kept. Only a user's callback may bring a new, larger one.

    The Hessian may be *bordered*: with n variables its pattern has n + 2k rows,

        [ H   B ]
        [ B'  C ]    and stands for    H - B inv(C) B',

    where C has k positive and k negative eigenvalues. That keeps a dense term of low rank, such
    as a function of a long sum or a quasi-Newton update, sparse.
    """

    def values(self, x: Floats) -> tuple[float, Floats]:
        """The objective and the rows."""

    def derivatives(self, x: Floats) -> tuple[Floats, Matrix]:
        """The objective's gradient and the rows' Jacobian."""

    def hessian(self, x: Floats, weights: Floats, objective_weight: float) -> Matrix:
        """The upper half of the Hessian of `objective_weight * f + weights'c`."""


def hessian_operator(hessian: Matrix, n: int) -> Callable[[Floats], Floats]:
    """Products with a Hessian of n variables, which may be bordered."""
    border = np.arange(hessian.pattern.shape[0]) >= n
    if not border.any():
        return hessian.symmetric_times
    from scipy.sparse.linalg import splu  # It is slow to import, and seldom needed.

    corner = splu(hessian.restricted(border, border).mirrored().to_scipy().tocsc())

    def times(x: Floats) -> Floats:
        # The first product gives B'x, and the second H x - B inv(C) B'x.
        border_product = hessian.symmetric_times(np.append(x, np.zeros(border.size - n)))[n:]
        return hessian.symmetric_times(np.append(x, -corner.solve(border_product)))[:n]

    return times


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The objective `x'Qx/2 + c'x + offset` and the rows `Ax`. Q holds its upper half."""

    Q: Matrix
    c: Floats
    A: Matrix
    offset: float = 0.0
    # The same functions as the user wrote them. If present, they give the objective's value,
    # because a square that has been multiplied out into Q, c and offset can lose digits.
    written: Functions | None = None

    def values(self, x: Floats) -> tuple[float, Floats]:
        if self.written is not None:
            return self.written.values(x)[0], self.A.times(x)
        quadratic_term = (
            dot(x, self.Q.symmetric_times(x)) / 2 if self.Q.pattern.has_entries else 0.0
        )
        return quadratic_term + dot(self.c, x) + self.offset, self.A.times(x)

    def derivatives(self, x: Floats) -> tuple[Floats, Matrix]:
        return self.Q.symmetric_times(x) + self.c if self.Q.pattern.has_entries else self.c, self.A

    def hessian(self, x: Floats, weights: Floats, objective_weight: float) -> Matrix:
        return Matrix(self.Q.pattern, np.multiply(objective_weight, self.Q.values))


def is_linear(functions: Functions) -> bool:
    """Whether these are the functions of an LP."""
    return isinstance(functions, Quadratic) and not any_of(functions.Q.values)
