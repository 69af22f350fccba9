"""The interface between a method and the driver that runs it.

A method has two halves. Its settings are a `Method`, which the user sees. Its code is an
`Algorithm`, which `register` ties to the class of those settings. Given a `Task`, the algorithm
yields one `Iterate` after another. The driver applies the limits, writes the log and decides when
a point is optimal, so a method has no termination test: it goes on until the driver stops asking,
or raises `Stop` when it can do no more.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from largeopt.core.options import refuse_unknown
from largeopt.core.problem import Problem
from largeopt.core.result import Point, Status
from largeopt.kkt.factorizer import Resources
from largeopt.linalg.vectors import norm_max
from largeopt.methods.tuning import TUNING
from largeopt.runtime.jit import Floats, Mask

DIVERGED = TUNING.divergence_threshold
NEARLY_SOLVED = TUNING.nearly_solved_error

# A method's own state, as named arrays. A checkpoint stores each array under its name.
Snapshot = dict[str, Floats]


@dataclass(frozen=True)
class Iterate:
    """What a method reports after each iteration, in terms of the problem that it was given.

    The three errors are scaled as the method sees fit. The driver measures a point again on the
    user's problem before it makes any claim.
    """

    # Returns the primal and dual variables. It is a function because most iterates are only logged.
    point: Callable[[], Point]
    objective: float

    # The errors in the KKT conditions: primal feasibility, stationarity and complementarity.
    primal: float
    dual: float
    complementarity: float

    # For the log: the length of the step that led to this point, the multiple of the identity that
    # was added to the Hessian for it, and the name of any special phase, such as "restoration".
    step: float = 0.0
    regularization: float = 0.0
    phase: str = ""

    # A method that solves a sequence of subproblems also reports its outer and inner iteration
    # counts, and its penalty parameter.
    outer: int = 0
    inner: int = 0
    penalty: float = 0.0

    # The number of steps since the last iterate. The simplex method reports many pivots at once.
    steps: int = 1

    # For an optimal vertex, whether each variable and then each row is basic.
    is_basic: Mask | None = None

    # Whether the multipliers look like a certificate of infeasibility.
    suspects_infeasible: bool = False

    # A direction that looks like a certificate of unboundedness, if the method has seen one.
    primal_ray: Floats | None = None

    # A second-order test of this point, from a method that can converge to a saddle or a maximum.
    is_saddle: Callable[[], bool] | None = None

    # Returns the state for a checkpoint. It is valid only until the next iterate is asked for.
    snapshot: Callable[[], Snapshot] | None = None

    @property
    def error(self) -> float:
        """The KKT error: the largest of the three errors."""
        return max(self.primal, self.dual, self.complementarity)


class Stop(Exception):
    """Raised by a method that can make no more progress.

    `status` is what the method suspects, and `point` is its evidence, if it has any. The driver
    checks both before it reports a status.
    """

    def __init__(self, status: Status, reason: str, point: Point | None = None) -> None:
        super().__init__(reason)
        self.status = status
        self.point = point


@dataclass(frozen=True)
class Task:
    """The problem that the driver hands to a method, with all else that the method needs."""

    # This is always a minimization. It has no fixed variables, and is scaled unless the
    # method's `scaling` is off.
    problem: Problem

    # The backend, threads and clock, which a method only passes on to its KKT systems.
    resources: Resources

    # The KKT error to aim for. It sets the accuracy of inner solves, but does not end the method.
    tol: float

    # An earlier solution to start from.
    warm_start: Point | None = None

    # For the simplex method, whether each variable and then each row of that solution is basic.
    is_basic: Mask | None = None

    # Whether the problem has second derivatives. If not, a method must approximate them.
    has_hessian: bool = True

    # Whether the problem is known to be convex, so that no stationary point is a saddle.
    is_convex: bool = False

    # The state from a checkpoint, for an algorithm that `resumes`.
    resume: Snapshot | None = None

    # If the driver moved the origin, adding it back rounds away small changes in x. The functions
    # then cannot tell apart two points that are closer than this.
    resolution: float = 0.0

    # A method that takes many steps between two iterates must yield one after so many in all.
    max_steps: int | None = None

    # The simplex method gives up after this much work, counted in entries of sparse products.
    max_effort: float = np.inf


class Method:
    """The settings of a method, as its user sees them. `algorithm_of` gives the code that runs it.

    Each subclass is a frozen dataclass. One that lets the user choose `presolve` or `scaling`
    declares it again as a field.
    """

    # The name by which the user selects the method, and which the result reports.
    name: ClassVar[str]

    # Whether the driver presolves an LP or a convex QP before it runs the method.
    presolve = False

    # Whether the driver scales the problem first.
    scaling = True

    def __new__(cls, **settings: object) -> Self:
        # This runs before `__init__`, so a misspelt setting gets a suggestion, not a `TypeError`.
        refuse_unknown(settings, cls, f"{cls.__name__} setting")
        return super().__new__(cls)


Settings = TypeVar("Settings", bound=Method)


@dataclass(frozen=True)
class Algorithm(Generic[Settings]):
    """What the driver needs to run one kind of method. Each function takes the settings first."""

    # Runs the method. The iterator never ends, except by raising `Stop`, because it is the driver
    # that decides whether a point is good enough.
    iterates: Callable[[Settings, Task], Iterator[Iterate]]

    # Returns the iteration limit that applies if the user sets none.
    iteration_limit: Callable[[Settings], int] = lambda method: TUNING.max_iterations

    # Returns why the method cannot take a problem and which method can, or "" if it can take it.
    # The last argument says why the problem is not an LP or a convex QP, and is "" if it is one.
    refusal: Callable[[Settings, Problem, str], str] = lambda method, problem, why_not_convex_qp: ""

    # How far inside its bounds a cold start is moved, relative to the size of each bound.
    start_margin: float = 0.0

    # Whether, from a warm start, the driver first tries the steps of `active_set.py`.
    tries_active_set: bool = False

    # Whether the method's steps go downhill. If it returns to what seems a saddle point from beside
    # it, that is then a minimum, whose multipliers are not unique.
    descends: bool = False

    # Whether the method notices a ray or a contradiction in an LP or a convex QP by itself. If
    # not, the driver looks for one once a solve has taken many iterations.
    finds_certificates: bool = False

    # Whether the method can continue from its own snapshot. If not, a checkpoint can only give
    # it a warm start.
    resumes: bool = False

    # Whether the method can run on the ranks of a team. It must then use the derivatives only in
    # products and factorizations, and take all sums and counts from `linalg/vectors.py`.
    takes_blocks: bool = False


_ALGORITHMS: dict[type[Method], Algorithm[Any]] = {}


def register(kind: type[Settings], algorithm: Algorithm[Settings]) -> None:
    """Make `algorithm` the one that runs settings of the class `kind`."""
    _ALGORITHMS[kind] = algorithm


def algorithm_of(method: Method) -> Algorithm[Any]:
    """Return the algorithm that is registered for the method's class, or for its nearest base."""
    return next(_ALGORITHMS[kind] for kind in type(method).__mro__ if kind in _ALGORITHMS)


