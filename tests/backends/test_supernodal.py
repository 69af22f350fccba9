from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import as_strided

from largeopt.backends.supernodal import analyze, analyze_for_pivoting
from largeopt.backends.supernodal.bordered import BorderedFactorization
from largeopt.backends.supernodal.factorization import (
    SimplicialFactorization,
    SupernodalFactorization,
)
from largeopt.backends.supernodal.left_looking import LeftLooking
from largeopt.backends.supernodal.tuning import TUNING
from tests.support import grid, structure_of

seeds = st.integers(0, 10**6)


def kkt_matrix(seed, hessian, corner):
    """A sparse [H, J'; J, -corner I], where J has full rank and H is a multiple of I."""
    random = np.random.default_rng(seed)
    m = random.integers(1, 150)
    n = m + random.integers(0, 150) * (hessian > 0)
    J = random.normal(size=(m, n)) * (random.random((m, n)) < 10 ** random.uniform(-2.5, -0.3))
    J[:, :m] += np.diag(1 + abs(J).sum(axis=1))
    return np.block([[hessian * np.eye(n), J.T], [J, -corner * np.eye(m)]]), m


def assert_solves(factors, matrix, tolerance=1e-9):
    rhs = np.cos(np.arange(matrix.shape[0]))
    np.testing.assert_allclose(matrix @ factors.solve(rhs), rhs, atol=tolerance)


@given(
    seeds, st.integers(1, 3), st.sampled_from([SimplicialFactorization, SupernodalFactorization])
)
def test_quasi_definite_matrices(seed, threads, kind):
    matrix, m = kkt_matrix(seed, hessian=1.0, corner=0.5)
    structure, values = structure_of(matrix, threads=threads)
    factors = kind(structure)
    assert factors.factorize(values) == m
    assert_solves(factors, matrix)


def test_the_bits_do_not_depend_on_the_threads():
    matrix, solutions = grid(22, 22, 22), set()
    for threads in (1, 2, 5):
        structure, values = structure_of(matrix, threads=threads)
        factors = analyze(structure)
        factors.factorize(values)
        assert_solves(factors, matrix)
        solutions.add(factors.solve(np.ones(22**3)).tobytes())
    assert len(solutions) == 1


def test_a_bad_pivot_ends_all_threads_and_spoils_no_later_factorization():
    matrix = grid(16, 16, 16)
    structure, values = structure_of(matrix, definite=True, threads=3)
    factors = analyze(structure)
    with pytest.raises(np.linalg.LinAlgError):
        factors.factorize(np.where(np.arange(values.size) == structure.indptr[77], -1.0, values))
    with pytest.raises(np.linalg.LinAlgError, match="no factors"):
        factors.solve(np.ones(structure.size))
    factors.factorize(values)
    assert_solves(factors, matrix)


def test_positions_in_the_factor_may_need_64_bits():
    """A small factor is laid out as if 2**33 values came before it."""
    matrix, offset = grid(12, 12, 12), 2**33
    structure, values = structure_of(matrix)
    factors = analyze(structure)
    numeric = LeftLooking(factors.layout, threads=2)
    factors.layout.panels.value_start[:] += offset
    factors.layout.assembly.position[:] += offset
    moved = as_strided(numeric.factor.values, shape=(2,), strides=(-8 * offset,))[1:]
    numeric.factor = numeric.factor._replace(values=moved)
    has_succeeded = numeric.factorize(values, definite=True)
    solution = factors.substitution.solve(numeric.factor, np.ones(structure.size))
    assert has_succeeded and np.allclose(matrix @ solution, 1.0, rtol=1e-12)


def test_a_sparse_factor_is_simplicial_unless_it_needs_64_bits(monkeypatch):
    matrix = grid(3, 4000)
    for limit, kind in [(1e9, SimplicialFactorization), (1e3, SupernodalFactorization)]:
        tuning = replace(TUNING, simplicial=replace(TUNING.simplicial, max_entries=limit))
        monkeypatch.setattr("largeopt.backends.supernodal.factorization.TUNING", tuning)
        structure, values = structure_of(matrix)
        factors = analyze(structure)
        assert isinstance(factors, kind) and factors.factorize(values) == 0
        assert_solves(factors, matrix)


def test_a_vector_of_the_wrong_length_is_refused():
    structure, values = structure_of(grid(4, 4))
    with pytest.raises(ValueError, match="length 40"):
        analyze(structure).factorize(values[:-1])


@given(seeds, st.sampled_from([0.0, 1e-13, 1.0]))
def test_threshold_pivots_need_no_diagonal(seed, hessian):
    """Without any diagonal, only pivots of 2 by 2 will do."""
    matrix, m = kkt_matrix(seed, hessian, corner=0.0)
    structure, values = structure_of(matrix)
    factors = analyze_for_pivoting(structure, None)
    assert factors.factorize(values) == m
    solution = np.cos(np.arange(structure.size))
    rhs = matrix @ solution
    np.testing.assert_allclose(matrix @ factors.solve(rhs), rhs, atol=1e-8 * abs(rhs).max())


@given(seeds)
def test_threshold_pivots_give_the_exact_inertia(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 200)
    half = random.normal(size=(n, n)) * (random.random((n, n)) < 3 / n)
    matrix = half + half.T + np.diag(random.normal(size=n) * 10 ** random.uniform(-5, 0, n))
    structure, values = structure_of(matrix)
    negative = np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
    assert analyze_for_pivoting(structure, None).factorize(values) == negative


def test_delayed_pivots_keep_to_their_bound_on_fill(monkeypatch):
    J = grid(25, 25)
    tiny = 1e-9 * sp.eye_array(625)
    structure, values = structure_of(sp.block_array([[tiny, J], [J, -tiny]]))
    static, sizes = SupernodalFactorization(structure), []
    for ratio in (100.0, 1.1):
        tuning = replace(TUNING, max_fill_ratio=ratio, spare_fill=0)
        monkeypatch.setattr("largeopt.backends.supernodal.multifrontal.TUNING", tuning)
        factors = analyze_for_pivoting(structure, static)
        assert factors.factorize(values) == 625
        sizes.append(factors.nonzeros / static.nonzeros)
    # The bound also counts the unused half of each diagonal block, so it holds only roughly here.
    assert sizes[1] < 1.12 and sizes[0] > 1.2


@given(seeds, st.floats(0.01, 0.9))
def test_a_partial_factorization_gives_the_schur_complement(seed, share):
    matrix, _ = kkt_matrix(seed, hessian=1.0, corner=0.5)
    in_border = np.random.default_rng(seed).random(len(matrix)) < share
    in_border[0], in_border[-1] = True, False
    K, B = matrix[~in_border][:, ~in_border], matrix[in_border][:, ~in_border]
    schur = matrix[in_border][:, in_border] - B @ np.linalg.solve(K, B.T)

    structure, values = structure_of(matrix, threads=2)
    factors = BorderedFactorization(structure, np.flatnonzero(in_border).astype(np.int32))
    assert factors.factorize(values) == np.count_nonzero(np.linalg.eigvalsh(K) < 0)
    np.testing.assert_allclose(factors.schur_complement(), schur, atol=1e-8)
    rhs = np.cos(np.arange(len(matrix)))
    solution = factors.completed(np.linalg.solve(schur, factors.condensed(rhs)))
    np.testing.assert_allclose(matrix @ solution, rhs, atol=1e-8)
