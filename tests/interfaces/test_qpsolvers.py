import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

qpsolvers = pytest.importorskip("qpsolvers")

import largeopt.interfaces.qpsolvers  # noqa: E402, F401


@given(st.sets(st.sampled_from(["G", "A", "lb", "ub"])), st.booleans())
def test_qpsolvers_own_residuals_vanish(parts, is_sparse):
    random, matrix = np.random.default_rng(0), sp.csc_matrix if is_sparse else np.array
    root, G, A = (random.normal(size=(rows, 5)) for rows in (5, 4, 2))
    keywords = {
        "G": {"G": matrix(G), "h": np.full(4, 0.1)},
        "A": {"A": matrix(A), "b": np.zeros(2)},
        "lb": {"lb": np.full(5, -0.2)},
        "ub": {"ub": np.full(5, 0.3)},
    }
    chosen = {name: value for part in parts for name, value in keywords[part].items()}
    problem = qpsolvers.Problem(matrix(root.T @ root), 5 * random.normal(size=5), **chosen)
    solution = qpsolvers.solve_problem(problem, solver="largeopt", tol=1e-10)
    assert solution.found and solution.is_optimal(1e-6)


def test_one_row_as_a_vector_and_no_solution():
    assert "largeopt" in qpsolvers.available_solvers
    data = (np.eye(2), np.zeros(2), np.ones(2), np.array([-2.0]))
    assert qpsolvers.solve_qp(*data, solver="largeopt") == pytest.approx([-1, -1])
    assert qpsolvers.solve_qp(*data, lb=np.zeros(2), solver="largeopt") is None
