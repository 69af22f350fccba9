import numpy as np
import pytest
import scipy.sparse as sp

from largeopt.linalg.lu import factors
from largeopt.linalg.lu.factorization import BasisFactorizer, independent_columns
from largeopt.linalg.lu.sparse_vectors import add
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.clock import Clock, OutOfTime
from largeopt.runtime.jit import INDEX, kernel


def as_matrix(dense):
    entries = sp.coo_array(dense)
    return Matrix.of_entries(dense.shape, entries.row, entries.col, entries.data)


def with_unit_columns(seed, m, n, density):
    """Small whole numbers, so that entries cancel and columns depend on each other exactly."""
    random = np.random.default_rng(seed)
    A = random.integers(-2, 3, (m, n)) * (random.random((m, n)) < density)
    return random, np.c_[A, -np.eye(m)]


@kernel
def replace(lu, columns, slot, column):
    for k in range(columns.start[column], columns.start[column + 1]):
        add(lu.work, lu.slot_of_row[columns.index[k]], columns.value[k])
    factors.solve_for_spike(lu)
    add(lu.work, slot, 1.0)
    factors.solve_for_eta(lu)
    pivot = factors.pivot_of_update(lu)
    factors.update(lu, slot, pivot)
    return pivot, factors.is_spent(lu)


def assert_solves(lu, K, in_slots, random):
    live = in_slots >= 0
    B, rhs = K[:, in_slots[live]], random.normal(size=K.shape[0])
    np.testing.assert_allclose(lu.solve(rhs)[live], np.linalg.solve(B, rhs), 1e-7, 1e-7)
    by_slot = np.zeros(live.size)
    by_slot[live] = rhs
    np.testing.assert_allclose(lu.solve_transposed(by_slot), np.linalg.solve(B.T, rhs), 1e-7, 1e-7)


@pytest.mark.parametrize("density", [0.02, 0.06, 0.3, 1.0])
@pytest.mark.parametrize("seed", range(8))
def test_dependent_columns_give_way_to_unit_columns(seed, density):
    m = 20 * seed + 1
    random, K = with_unit_columns(seed, m, 3 * m, density)
    chosen = random.choice(4 * m, m).astype(INDEX)
    factorizer = BasisFactorizer(as_matrix(K.T), Clock())
    in_slots = factorizer.factorize(chosen)
    assert np.isin(in_slots, chosen).sum() == np.linalg.matrix_rank(K[:, chosen])
    assert_solves(factorizer.factors, K, in_slots, random)


@pytest.mark.parametrize("density", [0.05, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_updates_agree_with_dense_solves(seed, density):
    random, K = with_unit_columns(seed, 60, 200, density)
    factorizer = BasisFactorizer(as_matrix(K.T), Clock())
    lu, in_slots = factorizer.factors, factorizer.factorize(np.arange(200, 260, dtype=INDEX))
    for column in random.permutation(np.flatnonzero(K.any(axis=0))):
        live = np.flatnonzero(in_slots >= 0)
        exact = np.linalg.solve(K[:, in_slots[live]], K[:, column])
        slot = live[np.abs(exact).argmax()]
        pivot, is_spent = replace(lu, factorizer.columns, slot, column)
        assert pivot == pytest.approx(exact[np.abs(exact).argmax()])
        in_slots[slot] = -1
        in_slots = np.append(in_slots, column).astype(INDEX)
        if is_spent:
            in_slots = factorizer.factorize(in_slots[in_slots >= 0])
        assert_solves(lu, K, in_slots, random)


@pytest.mark.parametrize("shape", [(40, 90), (90, 40), (0, 3), (3, 0)])
@pytest.mark.parametrize("seed", range(5))
def test_independent_columns_have_the_rank_of_the_matrix(seed, shape):
    _, K = with_unit_columns(seed, *shape, 0.08)
    A = K[:, : shape[1]]
    A = np.r_[A, A[:5] + A[-5:]]
    rows, columns = independent_columns(as_matrix(A), 0.1, 1e-8, Clock())
    rank = np.linalg.matrix_rank(A) if A.size else 0
    assert rows.size == columns.size == rank
    assert not rank or np.linalg.matrix_rank(A[np.ix_(rows, columns)]) == rank


def test_a_long_elimination_obeys_the_time_limit():
    A = np.random.default_rng(0).normal(size=(700, 700))
    with pytest.raises(OutOfTime):
        independent_columns(as_matrix(A), 0.1, 1e-8, Clock(0.0))
