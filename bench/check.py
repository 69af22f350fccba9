"""The rule for "solved", applied to any solver's answer on the original problem."""

from dataclasses import dataclass, field

import numpy as np

from bench.oracle import Data, QuadraticData
from bench.sets import Case

FEASIBILITY = 1e-6
LP_OBJECTIVE = 1e-6
OBJECTIVE = 1e-5
DUALS = 1e-5


@dataclass
class Answer:
    """What a solver claims. Duals follow `grad f = J'y + z`."""

    status: str
    seconds: float = 0.0
    iterations: int = 0
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    z: np.ndarray | None = None
    note: str = ""
    timings: dict[str, float] = field(default_factory=dict)
    objective: float = np.nan


def judge(case: Case, data: Data | None, answer: Answer) -> tuple[str, str]:
    """`solved`, `unsolved` or `wrong`, and the reason."""
    if answer.status == "optimal":
        fault = _fault(case, data, answer)
        return ("wrong", fault) if fault else ("solved", "")
    if answer.status == case.status:
        return "solved", ""
    false_claim = answer.status in ("infeasible", "unbounded") and not case.nonlinear
    false_claim |= case.status == "refused"
    return "wrong" if false_claim else "unsolved", answer.status


def _fault(case: Case, data: Data | None, answer: Answer) -> str:
    x, y, z = answer.x, answer.y, answer.z
    if case.status != "optimal":
        return f"optimal, but the reference is {case.status}"
    if data is None:
        assert case.objective is not None
        excess = (answer.objective - case.objective) / max(1, abs(case.objective))
        return _miss("objective error", excess, OBJECTIVE)
    if x is None or y is None or z is None or not np.isfinite(np.r_[x, y, z]).all():
        return "no finite point"
    f, gradient, rows, J = data.evaluate(x)
    value, dual = np.r_[rows, x], np.r_[y, z] * (-1 if data.maximize else 1)
    lower, upper = np.r_[data.row_lower, data.lower], np.r_[data.row_upper, data.upper]
    size = np.fmax(1, np.fmax(abs(value), np.r_[abs(J) @ abs(x), abs(x)]))

    violation = (np.maximum(lower - value, value - upper) / size).max(initial=0)
    if miss := _miss("violation", violation, FEASIBILITY):
        return miss

    slack = np.where(dual > 0, value - lower, upper - value) / size
    slack = np.where(np.isinf(slack), 1, abs(slack))
    scale = max(1, abs(gradient).max(initial=0), (abs(J).T @ abs(y)).max(initial=0))
    dual_error = abs(np.r_[gradient - J.T @ y - z, dual * slack]).max(initial=0) / scale
    excess = np.inf
    if case.objective is not None:
        excess = (f - case.objective) / max(1, abs(case.objective)) * (-1 if data.maximize else 1)

    if isinstance(data, QuadraticData):
        if case.objective is None:
            # The duality gap stands in. A dual without a bound is left to the test of the duals.
            distance = np.where(dual > 0, value - lower, upper - value)
            gap = abs(dual) @ np.where(np.isinf(distance), 0, abs(distance))
            excess = (gap + abs((gradient - J.T @ y - z) @ x)) / max(1, abs(f))
        if miss := _miss("objective error", excess, OBJECTIVE if data.Q.nnz else LP_OBJECTIVE):
            return miss
    elif excess <= OBJECTIVE:
        return ""
    return _miss("dual error", dual_error, DUALS)


def _miss(kind: str, error: float, tolerance: float) -> str:
    if abs(error) <= tolerance:
        return ""
    return f"{kind} {abs(error):.1e} misses our tolerance of {tolerance:.0e}"
