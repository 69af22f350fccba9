"""The factors of a Newton matrix whose blocks are divided among the ranks of a team.

This is the Schur complement method of `schur.py`. All the blocks of one rank together are one K_k,
which the rank factorizes alone. The root sums the ranks' terms of the Schur complement, and solves
for the border. A ghost, in the sense of `linalg/border.py`, has only its diagonal entry.
"""

from dataclasses import dataclass, replace

import numpy as np

from largeopt.kkt.factors import Factors
from largeopt.kkt.form import Form
from largeopt.kkt.planning import Request
from largeopt.kkt.refinement import Equations
from largeopt.kkt.schur import Corner, SchurComplement
from largeopt.kkt.schur_blocks import Block, analyzed_block
from largeopt.kkt.tuning import TUNING
from largeopt.linalg.border import filled, without_ghosts
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import Floats, Ints
from largeopt.runtime.team import alone, current_team


@dataclass(frozen=True)
class _BorderedEquations(Equations):
    """`border` holds the positions of the border among all unknowns."""

    border: Ints

    def times(self, u: Floats) -> tuple[Floats, Floats]:
        border, team = self.border, current_team()
        own = replace(self, diagonal=without_ghosts(self.diagonal, border))
        product, magnitude = Equations.times(own, filled(u, border))
        both = team.reduced(np.append(product[border], magnitude[border]))
        product[border], magnitude[border] = np.split(both, 2)
        if team.rank:
            product[border] = self.diagonal[border] * u[border]
        return product, magnitude


class BorderedFactors(Factors):
    """This rank's part of the factors, for a request whose Jacobian has a border."""

    def __init__(self, request: Request, clock: Clock) -> None:
        jacobian, border = request.jacobian, request.jacobian.border
        assert border is not None
        self._clock = clock
        self._row_count, n = jacobian.shape
        self._border = np.append(border.columns, n + border.rows)
        self._linking_count = border.rows.size
        self._complement: SchurComplement | None = None
        self._ghost_diagonal = np.zeros(0)
        self._block: Block | None = None
        self._is_interior = np.ones(n + self._row_count, bool)
        self._is_interior[self._border] = False
        with alone():
            self._form = Form(request.hessian, jacobian, eliminate=np.zeros(n, bool))
            pattern, interior = self._form.pattern, self._is_interior
            self._corner = Corner(pattern, ~interior)
            if interior.any():
                self._block = analyzed_block(
                    pattern, interior, ~interior, request.backend, request.threads, clock
                )
        names = current_team().objects(self._block.backend_name if self._block else "")
        form = f"Schur complement on a border of {self._border.size:,}"
        self.description = ("+".join(sorted(set(names) - {""})) or "none", form)
        if request.convex:
            self.steps_per_factorization = TUNING.partition.steps_per_factorization

    def equations(self, hessian: Matrix, jacobian: Matrix, diagonal: Floats) -> Equations:
        return _BorderedEquations(hessian, jacobian, diagonal, self._border)

    def factorize(
        self, equations: Equations, diagonal: Floats, relative_regularization: float
    ) -> int | None:
        """The count is the number of this rank's rows, plus the whole matrix's excess over its."""
        team, size = current_team(), self._border.size
        self._ghost_diagonal = diagonal[self._border]
        own_diagonal = without_ghosts(diagonal, self._border)
        with self._clock("factorize"):
            with alone():
                values, _ = self._form.assemble(
                    equations.hessian, equations.jacobian, own_diagonal, 0.0
                )
                term = self._corner.matrix(values)
                negative = self._block.factorize(values, term) if self._block else 0
            # The matrix is symmetric, so only half of it travels.
            upper = np.triu_indices(size)
            term[upper] = team.reduced((term + term.T)[upper] / 2)
            excess = (
                np.nan if negative is None else negative + self._linking_count - self._row_count
            )
            with alone():
                if not team.rank:
                    self._complement = SchurComplement(np.triu(term) + np.triu(term, 1).T)
                    excess += self._complement.negative_eigenvalues - self._linking_count
            excess = team.sum(excess)
        return None if np.isnan(excess) else self._row_count + int(excess)

    def solve(self, rhs: Floats) -> Floats:
        self._clock.check()
        team, block, border = current_team(), self._block, self._border
        solution = np.empty(rhs.size)
        with self._clock("solve"):
            with alone():
                condensed = block.condense(rhs[self._is_interior]) if block else 0.0
            of_border = team.reduced(without_ghosts(rhs, border)[border] - condensed)
            if self._complement:
                of_border = self._complement.solve(of_border)
            of_border = team.broadcast(of_border)
            with alone():
                if block:
                    solution[self._is_interior] = block.completed(of_border)
        solution[border] = rhs[border] / self._ghost_diagonal if team.rank else of_border
        return solution
