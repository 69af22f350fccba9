"""The settings of the interior point method that its user may change."""

from dataclasses import dataclass
from numbers import Integral, Real

from largeopt.core.options import require_choices, require_number
from largeopt.methods.base import Method
from largeopt.methods.common.quasi_newton import MEMORY
from largeopt.methods.interior_point.tuning import TUNING


@dataclass(frozen=True, kw_only=True)
class InteriorPoint(Method):
    """The primal-dual interior point method with a filter line search, for any smooth problem.

    This is the method of Wächter and Biegler (2006), with second-order corrections, a watchdog,
    gradient-based scaling and a feasibility restoration phase. It finds a local minimum. Given a
    Hessian, it leaves a saddle point along a direction of negative curvature.

    Pass an instance as the `method` of `solve`, or the name ``"interior-point"`` for the defaults.
    Unless `max_iter` says otherwise, the method stops after 3,000 iterations.

    Parameters
    ----------
    barrier : {"adaptive", "monotone"}, default "adaptive"
        How the barrier parameter falls. ``"monotone"`` keeps it fixed until its barrier problem
        is nearly solved, and then lowers it. ``"adaptive"`` chooses it in every iteration by a
        probing step, and falls back on the monotone rule while the optimality error does not fall.
    barrier_start : float, default 0.1
        The first barrier parameter of the monotone rule, in the units of the scaled objective.
        It must be positive. A warm start chooses its own.
    hessian : {"auto", "limited-memory"}, default "auto"
        ``"auto"`` uses the problem's second derivatives if it has them, and limited-memory BFGS
        if it does not. ``"limited-memory"`` uses limited-memory BFGS in either case.
    memory : int, default 10
        The number of pairs of steps and gradient changes that limited-memory BFGS keeps.
        It must be at least 1.
    rows : {"firm", "soft"}, default "firm"
        How far the rows give way while the barrier parameter is large. ``"soft"`` helps where
        they leave no interior, as in pooling models. The solution must meet the same tolerance.

    Raises
    ------
    LargeoptError
        If a setting is unknown, or its value is not allowed.

    Examples
    --------
    Find the lowest point of the unit disc in the direction (1, 1).

    >>> import largeopt as lo
    >>> model = lo.Model()
    >>> x = model.variables(2)
    >>> model.minimize(x.sum())
    >>> disc = model.constrain(x @ x <= 1)
    >>> result = lo.solve(model, method=lo.methods.InteriorPoint(barrier="monotone"))
    >>> print(result.status, round(result.objective, 4))
    optimal -1.4142
    """

    name = "interior-point"

    barrier: str = "adaptive"
    barrier_start: float = TUNING.barrier.initial_mu
    hessian: str = "auto"
    memory: int = MEMORY
    rows: str = "firm"

    def __post_init__(self) -> None:
        require_choices(self, barrier=("adaptive", "monotone"), hessian=("auto", "limited-memory"))
        require_choices(self, rows=("firm", "soft"))
        require_number("barrier_start", self.barrier_start, Real, above=0)
        require_number("memory", self.memory, Integral, least=1)
