"""A solver for linopy's models, and so for PyPSA's networks:  `solve(model)`."""

from typing import Any

import numpy as np

from largeopt.core.problem import QuadraticProgram
from largeopt.core.result import Status
from largeopt.interfaces._options import require_relaxation, translate_options
from largeopt.runtime.errors import ProblemError, missing_package
from largeopt.runtime.jit import Floats, Ints
from largeopt.solving import solve as solve_problem

try:
    from linopy import Model, constants
except ImportError:
    raise missing_package(__name__, "linopy", "linopy") from None

__all__ = ["solve"]

_CONDITIONS = {
    Status.OPTIMAL: "optimal",
    Status.ACCEPTABLE: "suboptimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
    Status.ITERATION_LIMIT: "iteration_limit",
    Status.TIME_LIMIT: "time_limit",
    Status.INTERRUPTED: "user_interrupt",
}


def solve(model: Model, **options: Any) -> tuple[str, str]:
    """Solve a linopy model in memory, and set its status, solution and duals.

    It needs the `linopy` extra.

    Parameters
    ----------
    model : linopy.Model
        An LP or a QP. For a PyPSA network, it is what `network.optimize.create_model()` returns.
    **options
        The options of `largeopt.solve`. An unknown one gives a warning. As from HiGHS, an LP's
        solution is a vertex: `crossover=False` saves the time that this takes.

    Returns
    -------
    status : str
        `"ok"` if the model now has a solution, which at a limit is the best point found.
    condition : str
        linopy's termination condition, such as `"optimal"`, `"infeasible"` or `"time_limit"`.

    Raises
    ------
    LargeoptError
        If the model has semi-continuous variables, special ordered sets or indicators, or integer
        variables without `relax_integers=True`.

    Examples
    --------
    >>> import linopy
    >>> from largeopt.interfaces.linopy import solve
    >>> model = linopy.Model()
    >>> coal = model.add_variables(lower=0, upper=60, name="coal")
    >>> gas = model.add_variables(lower=0, name="gas")
    >>> demand = model.add_constraints(coal + gas == 100, name="demand")
    >>> model.add_objective(20 * coal + 50 * gas)
    >>> solve(model)
    ('ok', 'optimal')
    >>> float(gas.solution), float(demand.dual)
    (40.0, 50.0)
    """
    keywords = translate_options(options)
    model.solver = None
    model.reset_solution()
    model.constraints.sanitize_zeros()
    model.constraints.sanitize_infinities()
    data = model.matrices
    for is_present, feature in (
        ((data.vtypes == "S").any(), "semi-continuous variables"),
        (model.variables.sos, "special ordered sets"),
        (data.indicator_A is not None, "indicator constraints"),
    ):
        if is_present:
            raise ProblemError(f"the model has {feature}, which are not supported")
    if (data.vtypes != "C").any():
        require_relaxation(keywords, "relax_integers=True")

    problem = QuadraticProgram(
        data.Q,
        data.c,
        data.A,
        row_lower=np.where(data.sense == "<", -np.inf, data.b),
        row_upper=np.where(data.sense == ">", np.inf, data.b),
        lower=data.lb,
        upper=data.ub,
        maximize=model.objective.sense == "max",
    )
    result = solve_problem(problem, **{"crossover": data.Q is None, **keywords})

    status = constants.Status.from_termination_condition(_CONDITIONS.get(result.status, "error"))
    status.legacy_status = f"{result.status}: {result.message}"
    solution = constants.Solution(
        _by_label(result.x, data.vlabels, model.variables),
        _by_label(result.y, data.clabels, model.constraints),
        result.objective,
    )
    if not status.is_ok:
        solution = constants.Solution()  # Its objective is NaN, which replaces an earlier solve's.
    return model.assign_result(constants.Result(status, solution, solver_name="largeopt"))


def _by_label(values: Floats, labels: Ints, arrays: Any) -> Floats:
    """Spread values over all labels of the variables or constraints. A masked entry gets NaN."""
    spread = np.full(max((arrays[name].range[1] for name in arrays), default=0), np.nan)
    spread[labels] = values
    return spread
