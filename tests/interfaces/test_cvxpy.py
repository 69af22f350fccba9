import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from largeopt.interfaces.cvxpy import LARGEOPT  # noqa: E402


def portfolio(maximize, n=30):
    random = np.random.default_rng(0)
    factors, returns = random.normal(size=(n, n)), random.uniform(0, 1, n)
    w, aversion = cp.Variable(n), cp.Parameter(nonneg=True, value=0.5)
    gain = returns @ w - aversion * cp.quad_form(w, factors.T @ factors) + 3
    rules = [cp.sum(w) == 1, w >= 0, w <= 0.08]
    return cp.Problem(cp.Maximize(gain) if maximize else cp.Minimize(-gain), rules), aversion


def answer(problem, **keywords):
    problem.solve(**keywords)
    assert problem.status == "optimal"
    values = [variable.value for variable in problem.variables()]
    duals = [constraint.dual_value for constraint in problem.constraints]
    return np.concatenate([np.ravel(part) for part in (problem.value, *values, *duals)])


@pytest.mark.parametrize("maximize", [False, True])
def test_a_portfolio_agrees_with_clarabel_as_its_parameter_changes(maximize):
    (ours, our_aversion), (theirs, their_aversion) = portfolio(maximize), portfolio(maximize)
    for aversion in (0.5, 0.55, 3.0):
        our_aversion.value = their_aversion.value = aversion
        expected = answer(theirs, solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        np.testing.assert_allclose(answer(ours, solver=LARGEOPT(), tol=1e-10), expected, atol=1e-5)


def test_an_lp_with_a_matrix_variable_and_bounds():
    X = cp.Variable((2, 3), bounds=[0, 2])
    cost = np.array([[1, 2, 4], [3, 1, 2.5]])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, X))), [X.sum(axis=0) == [3, 1, 2.5]])
    expected = [13, 2, 0, 0.5, 1, 1, 2, -3, -1, -4]
    np.testing.assert_allclose(
        answer(problem, solver=LARGEOPT(), backend="superlu"), expected, atol=1e-6
    )
    assert problem.solver_stats.extra_stats.backend == "superlu"


def test_statuses():
    x = cp.Variable(2)
    assert (
        cp.Problem(cp.Minimize(x[0]), [x >= 1, cp.sum(x) <= 1]).solve(solver=LARGEOPT()) == np.inf
    )
    assert cp.Problem(cp.Maximize(x[0]), [x >= 1]).solve(solver=LARGEOPT()) == np.inf
    assert cp.Problem(cp.Minimize(cp.sum_squares(x - 1))).solve(solver=LARGEOPT()) < 1e-8
    problem = portfolio(True)[0]
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=LARGEOPT(), max_iter=1)
    assert problem.status == "user_limit"
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(x[0]), [cp.norm(x) <= 1]).solve(solver=LARGEOPT())


def test_the_duals_of_an_infeasible_problem_are_a_certificate():
    A, b = np.array([[2.0, 1], [-1, 0], [0, -1]]), np.array([1.0, -1, -1])
    x = cp.Variable(2)
    tie, rows = x[0] == x[1], A[:2] @ x <= b[:2]
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [rows, tie])
    problem.solve(solver=LARGEOPT())
    y, w = rows.dual_value, tie.dual_value
    assert problem.status == "infeasible" and (y >= 0).all() and b[:2] @ y < 0
    np.testing.assert_allclose(A[:2].T @ y + w * np.array([1, -1]), 0, atol=1e-6 * y.max())


@pytest.mark.skipif(not hasattr(cp, "nlp"), reason="this CVXPY has no nonlinear problems")
@pytest.mark.parametrize("keywords", [{}, {"best_of": 2}, {"mu_strategy": "monotone"}])
def test_a_nonlinear_problem(keywords):
    x, radius = cp.Variable((2, 3), bounds=[0, 3]), cp.Parameter(value=1.0)
    weights = np.arange(1.0, 7).reshape(2, 3)
    gain = cp.sum(cp.multiply(weights, x)) + cp.nlp.sin(x[0, 0] - x[0, 0])
    problem = cp.Problem(cp.Maximize(gain), [cp.sum_squares(x) == radius])
    for radius.value in (1.0, 4.0):
        problem.solve(solver=LARGEOPT(), nlp=True, **keywords)
        expected = np.sqrt(radius.value) * weights / np.linalg.norm(weights)
        assert problem.status == "optimal" and x.value == pytest.approx(expected, abs=1e-6)


@pytest.mark.skipif(not hasattr(cp, "nlp"), reason="this CVXPY has no nonlinear problems")
@pytest.mark.parametrize("kind", ["integer", "boolean"])
def test_a_nonlinear_problem_with_integers_is_refused(kind):
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.Variable(2, **{kind: True}) - 0.4)))
    with pytest.raises(cp.SolverError, match="integer"):
        problem.solve(solver=LARGEOPT(), nlp=True)
