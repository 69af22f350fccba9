"""What a solve returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

from largeopt.core.errors import ProblemError
from largeopt.core.jit import Floats


class Status(StrEnum):
    """How a solve ended. For a nonconvex problem `optimal` and `infeasible` are local claims."""

    OPTIMAL = "optimal"
    ACCEPTABLE = "acceptable"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    EVALUATION_ERROR = "evaluation_error"
    NUMERICAL_ERROR = "numerical_error"


class Point(NamedTuple):
    """Variables, row duals and bound duals, with `grad f(x) = J(x)'y + z` at a solution."""

    x: Floats
    y: Floats
    z: Floats


@dataclass(frozen=True)
class Residuals:
    """Relative errors in the optimality conditions, on the user's own problem."""

    primal: float
    dual: float
    complementarity: float

    @property
    def worst(self) -> float:
        return max(self.primal, self.dual, self.complementarity)


@dataclass(frozen=True)
class Iteration:
    """One line of the log. Its errors are the method's own, on the problem as it scaled it."""

    iteration: int
    seconds: float
    method: str
    objective: float
    primal: float
    dual: float
    complementarity: float
    step: float
    regularization: float
    phase: str
    outer: int
    inner: int
    penalty: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a solve. Whatever the status, x, y and z are the best point found."""

    status: Status
    message: str
    objective: float
    x: Floats
    y: Floats
    z: Floats
    iterations: int
    residuals: Residuals
    timings: dict[str, float]
    history: list[Iteration]
    method: str
    backend: str
    certificate: Floats | None = None
    variable_names: Sequence[str] = field(default=())
    row_names: Sequence[str] = field(default=())

    def value(self, expression: Any) -> Any:
        """The value of a model's variables or expression, in its shape, or of a named variable."""
        if isinstance(expression, str):
            return float(self.x[_find("variable", expression, self._variable_index)])
        if not hasattr(expression, "_value_at"):
            raise ProblemError(f"value() takes an expression or a name, not {expression!r}")
        return expression._value_at(self.x)

    def dual(self, constraint: Any) -> Any:
        """The shadow prices of a model's constraint or variables, or of a named row."""
        if isinstance(constraint, str):
            return float(self.y[_find("row", constraint, self._row_index)])
        if not hasattr(constraint, "_dual_in"):
            raise ProblemError(
                f"dual() takes what Model.constrain returned, variables or a name, "
                f"not {constraint!r}"
            )
        return constraint._dual_in(self.y, self.z)

    @cached_property
    def _variable_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.variable_names)}

    @cached_property
    def _row_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.row_names)}

    def __repr__(self) -> str:
        return (
            f"<Result: {self.status}, objective {self.objective:.10g}, "
            f"{self.iterations} iterations of {self.method} on {self.backend}>"
        )


def _find(kind: str, name: str, index: dict[str, int]) -> int:
    if name not in index:
        raise ProblemError(f"there is no {kind} named {name!r}")
    return index[name]