def iterates_of(method: Method, task: Task) -> Iterator[Iterate]:
    """Run a method on a task."""
    return algorithm_of(method).iterates(method, task)


def iterates_without_variables(task: Task) -> Iterator[Iterate]:
    """Yield the only point of a problem whose variables were all fixed.

    If that point is feasible, the driver accepts it. So if the driver asks for another, the
    problem is infeasible.
    """
    empty = np.zeros(0)
    objective, constraints = task.problem.functions.values(empty)
    point = Point(empty, np.zeros(constraints.size), empty)
    yield Iterate(lambda: point, objective, primal=0.0, dual=0.0, complementarity=0.0)
    raise Stop(Status.INFEASIBLE, "every variable is fixed", point)


class StallDetector:
    """Stops a method whose iterates diverge, or make no progress `patience` times in a row."""

    def __init__(self, patience: int = TUNING.stall.max_stalled_iterations) -> None:
        self._patience = patience
        self._stalled_iterations = 0
        self._best_error = np.inf
        # These two are the values at the latest iterate that made progress.
        self._reference_objective = np.inf
        self._reference_violation = np.inf

    def review(self, iterate: Iterate) -> None:
        """Take note of the next iterate, and raise `Stop` if the method should not go on."""
        point = iterate.point()
        if norm_max(point.x) > TUNING.divergence_threshold:
            raise Stop(Status.UNBOUNDED, "the iterates diverge", point)
        if not np.isfinite(iterate.objective + iterate.primal + iterate.dual):
            raise Stop(Status.NUMERICAL_ERROR, "the iterates have left the functions' domain")

        if self._makes_progress(iterate):
            self._stalled_iterations = 0
            self._best_error = min(iterate.error, self._best_error)
            self._reference_objective = iterate.objective
            self._reference_violation = iterate.primal
        elif self._stalled_iterations + 1 < self._patience:
            self._stalled_iterations += 1
        else:
            raise Stop(Status.NUMERICAL_ERROR, "the iteration makes no more progress")

    def _makes_progress(self, iterate: Iterate) -> bool:
        """Whether the KKT error has fallen, or the objective or the violation has moved."""
        objective_scale = max(1.0, abs(iterate.objective))
        objective_change = abs(iterate.objective - self._reference_objective) / objective_scale
        violation_change = abs(iterate.primal - self._reference_violation)
        return (
            iterate.error < TUNING.stall.error_reduction * self._best_error
            or objective_change + violation_change > TUNING.stall.min_change
        )
