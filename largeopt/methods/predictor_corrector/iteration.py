"""The main loop of the predictor-corrector method of Mehrotra (1992).

It solves `minimize c'x + x'Qx / 2` with bounds on x and on `A x`, in the variables of
`common/primal_dual.py`: each finite bound has a distance t and a multiplier z. An iteration
factorizes one Newton system, and solves it for several right-hand sides:

1. The predictor is the affine scaling step, which aims at `t z = 0`. The further it could go, the
   smaller is the target mu for the products `t z`.
2. The corrector aims at `t z = mu`, and makes up for the predictor's second-order term `dt dz`.
3. The centrality correctors of Gondzio (1996) move outlying products back towards mu, for as long
   as that lengthens the step.

Nocedal and Wright (2006) describe the first two in sections 14.2 and 16.6.
"""

from collections.abc import Iterator

import numpy as np

from largeopt.core.functions import Quadratic
from largeopt.kkt.system import KKTSystem
from largeopt.methods.base import Iterate, Task
from largeopt.methods.common.newton_system import NewtonSystem
from largeopt.methods.common.primal_dual import Bounds, PrimalDual
from largeopt.methods.predictor_corrector.progress import IterateResiduals, ProgressMonitor
from largeopt.methods.predictor_corrector.steps import (
    DirectionSolver,
    affordable_correctors,
    step_lengths,
)
from largeopt.methods.predictor_corrector.tuning import TUNING


def convex_kkt_system(task: Task, program: Quadratic) -> KKTSystem:
    """Make the KKT system of an LP or a convex QP.

    A variable with neither a bound nor a quadratic term has a zero on the diagonal. The system is
    told which these are, because that bears on whether it can eliminate them.
    """
    zero_diagonal = np.isinf(task.problem.lower) & np.isinf(task.problem.upper)
    zero_diagonal[program.Q.pattern.rows] = False
    return KKTSystem(task.resources, convex=True, zero_diagonal=zero_diagonal)


def predictor_corrector_iterates(
    program: Quadratic,
    bounds: Bounds,
    kkt: KKTSystem,
    point: PrimalDual,
    tol: float,
    max_correctors: int | None,
) -> Iterator[Iterate]:
    """Yield `point` and the iterates after it, and raise `Stop` if they stall or diverge.

    If `max_correctors` is None, the number follows from the cost of a factorization.
    """
    monitor = ProgressMonitor(program, bounds)
    has_quadratic_term = program.Q.pattern.has_entries
    step_length = 0.0
    while True:
        residuals = IterateResiduals.at(program, bounds, point)
        yield monitor.report(residuals, step_length)
        monitor.stop_if_stalled()

        if step_length < TUNING.accuracy.short_step:
            residuals = residuals.without_dual_noise(program.A)
        system = NewtonSystem(kkt, bounds, point, program.Q, program.A)
        solver = DirectionSolver(system, residuals, residuals.solve_tolerances(tol))
        step = solver.mehrotra_step()
        correctors = affordable_correctors(kkt) if max_correctors is None else max_correctors
        step = solver.with_centrality_correctors(step, correctors)

        primal_length, dual_length = step_lengths(point, step.direction)
        step_length = min(primal_length, dual_length)
        if has_quadratic_term and step_length > TUNING.step_length.equal_steps_threshold:
            primal_length = dual_length = step_length
        point = point.moved(step.direction, primal_length, dual_length)
