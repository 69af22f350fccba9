"""The Schur complement method, for a matrix of blocks that only a few unknowns couple.

    [ K_1         B_1' ]
    [       K_2   B_2' ]      S = C - sum(B_k inv(K_k) B_k')
    [ B_1   B_2   C    ]

The coupling unknowns are the *border*. A backend factorizes each K_k, and the small matrix S is
decomposed densely. The inertia of the whole matrix is the sum of those of the K_k and of S
(Haynsworth, 1968).

To solve with right-hand sides b_k and b, first solve S u = b - sum(B_k inv(K_k) b_k) for the
border, and then K_k u_k = b_k - B_k' u for each block.
"""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError

from largeopt.backends.base import Backend, Structure, analysis_context
from largeopt.kkt.partition import BORDER, block_labels
from largeopt.kkt.schur_blocks import analyzed_block
from largeopt.linalg.sparse import Pattern
from largeopt.runtime.jit import Floats, Mask


class Corner:
    """The map from the values of the whole matrix to the dense matrix C."""

    def __init__(self, whole: Pattern, border: Mask) -> None:
        self._pattern, self._source = whole.restricted(border, border)

    def matrix(self, values: Floats) -> Floats:
        """C, as a new array."""
        corner, rows, columns = (
            np.zeros(self._pattern.shape),
            self._pattern.rows,
            self._pattern.indices,
        )
        corner[rows, columns] = corner[columns, rows] = values[self._source]
        return corner


class SchurComplement:
    """The eigendecomposition of S, which gives both its inertia and its inverse.

    S is equilibrated first, since its diagonal may span 30 orders of magnitude.
    """

    def __init__(self, schur: Floats) -> None:
        if not np.isfinite(schur).all():
            raise LinAlgError("a block is singular")
        self._scale = 1 / np.sqrt(np.abs(schur).max(axis=1, initial=np.finfo(float).tiny))
        # Rounding leaves S slightly unsymmetric, so it is averaged with its transpose.
        scaled = (schur + schur.T) * np.outer(self._scale, self._scale) / 2
        self._eigenvalues, self._eigenvectors = np.linalg.eigh(scaled)
        if not self._eigenvalues.all():
            raise LinAlgError("the Schur complement is singular")
        self.negative_eigenvalues = int((self._eigenvalues < 0).sum())

    def solve(self, rhs: Floats) -> Floats:
        coefficients = (self._scale * rhs) @ self._eigenvectors / self._eigenvalues
        return self._scale * (self._eigenvectors @ coefficients)


@dataclass(frozen=True)
class BlockDetectingBackend:
    """A backend that finds blocks and a border in the pattern, and gives each block to `inner`.

    If `inner` is None, a backend is chosen for each block.
    """

    inner: Backend | None
    name = "blocks"

    def analyze(self, structure: Structure) -> "SchurFactorization":
        return SchurFactorization(structure, self.inner)


class SchurFactorization:
    """The factors of the detected blocks and of their Schur complement, all in this process."""

    def __init__(self, structure: Structure, backend: Backend | None) -> None:
        context = analysis_context(structure)
        pattern = context.pattern
        labels = block_labels(pattern)
        in_border = labels == BORDER
        self._border = np.flatnonzero(in_border)
        self._corner = Corner(pattern, in_border)
        self._complement: SchurComplement | None = None
        # Each block is stored with the positions of its unknowns.
        self._blocks = []
        for label in np.unique(labels[~in_border]):
            interior = labels == label
            block = analyzed_block(
                pattern, interior, in_border, backend, structure.threads, context.clock
            )
            self._blocks.append((np.flatnonzero(interior), block))
        backend_names = "+".join(sorted({block.backend_name for _, block in self._blocks}))
        form = (
            f"Schur complement of {len(self._blocks):,} blocks on a border of {self._border.size:,}"
        )
        self.description = (backend_names, form)

    def factorize(self, values: Floats) -> int | None:
        schur = self._corner.matrix(values)
        counts = [block.factorize(values, schur) for _, block in self._blocks]
        self._complement = SchurComplement(schur)
        known = [count for count in counts if count is not None]
        return sum(known, self._complement.negative_eigenvalues) if known == counts else None

    def solve(self, rhs: Floats) -> Floats:
        assert self._complement is not None, "factorize must come before solve"
        condensed = sum(block.condense(rhs[interior]) for interior, block in self._blocks)
        border_solution = self._complement.solve(rhs[self._border] - condensed)
        solution = np.empty(rhs.size)
        solution[self._border] = border_solution
        for interior, block in self._blocks:
            solution[interior] = block.completed(border_solution)
        return solution
