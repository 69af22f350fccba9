"""One contract for every backend."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from largeopt.backends.base import Structure
from largeopt.backends.registry import BUILT_IN


def analyzed(backend, dense, definite=False, threads=1):
    """The factors of a pattern, and the function that picks a matrix's values for them."""
    lower = sp.csc_array(np.tril((dense != 0) | np.eye(len(dense), dtype=bool)))
    structure = Structure(lower.indptr, lower.indices, definite, threads=threads)
    columns = np.repeat(np.arange(len(dense)), np.diff(lower.indptr))
    return BUILT_IN[backend].analyze(structure), lambda matrix: matrix[lower.indices, columns]


def quasi_definite(seed, n, m, density=0.2):
    random = np.random.default_rng(seed)
    root, J = (random.normal(size=(k, n)) * (random.random((k, n)) < density) for k in (n, m))
    return np.block([[root.T @ root + np.eye(n), J.T], [J, -0.1 * np.eye(m)]])


def assert_solves(factors, matrix):
    rhs = np.cos(np.arange(len(matrix)))
    kept = rhs.copy()
    first = factors.solve(rhs)
    factors.solve(2 * rhs)
    np.testing.assert_allclose(first, np.linalg.solve(matrix, rhs), rtol=1e-7, atol=1e-9)
    np.testing.assert_array_equal(rhs, kept)


@pytest.mark.parametrize("n", [1, 30, 300])
@pytest.mark.parametrize("promised", [False, True])
def test_definite(backend, n, promised):
    matrix = quasi_definite(0, n, 0)
    factors, values = analyzed(backend, matrix, definite=promised, threads=2)
    assert factors.factorize(values(matrix)) == 0
    assert_solves(factors, matrix)


def test_quasi_definite(backend):
    matrix = quasi_definite(1, 40, 25)
    factors, values = analyzed(backend, matrix)
    assert factors.factorize(values(matrix)) == 25
    assert_solves(factors, matrix)


def test_refactorized_with_changing_inertia(backend):
    matrix = quasi_definite(2, 30, 10)
    factors, values = analyzed(backend, matrix)
    counts = set()
    for shift in (0.0, -2.5, 50.0, -7.7):
        shifted = matrix + shift * np.eye(40)
        counts.add(count := factors.factorize(values(shifted)))
        assert count == np.count_nonzero(np.linalg.eigvalsh(shifted) < 0)
        assert_solves(factors, shifted)
    assert len(counts) == 4


@pytest.mark.parametrize(
    "singular", [np.ones((2, 2)), np.diag([1.0, 0.0, 2.0])], ids=["rank", "empty row"]
)
@pytest.mark.parametrize("definite", [False, True])
def test_singular_raises_and_recovers(backend, singular, definite):
    factors, values = analyzed(backend, singular, definite)
    regular = singular + np.eye(len(singular))
    for _ in range(2):  # as the first matrix, and after a good one
        with pytest.raises(LinAlgError):
            factors.factorize(values(singular))
        assert factors.factorize(values(regular)) == 0
        assert_solves(factors, regular)


def test_a_broken_promise_of_definiteness_is_never_hidden(backend):
    matrix = quasi_definite(3, 200, 0) - 30 * np.eye(200)
    factors, values = analyzed(backend, matrix, definite=True)
    try:
        negative = factors.factorize(values(matrix))
    except LinAlgError:
        negative = None
    assert negative in (None, np.count_nonzero(np.linalg.eigvalsh(matrix) < 0))


def test_diagonal_of_very_different_sizes(backend):
    matrix = np.array([[1e20, 0, 1], [0, 1e-8, 1], [1, 1, -1e-8]])
    factors, values = analyzed(backend, matrix)
    assert factors.factorize(values(matrix)) == 1
    np.testing.assert_allclose(matrix @ factors.solve(np.ones(3)), 1, rtol=1e-6)


def test_two_factorizations_do_not_share_state(backend):
    matrices = [quasi_definite(seed, 20, 5) for seed in (4, 5)]
    both = [analyzed(backend, matrix) for matrix in matrices]
    for (factors, values), matrix in zip(both, matrices, strict=True):
        factors.factorize(values(matrix))
    for (factors, _), matrix in zip(both, matrices, strict=True):
        assert_solves(factors, matrix)
