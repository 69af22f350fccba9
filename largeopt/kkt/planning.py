"""Choosing the form of a Newton system and the backend that factorizes it.

A quick ordering predicts the size of the factor and the flops, and a fixed cost model
turns them into seconds. Nothing is timed, so the same problem always gets the same plan.
"""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from largeopt.backends.base import Backend, Factorization, Structure, analysis_context
from largeopt.backends.orderings.choice import Ordering
from largeopt.backends.registry import BUILT_IN, BuiltIn
from largeopt.kkt.form import Form
from largeopt.kkt.normal_matrix import product_work
from largeopt.kkt.tuning import TUNING
from largeopt.linalg.sparse import Pattern
from largeopt.runtime.caching import cached_property
from largeopt.runtime.clock import Clock, Interrupted, OutOfTime
from largeopt.runtime.jit import Floats, Mask

SUPERNODAL = BUILT_IN["supernodal"]
# These backends use supernodes for indefinite matrices too.
INDEFINITE_SUPERNODAL = ("supernodal", "pardiso", "mumps")
# If a backend that was chosen automatically fails, the first of these that has not is used.
SUCCESSORS = ("supernodal", "pardiso", "cholmod", "qdldl", "superlu")
# These say something of the matrix, the machine or the clock, and nothing of the backend.
NOT_THE_BACKENDS_FAULT = (LinAlgError, MemoryError, OutOfTime, Interrupted)


@dataclass(frozen=True)
class Request:
    """All that a plan depends on.

    `backend` is None if the plan is to choose one. `KKTSystem` describes `convex`, `zero_diagonal`
    and `any_inertia`.
    """

    hessian: Pattern
    jacobian: Pattern
    convex: bool
    backend: Backend | None
    threads: int
    zero_diagonal: Mask | None = None
    any_inertia: bool = False


class Plan:
    """A form of the system, with the backend for it and its predicted cost."""

    def __init__(self, request: Request, eliminate: Mask) -> None:
        self.request = request
        self._failed: list[str] = []
        self.form = form = Form(request.hessian, request.jacobian, eliminate)
        # Without rows or a low-rank border, a minimum has the inertia of a definite matrix.
        is_plain_hessian = form.size == form.first_row == request.jacobian.shape[1]
        eliminates_all_variables = request.convex and not form.first_row
        self.structure = Structure(
            form.pattern.indptr,
            form.pattern.indices,
            definite=(is_plain_hessian and not request.any_inertia) or eliminates_all_variables,
            needs_inertia=not request.convex,
            threads=request.threads,
        )

    @property
    def ordering(self) -> Ordering:
        """The quick ordering, which is computed once and shared with the backend."""
        return analysis_context(self.structure).quick_ordering

    @cached_property
    def backend(self) -> Backend:
        """The requested backend, or else the supernodal one, or for a tiny factor QDLDL."""
        if self.request.backend is not None:
            return self.request.backend
        return BUILT_IN["qdldl"] if self._simplicial_cost() < TUNING.cost.tiny else SUPERNODAL

    def give_way(self, error: Exception) -> str:
        """Replace the backend that raised `error`, and return a line for the log.

        The line is empty, and nothing changes, if the user named the backend or none is left.
        """
        if self.request.backend is not None or isinstance(error, NOT_THE_BACKENDS_FAULT):
            return ""
        self._failed.append(failed := self.backend.name)
        for name in SUCCESSORS:
            if name not in self._failed and BUILT_IN[name].installed:
                self.backend = BUILT_IN[name]
                return f"the backend {failed} failed, so {name} is used. Its error was: {error}"
        return ""

    @property
    def can_pivot(self) -> bool:
        """Whether threshold pivots can be had without replacing a backend that the user named."""
        return self.request.backend in (None, SUPERNODAL) and SUPERNODAL.name not in self._failed

    def analyze(self, clock: Clock) -> Factorization:
        """Have the backend do its symbolic analysis, within the time that `clock` has left."""
        context = analysis_context(self.structure)
        try:
            if isinstance(self.backend, BuiltIn):
                # PARDISO can crash when it is refused memory, so a trial allocation comes first.
                np.empty(int(TUNING.planning.min_fill_share * self.ordering.nonzeros))
            clock.check()
            context.clock = clock
            return self.backend.analyze(self.structure)
        except MemoryError as error:
            raise self.memory_error() from error
        finally:
            context.free_graph()

    def analyze_for_pivoting(self, static: Factorization) -> Factorization:
        """Factors with threshold pivots for this plan, whose `static` ones exist already."""
        return SUPERNODAL.module().analyze_for_pivoting(self.structure, static)

    def memory_error(self) -> MemoryError:
        """An error that tells the user how large the factor is, and what to do about it."""
        entries = self.ordering.nonzeros
        return MemoryError(
            f"{self.backend.name} has no room for a factor of about {entries:,.0f} entries. Allow "
            "more memory, or use methods.AugmentedLagrangian(inner='quasi-newton'), which has none"
        )

    @property
    def cost(self) -> float:
        """The predicted seconds for forming and factorizing one matrix."""
        return TUNING.cost.product_step * self.form.product_work + self.factorization_cost

    @property
    def factorization_cost(self) -> float:
        """The backend's part of `cost`."""
        if self.backend is SUPERNODAL:
            by_columns = TUNING.cost.stored_targets_share * self._simplicial_cost()
            return min(self._supernodal_cost(), by_columns)
        name = self.backend.name
        is_supernodal = name in INDEFINITE_SUPERNODAL or (
            name == "cholmod" and self.structure.definite
        )
        return self._supernodal_cost() if is_supernodal else self._simplicial_cost()

    @property
    def iteration_cost(self) -> float:
        """The predicted seconds for a factorization with the solves that follow it."""
        cost = TUNING.cost
        solve = cost.solve_entry * self.ordering.nonzeros + cost.solve_row * self.form.size
        return self.cost + cost.solves_per_factorization * solve

    @property
    def steps_per_factorization(self) -> float:
        """How many Newton steps with existing factors cost as much as one factorization."""
        cost, jacobian = TUNING.cost, self.request.jacobian
        entries = self.ordering.nonzeros + cost.step_jacobian_passes * jacobian.size
        step_cost = cost.step_entry * entries + cost.step_row * sum(jacobian.shape) + cost.step_call
        return self.cost / step_cost

    def _simplicial_cost(self) -> float:
        cost, ordering = TUNING.cost, self.ordering
        return cost.simplicial_flop * ordering.flops + cost.simplicial_entry * ordering.nonzeros

    def _supernodal_cost(self) -> float:
        cost, ordering = TUNING.cost, self.ordering
        numeric = cost.supernodal_flop * ordering.flops + cost.supernodal_entry * ordering.nonzeros
        return numeric + cost.supernodal_row * self.form.size + cost.supernodal_call


