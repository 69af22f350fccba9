"""The interface between the solver and a sparse symmetric factorization.

A `Backend` analyzes a `Structure` and returns a `Factorization`. These three are what the author of
a backend sees. The rest of this module is internal.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp

from largeopt.backends.orderings.choice import Ordering, Orderings
from largeopt.backends.orderings.elimination_tree import EliminationTree
from largeopt.backends.orderings.graph import graph_of
from largeopt.linalg.sparse import Pattern
from largeopt.runtime.caching import cached_property
from largeopt.runtime.clock import Clock
from largeopt.runtime.jit import INDEX, Floats, Ints


@dataclass(frozen=True, eq=False)
class Structure:
    """The sparsity pattern of a symmetric matrix, as `Backend.analyze` receives it.

    The pattern is that of the lower triangle in compressed columns, which is the same as the upper
    triangle in compressed rows. Indices are sorted, and every diagonal entry is stored, so it comes
    first in its column.

    Attributes
    ----------
    indptr : ndarray of int32
        Column `j` holds the entries from `indptr[j]` up to, but not including, `indptr[j + 1]`.
    indices : ndarray of int32
        The row of each entry, counted from zero.
    definite : bool, default False
        Whether every matrix to come should be positive definite, so that a Cholesky factorization
        will do. If one is not, `factorize` may raise `numpy.linalg.LinAlgError`.
    needs_inertia : bool, default True
        Whether the solver uses the number of negative eigenvalues. If not, `factorize` may spare
        the work of counting them and return None.
    threads : int, default 1
        The number of threads that the backend may use.

    Examples
    --------
    >>> import numpy as np
    >>> from largeopt.backends.base import Structure
    >>> structure = Structure(np.array([0, 2, 3], np.int32), np.array([0, 1, 1], np.int32))
    >>> structure.size
    2
    >>> structure.matrix(np.array([4.0, 1.0, -3.0])).toarray()
    array([[ 4.,  1.],
           [ 1., -3.]])
    """

    indptr: Ints
    indices: Ints
    definite: bool = False
    needs_inertia: bool = True
    threads: int = 1

    @property
    def size(self) -> int:
        """The number of rows of the matrix, which is also that of its columns."""
        return self.indptr.size - 1

    def lower(self, values: Floats) -> sp.csc_matrix:
        """Build the lower triangle as a SciPy matrix.

        Parameters
        ----------
        values : ndarray of float
            One value for each entry of `indices`, as `Factorization.factorize` receives them.

        Returns
        -------
        scipy.sparse.csc_matrix
            The lower triangle with its diagonal. It may share its memory with `values`.
        """
        return sp.csc_matrix((values, self.indices, self.indptr), (self.size, self.size))

    def matrix(self, values: Floats) -> sp.csc_matrix:
        """Build the whole symmetric matrix as a SciPy matrix.

        Parameters
        ----------
        values : ndarray of float
            One value for each entry of `indices`, as `Factorization.factorize` receives them.

        Returns
        -------
        scipy.sparse.csc_matrix
            The matrix with both of its triangles, holding a copy of the values.
        """
        symmetric, source = self._context.pattern.mirrored
        return sp.csc_matrix((values[source], symmetric.indices, symmetric.indptr), symmetric.shape)

    @cached_property
    def _context(self) -> "AnalysisContext":
        indptr = np.ascontiguousarray(self.indptr, INDEX)
        indices = np.ascontiguousarray(self.indices, INDEX)
        return AnalysisContext(Pattern((self.size, self.size), indptr, indices), self.threads)


class Factorization(Protocol):
    """The factors of matrices with one pattern, as `Backend.analyze` returns them.

    Any object with these two methods will do. The solver calls `factorize` for each new matrix, and
    then `solve` any number of times. It uses the object from one thread, and drops it when done.
    Several may be alive at once. If the object has an attribute `nonzeros`, the number of entries
    in the triangular factor, `compare` reports it.

    Examples
    --------
    >>> import numpy as np
    >>> from largeopt.backends.base import Structure
    >>> class Eigendecomposition:
    ...     def __init__(self, structure):
    ...         self.structure = structure
    ...
    ...     def factorize(self, values):
    ...         self.w, self.V = np.linalg.eigh(self.structure.matrix(values).toarray())
    ...         if not self.w.all():
    ...             raise np.linalg.LinAlgError("the matrix is singular")
    ...         return int((self.w < 0).sum())
    ...
    ...     def solve(self, rhs):
    ...         return self.V @ (rhs @ self.V / self.w)
    >>> structure = Structure(np.array([0, 2, 3], np.int32), np.array([0, 1, 1], np.int32))
    >>> factors = Eigendecomposition(structure)
    >>> factors.factorize(np.array([4.0, 1.0, -3.0]))
    1
    >>> factors.solve(np.array([6.0, -5.0])).round(6)
    array([1., 2.])
    """

    def factorize(self, values: Floats) -> int | None:
        """Factorize a matrix with the analyzed pattern, in place of the previous one.

        Parameters
        ----------
        values : ndarray of float
            The entries of the lower triangle, in the order of `Structure.indices`.

        Returns
        -------
        int or None
            The number of negative eigenvalues, or None if it is not known. Without it, the solver
            tests the curvature along its steps instead.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix cannot be factorized. The solver then regularizes it and calls again.
        """

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the matrix that was factorized last. The solver refines the result itself.

        Parameters
        ----------
        rhs : ndarray of float
            One right-hand side, of length `Structure.size`. It must not be changed.

        Returns
        -------
        ndarray of float
            The solution, as a new array that later calls leave alone.
        """


