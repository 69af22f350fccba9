"""The objective and the Hessian of the Lagrangian, from functions in SciPy's conventions."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from largeopt.core import arrays
from largeopt.interfaces._constraints import ConstraintBlock, split_by_block, with_arguments
from largeopt.interfaces._scipy import MatrixLike
from largeopt.interfaces._tuning import TUNING
from largeopt.runtime.jit import Floats

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Function = Callable[..., Any]


class Objective:
    """The user's objective and its derivatives, with SciPy's counts of their calls in `calls`.

    With `jac=True`, `fun` returns the value and the gradient together. The latest pair is then
    kept, so that asking for both at one point costs one call.
    """

    def __init__(
        self, fun: Function, jac: object, hess: object, hessp: object, args: tuple[object, ...]
    ) -> None:
        self.calls: Counter[str] = Counter()
        # A `fun` that is not callable is passed on as it is, for `NonlinearProgram` to refuse.
        self._fun = self._counted("nfev", with_arguments(fun, args)) or fun
        self._jac = with_arguments(jac, args)
        self._latest: tuple[Floats, Sequence[Any]] | None = None
        self.value = (lambda x: self._value_and_gradient(x)[0]) if jac is True else self._fun
        self.hessian = self._counted("nhev", with_arguments(hess, args))
        if not self.hessian and (product := self._counted("nhev", with_arguments(hessp, args))):
            self.hessian = partial(_operator, product)

    def gradient(self, x: Floats) -> Floats:
        self.calls["njev"] += 1
        return self._jac(x) if self._jac else self._value_and_gradient(x)[1]

    def _counted(self, counter: str, function: Function | None) -> Function | None:
        if function is None:
            return None

        def counting(*arguments: Floats) -> object:
            self.calls[counter] += 1
            return function(*arguments)

        return counting

    def _value_and_gradient(self, x: Floats) -> Sequence[Any]:
        if self._latest is None or not np.array_equal(self._latest[0], x):
            self._latest = x.copy(), self._fun(x)
        return self._latest[1]


def lagrangian_hessian(
    objective_hessian: Function | None, blocks: Sequence[ConstraintBlock], start: Floats
) -> Function | None:
    """Return the `hessian` of a `NonlinearProgram`, or None to leave it to BFGS.

    It is None unless the objective and every nonlinear constraint have a Hessian, and also if one
    of them is an operator that is too large to form.
    """
    if not objective_hessian or not all(block.is_linear or block.hessian for block in blocks):
        return None

    def terms(x: Floats, weights: Floats) -> list[Any]:
        """Return the objective's Hessian, and then each nonlinear block's weighted one."""
        matrices = [objective_hessian(x.copy())]
        for block, block_weights in zip(blocks, split_by_block(weights, blocks), strict=True):
            if block.hessian:
                matrices.append(block.hessian(x.copy(), block_weights))
        return matrices

    def hessian(x: Floats, weights: Floats, objective_weight: float) -> MatrixLike:
        matrices = [_formed(M) if hasattr(M, "matvec") else M for M in terms(x, weights)]
        convert: Function = sp.csr_array if all(map(sp.issparse, matrices)) else _dense
        return sum(map(convert, matrices[1:]), objective_weight * convert(matrices[0]))

    if start.size > TUNING.max_operator_variables:
        ones = np.ones(sum(block.lower.size for block in blocks))
        if any(hasattr(matrix, "matvec") for matrix in terms(start, ones)):
            return None
    return hessian


def _operator(product: Function, x: Floats) -> "LinearOperator":
    """The Hessian at x, from the user's `product(x, vector)`."""
    from scipy.sparse.linalg import LinearOperator

    return LinearOperator((x.size, x.size), lambda vector: product(x.copy(), vector), dtype=float)


def _formed(operator: "LinearOperator") -> Floats:
    """Form an operator's matrix from products with vectors: a user's `matvec` may take no other."""
    return np.column_stack([operator.matvec(unit) for unit in np.eye(operator.shape[1])])


def _dense(matrix: MatrixLike) -> Floats:
    return np.atleast_2d(arrays.real_array("the result of hess", matrix))