def augmented_plan(request: Request) -> Plan:
    """The plan that eliminates no variable."""
    return Plan(request, np.zeros(request.hessian.shape[0], bool))


def cheapest_plan(request: Request, clock: Clock) -> Plan:
    """The best of up to three forms. Each costs an ordering, so it is tried only if it may win."""
    jacobian = request.jacobian
    # Elimination needs positive pivots, which only convexity promises, and rows to reduce to.
    if not request.convex or not jacobian.shape[0]:
        return augmented_plan(request)

    tuning = TUNING.planning
    lengths = np.zeros(request.hessian.shape[0])
    lengths[: jacobian.shape[1]] = jacobian.transposed[0].lengths
    eliminable = _eliminable_variables(request.hessian, lengths)
    # Free variables are kept at first, since their pivots may be tiny.
    zero_diagonal = eliminable & (False if request.zero_diagonal is None else request.zero_diagonal)
    all_columns = eliminable & ~zero_diagonal
    short_columns = all_columns & (lengths <= tuning.short_column_length)
    work = product_work(lengths[all_columns])
    forming_cost = TUNING.cost.product_step * work

    # Where the columns are long, even the pattern of the normal equations is dear to find.
    best = None
    if work > tuning.long_column_work * jacobian.size and forming_cost > TUNING.cost.negligible / 2:
        best = Plan(request, short_columns)
        if best.cost < tuning.min_cost_over_forming * forming_cost:
            return best
        clock.check()
    normal = Plan(request, all_columns)
    clock.check()

    # Eliminating the free variables too can make the matrix definite. The supernodal mode of
    # CHOLMOD needs that, but those of the others do not.
    needs_definite = normal.backend.name not in INDEFINITE_SUPERNODAL
    if needs_definite and zero_diagonal.any() and normal.cost > TUNING.cost.negligible:
        normal = min(normal, Plan(request, eliminable), key=lambda plan: plan.cost)
        clock.check()

    # If the longer columns are kept, the ordering may put them late, and cause much less fill.
    has_longer = product_work(lengths[short_columns]) < tuning.max_short_work_share * work
    analysis_cost = TUNING.cost.analysis_entry * normal.form.pattern.size
    may_repay = normal.factorization_cost > max(
        TUNING.cost.negligible, analysis_cost / tuning.expected_savings
    )
    if best is None and has_longer and may_repay:
        best = Plan(request, short_columns)
    if best and tuning.normal_equations_preference * best.iteration_cost < normal.iteration_cost:
        return best
    return normal


def _eliminable_variables(hessian: Pattern, column_lengths: Floats) -> Mask:
    """The variables that the Hessian couples to no other, and whose columns of J are not dense."""
    tuning = TUNING.planning
    entries = column_lengths.sum()
    relative_limit = tuning.dense_column_factor * entries / max(1, column_lengths.size)
    eliminable = column_lengths <= max(tuning.dense_column_length, relative_limit)

    off_diagonal = hessian.rows != hessian.indices
    eliminable[hessian.rows[off_diagonal]] = False
    eliminable[hessian.indices[off_diagonal]] = False

    multiplications = np.square(column_lengths[eliminable]).sum()
    if multiplications > tuning.max_products_per_entry * entries:
        eliminable &= column_lengths <= tuning.dense_column_length
    return eliminable