@runtime_checkable
class Backend(Protocol):
    """A solver for sparse symmetric linear systems, which may be indefinite.

    Any object with a `name` and an `analyze` method can be passed to `solve` as `backend=`. It need
    not inherit from this class. The solver regularizes each matrix and refines each solution, so a
    backend need not pivot for stability. `check_backend` tests whether one behaves as it must.

    Examples
    --------
    A backend on SciPy's LU factorization, which does not know the inertia:

    >>> import numpy as np
    >>> import largeopt as lo
    >>> from scipy.sparse.linalg import splu
    >>> class LUFactors:
    ...     def __init__(self, structure):
    ...         self.structure = structure
    ...
    ...     def factorize(self, values):
    ...         try:
    ...             self.lu = splu(self.structure.matrix(values))
    ...         except RuntimeError as error:
    ...             raise np.linalg.LinAlgError(str(error)) from None
    ...
    ...     def solve(self, rhs):
    ...         return self.lu.solve(rhs)
    >>> class LU:
    ...     name = "lu"
    ...
    ...     def analyze(self, structure):
    ...         return LUFactors(structure)
    >>> lo.check_backend(LU())
    []
    >>> model = lo.Model()
    >>> x = model.variables(2)
    >>> model.minimize((x**2).sum())
    >>> _ = model.constrain(x.sum() == 2)
    >>> result = lo.solve(model, backend=LU())
    >>> result.backend, result.x.round(6)
    ('lu', array([1., 1.]))
    """

    @property
    def name(self) -> str:
        """The name under which the log and `Result.backend` show this backend."""

    def analyze(self, structure: Structure) -> Factorization:
        """Do the work that depends on the pattern alone, such as finding an ordering.

        Parameters
        ----------
        structure : Structure
            The pattern that all the matrices to come will have. A solve may analyze several.

        Returns
        -------
        Factorization
            An object with the methods `factorize(values)` and `solve(rhs)` for this pattern.
        """


class AnalysisContext:
    """What the planner and the built-in backends share about a `Structure`, unseen by users.

    `pattern` is the upper triangle by rows. `clock` has no time limit until the planner replaces it
    with that of the solve, so that an ordering can be left out for lack of time. The unknowns of
    the `border`, which is set before any ordering, are ordered last.
    """

    def __init__(self, pattern: Pattern, threads: int) -> None:
        self.pattern = pattern
        self.clock = Clock()
        self.border = np.zeros(0, INDEX)
        self._threads = threads
        self._orderings: Orderings | None = None

    @cached_property
    def quick_ordering(self) -> Ordering:
        """The ordering by which the planner predicts the cost."""
        return self._all_orderings().quick

    @cached_property
    def ordering(self) -> Ordering:
        """The ordering for a backend, which may have taken longer to find."""
        return self._all_orderings().best(self._threads, self.clock)

    def take_tree(self) -> EliminationTree:
        """The elimination tree of `ordering`."""
        return self._all_orderings().take_tree(self.ordering)

    def free_graph(self) -> None:
        """Keep the orderings, but free the memory that was needed to find them."""
        self._orderings = None

    def _all_orderings(self) -> Orderings:
        if self._orderings is None:
            self._orderings = Orderings(graph_of(self.pattern), self.border)
        return self._orderings


def analysis_context(structure: Structure) -> AnalysisContext:
    """The one context of a structure.

    It is made on first use, so a structure that a user has built has one too. It stays with the
    structure, so it reaches a built-in backend to which a user's backend passes the structure on.
    """
    return structure._context


def solve_as_vector(factorization: Factorization, rhs: Floats) -> Floats:
    """Solve, and convert whatever a user's backend returns to a contiguous vector for kernels."""
    return np.ascontiguousarray(factorization.solve(rhs), dtype=float).reshape(-1)


def solve_many(factorization: Factorization, rows: Floats) -> Floats:
    """Solve with each row of a matrix. The built-in libraries that can take them all at once do."""
    if at_once := getattr(factorization, "_solve_many", None):
        return at_once(rows)
    return np.array([solve_as_vector(factorization, row) for row in rows])
