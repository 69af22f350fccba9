"""The factors of a Newton matrix, behind one interface for all forms and locations.

Inertia correction and refinement always work with the full system. A `Factors` object hides whether
variables are eliminated before a backend sees the matrix, and whether the factors are held by this
process or divided among the ranks of a team.
"""

from abc import ABC, abstractmethod

from largeopt.backends.base import Factorization, solve_as_vector
from largeopt.kkt.elimination import Elimination
from largeopt.kkt.planning import SUPERNODAL, Plan
from largeopt.kkt.refinement import Equations
from largeopt.kkt.schur import SchurFactorization
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import Floats


class Factors(ABC):
    """Factorizes Newton matrices of one pattern, and solves with the last of them."""

    # The names of the backend and of the form, for the log.
    description: tuple[str, str]
    # Whether some variables are eliminated before the backend sees the matrix, and whether all are.
    eliminates_variables = False
    eliminates_all_variables = False
    # Whether `with_pivoting` can be called.
    can_pivot = False
    # How many Newton steps cost as much as a factorization, or zero if that is not estimated.
    steps_per_factorization = 0.0

    def equations(self, hessian: Matrix, jacobian: Matrix, diagonal: Floats) -> Equations:
        """The matrix as refinement multiplies with it."""
        return Equations(hessian, jacobian, diagonal)

    @abstractmethod
    def factorize(
        self, equations: Equations, diagonal: Floats, relative_regularization: float
    ) -> int | None:
        """Factorize the equations, with the regularized `diagonal` in place of their own.

        It returns the number of negative eigenvalues of the matrix that the backend saw, or None if
        the backend cannot tell. It raises `LinAlgError` if the factorization fails.
        """

    @abstractmethod
    def solve(self, rhs: Floats) -> Floats:
        """Solve the full system with the last factors, without refinement."""

    def with_pivoting(self) -> "Factors":
        """Other factors of the same form, which choose their pivots for stability."""
        raise NotImplementedError


class LocalFactors(Factors):
    """Factors in this process, in the form and from the backend that a `Plan` has chosen."""

    def __init__(self, plan: Plan, factorization: Factorization, clock: Clock) -> None:
        self._plan = plan
        self._factorization = factorization
        self._clock = clock
        self._elimination: Elimination | None = None
        if isinstance(factorization, SchurFactorization):
            self.description = factorization.description
        else:
            self.description = (plan.backend.name, plan.form.name)
        self.eliminates_variables = plan.form.eliminated.size > 0
        self.eliminates_all_variables = self.eliminates_variables and plan.form.first_row == 0
        self.steps_per_factorization = plan.steps_per_factorization if plan.request.convex else 0.0
        self.can_pivot = plan.can_pivot

    def with_pivoting(self) -> Factors:
        factors = LocalFactors(
            self._plan, self._plan.analyze_for_pivoting(self._factorization), self._clock
        )
        factors.description = (SUPERNODAL.name, f"{self._plan.form.name} with threshold pivots")
        return factors

    def factorize(
        self, equations: Equations, diagonal: Floats, relative_regularization: float
    ) -> int | None:
        values, self._elimination = self._plan.form.assemble(
            equations.hessian, equations.jacobian, diagonal, relative_regularization
        )
        with self._clock("factorize"):
            try:
                return self._factorization.factorize(values)
            except MemoryError as error:
                raise self._plan.memory_error() from error

    def solve(self, rhs: Floats) -> Floats:
        self._clock.check()
        elimination = self._elimination
        reduced_rhs = elimination.reduce(rhs) if elimination else self._plan.form.sign * rhs
        with self._clock("solve"):
            solution = solve_as_vector(self._factorization, reduced_rhs)
        return elimination.expand(rhs, solution) if elimination else solution
