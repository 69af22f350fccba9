"""Testing whether a symmetric matrix is positive semidefinite, up to rounding.

Two cheap tests settle most cases. Otherwise the matrix is scaled to a unit diagonal, a tolerance is
added to that diagonal, and a factorization counts the negative eigenvalues.
"""

from dataclasses import replace

import numpy as np
from numpy.linalg import LinAlgError

from largeopt.backends.registry import BuiltIn
from largeopt.kkt.bordered import BorderedFactors
from largeopt.kkt.factorizer import Resources
from largeopt.kkt.factors import Factors, LocalFactors
from largeopt.kkt.planning import Request, augmented_plan
from largeopt.kkt.refinement import Equations
from largeopt.kkt.tuning import TUNING
from largeopt.linalg.sparse import Matrix, Pattern
from largeopt.linalg.vectors import all_of, any_of


def is_semidefinite(upper: Matrix, resources: Resources) -> bool:
    """Whether the symmetric matrix with this upper triangle is positive semidefinite."""
    tolerance = TUNING.semidefinite_tolerance
    diagonal = upper.diagonal()
    off_diagonal_sums = abs(upper).symmetric_times(np.ones(diagonal.size)) - np.abs(diagonal)

    # By Gershgorin's theorem, a diagonally dominant matrix is semidefinite.
    if all_of(off_diagonal_sums <= (1 + tolerance) * diagonal):
        return True

    # A semidefinite matrix has no negative diagonal entry, and a zero one only in a row of zeros.
    coupled = off_diagonal_sums > 0
    if any_of(diagonal < 0) or not all_of(diagonal[coupled]):
        return False

    coupled = upper.for_columns(coupled)
    scale = 1 / np.sqrt(diagonal[coupled])
    scaled = upper.restricted(coupled, coupled).scaled(scale, scale)
    no_rows = Pattern.empty(0, scale.size)
    if border := scaled.pattern.border:
        no_rows = replace(no_rows, border=border._replace(rows=border.rows[:0]))
    # A user's own backend need not report the inertia, so a built-in one takes its place.
    backend = resources.backend if isinstance(resources.backend, BuiltIn) else None
    request = Request(
        scaled.pattern, no_rows, convex=False, backend=backend, threads=resources.threads
    )
    if border:
        factors: Factors = BorderedFactors(request, resources.clock)
    else:
        plan = augmented_plan(request)
        factors = LocalFactors(plan, plan.analyze(resources.clock), resources.clock)
    tolerances = np.full(scale.size, tolerance)
    equations = Equations(scaled, Matrix(no_rows, np.zeros(0)), tolerances)
    try:
        return factors.factorize(equations, tolerances, 0.0) == 0
    except LinAlgError:
        return False
