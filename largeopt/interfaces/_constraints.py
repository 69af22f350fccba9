"""SciPy's three kinds of constraint (dict, linear and nonlinear) in one form."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from largeopt.core import arrays
from largeopt.interfaces._options import warn
from largeopt.interfaces._scipy import MatrixLike
from largeopt.runtime.errors import ProblemError
from largeopt.runtime.jit import Floats

if TYPE_CHECKING:
    from scipy.optimize import LinearConstraint, NonlinearConstraint

Constraint: TypeAlias = "Mapping[str, Any] | LinearConstraint | NonlinearConstraint"


@dataclass(frozen=True, kw_only=True)
class ConstraintBlock:
    """The rows `lower <= values(x) <= upper` that one of SciPy's constraints stands for.

    `hessian(x, weights)` is the Hessian of the weighted sum of the rows. `sparsity` marks the
    possible nonzeros of the Jacobian. What the user did not give is None.
    """

    values: Callable[[Floats], ArrayLike]
    jacobian: Callable[[Floats], MatrixLike] | None
    hessian: Callable[[Floats, Floats], MatrixLike] | None
    sparsity: "MatrixLike | None"
    lower: Floats
    upper: Floats
    is_linear: bool


def as_list(constraints: "Constraint | Iterable[Constraint] | None") -> list[Any]:
    """SciPy takes one constraint, several, or None."""
    if constraints is None:
        return []
    is_single = isinstance(constraints, Mapping) or hasattr(constraints, "lb")
    return [constraints] if is_single else list(constraints)


def constraint_blocks(
    constraints: "Constraint | Iterable[Constraint] | None", x: Floats
) -> list[ConstraintBlock]:
    """Convert the constraints. Each is evaluated at `x` to count its rows."""
    return [_block(f"constraints[{k}]", each, x) for k, each in enumerate(as_list(constraints))]


def _block(name: str, given: Constraint, x: Floats) -> ConstraintBlock:
    """Convert one constraint, whose kind is recognized by its attributes."""
    values: Any
    hessian = sparsity = None
    if isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(given.get("fun")):
            raise ProblemError(f"{name} needs a 'type' of 'eq' or 'ineq', and a function as 'fun'")
        values = with_arguments(given["fun"], given.get("args", ()))
        jacobian = with_arguments(given.get("jac"), given.get("args", ()))
        hessian = with_arguments(given.get("hess"), given.get("args", ()))  # cyipopt has this.
        sides = (0.0, 0.0 if kind == "eq" else np.inf)
    elif hasattr(given, "A"):
        A = arrays.finite_matrix(f"{name}.A", given.A).to_scipy()
        if A.shape[1] != x.size:
            raise ProblemError(f"{name}.A has shape {A.shape}, but x0 has {x.size} entries")
        values = A.dot
        jacobian = with_arguments(lambda _: A)
        sparsity = A
        sides = (given.lb, given.ub)
    elif hasattr(given, "fun"):
        values = given.fun
        jacobian = with_arguments(given.jac)
        hessian = with_arguments(given.hess)
        sparsity = given.finite_diff_jac_sparsity
        sides = (given.lb, given.ub)
    else:
        raise ProblemError(f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint")
    if np.any(getattr(given, "keep_feasible", False)):
        warn(f"ignoring keep_feasible of {name}: only bounds hold at every iterate")
    with np.errstate(all="ignore"):
        rows = np.size(values(x.copy()))
    lower, upper = (
        arrays.spread(name, np.squeeze(arrays.bound_array(name, side, absent)), rows, "rows")
        for side, absent in zip(sides, (-np.inf, np.inf), strict=True)
    )
    return ConstraintBlock(
        values=values,
        jacobian=jacobian,
        hessian=hessian,
        sparsity=sparsity,
        lower=lower,
        upper=upper,
        is_linear=hasattr(given, "A"),
    )


def with_arguments(function: object, extra: Iterable[object] = ()) -> Callable[..., Any] | None:
    """Return `function` with the user's `extra` arguments appended to each call.

    In the place of a derivative SciPy also takes a request for finite differences, such as
    "2-point", or a quasi-Newton update. Those are not callable, and give None.
    """
    return (lambda *leading: function(*leading, *extra)) if callable(function) else None


def split_by_block(vector: Floats, blocks: Sequence[ConstraintBlock]) -> list[Floats]:
    """Split a vector with an entry for each row into one vector for each block."""
    return np.split(vector, np.cumsum([block.lower.size for block in blocks], dtype=int))[:-1]


def constraint_keywords(blocks: Sequence[ConstraintBlock]) -> dict[str, Any]:
    """Return the keywords of `NonlinearProgram` that describe the rows of all blocks.

    Each of the user's functions gets its own copy of x, since it may write to it.
    """
    if not blocks:
        return {}
    keywords: dict[str, Any] = {
        "constraints": lambda x: np.concatenate([np.ravel(b.values(x.copy())) for b in blocks]),
        "row_lower": np.concatenate([block.lower for block in blocks]),
        "row_upper": np.concatenate([block.upper for block in blocks]),
    }
    jacobians = [block.jacobian for block in blocks if block.jacobian]
    if len(jacobians) == len(blocks):
        keywords["jacobian"] = lambda x: _stacked([jacobian(x.copy()) for jacobian in jacobians])
    elif all(block.sparsity is not None for block in blocks):
        keywords["jacobian_sparsity"] = _stacked([block.sparsity for block in blocks])
    return keywords


def _stacked(matrices: list[Any]) -> MatrixLike:
    """Stack matrices vertically. The result is sparse if any of them is."""
    if any(map(sp.issparse, matrices)):
        return sp.vstack(
            [sp.coo_array(M if sp.issparse(M) else np.atleast_2d(M)) for M in matrices]
        )
    return np.vstack(matrices)
