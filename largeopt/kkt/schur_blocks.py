"""One block of the Schur complement method, in the notation of `schur.py`.

The supernodal backend gives a block's term of S by a partial factorization. With any other, it
comes from solves with K_k, whose many right-hand sides are the nonzero rows of B_k.
"""

from typing import Protocol

import numpy as np

from largeopt.backends.base import Backend, Structure, analysis_context, solve_as_vector, solve_many
from largeopt.kkt.planning import SUPERNODAL, Request, augmented_plan
from largeopt.kkt.tuning import TUNING
from largeopt.linalg.sparse import Matrix, Pattern
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import INDEX, Floats, Mask


class Block(Protocol):
    """One K_k with its B_k. Vectors over the border have an entry for each of its unknowns."""

    backend_name: str

    def factorize(self, values: Floats, schur: Floats) -> int | None:
        """Factorize K_k, and subtract B_k inv(K_k) B_k' from `schur` in place.

        `values` are those of the whole matrix. The result is the number of negative eigenvalues of
        K_k, if the backend knows it.
        """

    def condense(self, rhs: Floats) -> Floats:
        """B_k inv(K_k) rhs, which is to be subtracted from the right-hand side of the border."""

    def completed(self, border_solution: Floats) -> Floats:
        """The block's solution for the last `rhs`, once that of the border is known."""


def analyzed_block(
    whole: Pattern,
    interior: Mask,
    border: Mask,
    backend: Backend | None,
    threads: int,
    clock: Clock,
) -> Block:
    """A block of the symmetric matrix whose upper triangle has the pattern `whole`.

    The masks `interior` and `border` select the block's unknowns and those of the border.
    """
    is_large = np.count_nonzero(interior) >= TUNING.partition.min_partial_size
    if backend is SUPERNODAL or (backend is None and is_large):
        return _PartlyFactorizedBlock(whole, interior, border, threads, clock)
    return _SolvingBlock(whole, interior, border, backend, threads, clock)


class _PartlyFactorizedBlock:
    """It factorizes K_k bordered by the nonzero rows of B_k, with zeros in the corner."""

    backend_name = SUPERNODAL.name

    def __init__(
        self, whole: Pattern, interior: Mask, border: Mask, threads: int, clock: Clock
    ) -> None:
        # The backend is imported only when it is used.
        from largeopt.backends.supernodal.bordered import BorderedFactorization

        is_member = interior.copy()
        is_member[whole.rows[interior[whole.indices]]] = True
        is_member[whole.indices[interior[whole.rows]]] = True
        pattern, self._source = whole.restricted(is_member, is_member)
        self._is_interior = interior[is_member]
        self._is_coupled = is_member[border]
        self._corner = np.flatnonzero(
            ~(self._is_interior[pattern.rows] | self._is_interior[pattern.indices])
        )
        structure = Structure(pattern.indptr, pattern.indices, threads=threads)
        analysis_context(structure).clock = clock
        clock.check()
        own_border = np.flatnonzero(~self._is_interior).astype(INDEX)
        self._factorization = BorderedFactorization(structure, own_border)

    def factorize(self, values: Floats, schur: Floats) -> int | None:
        own_values = values.take(self._source)
        own_values[self._corner] = 0.0
        negative_eigenvalues = self._factorization.factorize(own_values)
        schur[np.ix_(self._is_coupled, self._is_coupled)] += self._factorization.schur_complement()
        return negative_eigenvalues

    def condense(self, rhs: Floats) -> Floats:
        condensed = np.zeros(self._is_coupled.size)
        condensed[self._is_coupled] = -self._factorization.condensed(self._padded(rhs))
        return condensed

    def completed(self, border_solution: Floats) -> Floats:
        return self._factorization.completed(border_solution[self._is_coupled])[self._is_interior]

    def _padded(self, rhs: Floats) -> Floats:
        padded = np.zeros(self._is_interior.size)
        padded[self._is_interior] = rhs
        return padded


class _SolvingBlock:
    """It factorizes K_k alone, and solves with the nonzero rows of B_k."""

    def __init__(
        self,
        whole: Pattern,
        interior: Mask,
        border: Mask,
        backend: Backend | None,
        threads: int,
        clock: Clock,
    ) -> None:
        # The two sources give the positions of the entries of K_k and B_k among the whole's values.
        interior_pattern, self._interior_source = whole.restricted(interior, interior)
        symmetric, source = whole.mirrored
        self._coupling_pattern, entries = symmetric.restricted(border, interior)
        self._coupling_source = source[entries]
        self._coupling = Matrix(self._coupling_pattern, np.zeros(entries.size))
        self._rhs = np.zeros(0)

        # K_k is planned like the Hessian of a problem without rows, whose inertia may be any.
        request = Request(
            hessian=interior_pattern,
            jacobian=Pattern.empty(0, interior_pattern.shape[0]),
            convex=False,
            backend=backend,
            threads=threads,
            any_inertia=True,
        )
        plan = augmented_plan(request)
        self.backend_name = plan.backend.name
        self._factorization = plan.analyze(clock)

    def factorize(self, values: Floats, schur: Floats) -> int | None:
        negative_eigenvalues = self._factorization.factorize(values.take(self._interior_source))
        pattern = self._coupling_pattern
        self._coupling = Matrix(pattern, values.take(self._coupling_source))
        coupled = np.flatnonzero(pattern.lengths)
        B = self._coupling.to_scipy()[coupled]
        step = max(1, TUNING.partition.max_solved_entries // max(1, pattern.shape[1]))
        for first in range(0, coupled.size, step):
            solutions = solve_many(self._factorization, B[first : first + step].toarray())
            schur[np.ix_(coupled, coupled[first : first + step])] -= B @ solutions.T
        return negative_eigenvalues

    def condense(self, rhs: Floats) -> Floats:
        self._rhs = rhs
        return self._coupling.times(solve_as_vector(self._factorization, rhs))

    def completed(self, border_solution: Floats) -> Floats:
        reduced_rhs = self._rhs - self._coupling.transpose_times(border_solution)
        return solve_as_vector(self._factorization, reduced_rhs)
