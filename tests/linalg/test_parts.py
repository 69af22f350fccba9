import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from largeopt.linalg.parts import Parts, independent_parts, median, medians
from largeopt.linalg.sparse import Pattern


@given(st.integers(0, 10_000))
def test_parts_are_the_components_of_the_bipartite_graph(seed):
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 12, 2)
    A, Q = random.random((m, n)) < 0.1, np.triu(random.random((n, n)) < 0.05)
    parts = independent_parts(*(Pattern.of_entries(M.shape, *M.nonzero())[0] for M in (A, Q)))
    graph = sp.csr_array(np.block([[np.zeros((m, m)), A], [np.zeros((n, m)), Q]]))
    np.testing.assert_array_equal(parts.labels, connected_components(graph, directed=False)[1])


def test_medians_pass_over_zeros():
    sizes, parts = np.array([1e-9, 4.1, 1e9, 0, 0, 0.26, 0]), np.array([0, 0, 0, 1, 1, 1, 2])
    assert medians(sizes, Parts(parts, 3)).tolist() == [4, 0.25, 0]
    assert median(sizes[:5]) == 4
