"""Newton's step for the equations of `primal_dual.py`, whose notation is used here.

It eliminates t, z and s, which leaves the system of the KKT layer,

    [ W + Sigma   J' ] [  dx ]        Sigma = sum(z / t)      for each x,
    [ J          -D  ] [ -dy ]        D = 1 / sum(z / t)      for each s, or 0 for an equality.

The loops run over the entries of v, and take each entry's bounds with it.
"""

import numpy as np

from largeopt.kkt.system import KKTSystem
from largeopt.linalg.sparse import Matrix
from largeopt.linalg.vectors import norm_max
from largeopt.methods.common.primal_dual import Bounds, EquationResiduals, PrimalDual
from largeopt.runtime.jit import Floats, Ints, unsigned
from largeopt.runtime.loops import Span, threaded_loop

# This stands for infinity on the diagonal of the KKT matrix, where it forces the unknown to zero.
# In D it switches off a row, such as one without bounds. In Sigma it holds a variable still.
HUGE_DIAGONAL = 1e20

_NOT_GIVEN = np.zeros(0)


class NewtonSystem:
    """The equations linearized at one point. Making one factorizes them in `kkt`.

    `curvature` holds, for each entry of v, the second derivative of any separable terms that the
    objective has beyond `hessian`. With `inverse_penalties`, the primal equations are relaxed to
    `c(x) - s + inverse_penalties * y = 0`, as for a quadratic penalty.
    """

    def __init__(
        self,
        kkt: KKTSystem,
        bounds: Bounds,
        point: PrimalDual,
        hessian: Matrix,
        J: Matrix,
        curvature: Floats | None = None,
        inverse_penalties: Floats | float = 0.0,
    ) -> None:
        self._kkt = kkt
        self._bounds = bounds
        self._point = point
        self._J = J
        self._inverse_penalties = inverse_penalties
        self._is_relaxed = isinstance(inverse_penalties, np.ndarray) or inverse_penalties > 0

        diagonals = np.zeros(point.v.size) if curvature is None else curvature.copy()
        _write_diagonals(
            diagonals.size,
            bounds.work,
            bounds.first_bound,
            bounds.index,
            bounds.inequality,
            point.t,
            point.z,
            diagonals,
        )
        sigma, self._D = diagonals[: bounds.n], diagonals[bounds.n :]
        self._needs_row_change = not kkt.convex and norm_max(self._D) > 1.0
        d = self._D + inverse_penalties if self._is_relaxed else self._D
        kkt.factorize(hessian, J, sigma, d, point.y)

    def direction(
        self,
        residuals: EquationResiduals,
        complementarity_rhs: Floats,
        tolerances: tuple[float, float] | None = None,
        *,
        is_probe: bool = False,
    ) -> PrimalDual:
        """Return the step that cancels `residuals` and has `z dt + t dz = complementarity_rhs`.

        `tolerances` are the residuals that the solve may leave in the dual and primal equations.
        A probe is a direction that is never followed, and so needs less care.
        """
        point, bounds, D = self._point, self._bounds, self._D
        n, size = bounds.n, point.v.size
        of_bounds = (bounds.first_bound, bounds.index, bounds.sign, point.t, point.z)
        shared = (*of_bounds, D, residuals.primal, residuals.bound, complementarity_rhs)

        rhs, dy = np.empty(size), np.empty(D.size)
        _eliminate(size, bounds.work, *shared, residuals.dual, rhs, dy)
        dv = self._kkt.solve_stacked(rhs, tolerances, is_probe=is_probe)

        row_change = _NOT_GIVEN
        if self._needs_row_change and not is_probe:
            row_change = self._J.times(dv[:n])
            if self._is_relaxed:
                row_change -= self._inverse_penalties * dv[n:]
        dt, dz = np.empty(point.t.size), np.empty(point.t.size)
        _recover(size, bounds.work, *shared, row_change, dv, dy, dt, dz)
        return PrimalDual(dv, dy, dt, dz)


@threaded_loop
def _write_diagonals(
    span: Span,
    first_bound: Ints,
    index: Ints,
    inequality: Floats,
    t: Floats,
    z: Floats,
    out: Floats,
) -> None:
    """Turn `out`, which holds the curvature, into Sigma followed by D."""
    for k in range(unsigned(first_bound[span.begin]), unsigned(first_bound[span.end])):
        out[unsigned(index[k])] += z[k] / t[k]
    n = out.size - inequality.size
    for i in range(unsigned(max(span.begin, n)), unsigned(span.end)):
        out[i] = inequality[unsigned(i - n)] / max(out[i], 1 / HUGE_DIAGONAL)


@threaded_loop
def _eliminate(
    span: Span,
    first_bound: Ints,
    index: Ints,
    sign: Floats,
    t: Floats,
    z: Floats,
    D: Floats,
    primal_residual: Floats,
    bound_residual: Floats,
    complementarity_rhs: Floats,
    dual_residual: Floats,
    rhs: Floats,
    slack_rhs: Floats,
) -> None:
    """Substitute for dt and dz, which gives `slack_rhs`, and then for ds, which gives `rhs`."""
    for i in range(unsigned(span.begin), unsigned(span.end)):
        rhs[i] = -dual_residual[i]
    for k in range(unsigned(first_bound[span.begin]), unsigned(first_bound[span.end])):
        term = sign[k] * (complementarity_rhs[k] - z[k] * bound_residual[k]) / t[k]
        rhs[unsigned(index[k])] += term
    n = rhs.size - D.size
    of_rows = rhs[n:]
    for i in range(unsigned(max(span.begin - n, 0)), unsigned(max(span.end - n, 0))):
        slack_rhs[i] = of_rows[i]
        of_rows[i] = D[i] * of_rows[i] - primal_residual[i]


@threaded_loop
def _recover(
    span: Span,
    first_bound: Ints,
    index: Ints,
    sign: Floats,
    t: Floats,
    z: Floats,
    D: Floats,
    primal_residual: Floats,
    bound_residual: Floats,
    complementarity_rhs: Floats,
    row_change: Floats,
    dv: Floats,
    dy: Floats,
    dt: Floats,
    dz: Floats,
) -> None:
    """Complete the step. On entry `dv` holds the KKT system's solution, and `dy` the `slack_rhs`.

    Both the primal and the dual equation determine ds. The dual one multiplies the error of the
    solve by D, so where D exceeds 1 the primal one is used, if `row_change` is given. That costs a
    product with J, which does not pay on a convex problem.
    """
    n = dv.size - D.size
    ds = dv[n:]
    for i in range(unsigned(max(span.begin - n, 0)), unsigned(max(span.end - n, 0))):
        from_dual = D[i] * (dy[i] + ds[i])
        dy[i] = -ds[i]
        ds[i] = row_change[i] + primal_residual[i] if row_change.size and D[i] > 1.0 else from_dual
    for k in range(unsigned(first_bound[span.begin]), unsigned(first_bound[span.end])):
        dt[k] = sign[k] * dv[unsigned(index[k])] + bound_residual[k]
        dz[k] = (complementarity_rhs[k] - z[k] * dt[k]) / t[k]
