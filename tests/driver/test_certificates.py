import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import largeopt as lo
from bench.planted import planted
from largeopt.driver.certificates import infeasibility_proof, unboundedness_proof

inf = np.inf


def least(weights, lower, upper):
    """The least value of `weights @ v` within the bounds."""
    weights = np.where(abs(weights) > 1e-8, weights, 0)
    return weights @ np.where(weights > 0, lower, np.where(weights < 0, upper, 0))


def assert_farkas(problem, result):
    assert result.status == "infeasible", result.message
    y = result.certificate
    from_rows = least(y, problem.row_lower, problem.row_upper)
    assert from_rows + least(-problem.A.T @ y, problem.lower, problem.upper) > 1e-9


def assert_ray(problem, result):
    assert result.status == "unbounded", result.message
    d = result.certificate
    assert problem.c @ d * (-1 if problem.maximize else 1) < 0 and abs(problem.Q @ d).max() < 1e-8
    for value, change, lower, upper in (
        (result.x, d, problem.lower, problem.upper),
        (problem.A @ result.x, problem.A @ d, problem.row_lower, problem.row_upper),
    ):
        room = 1e-6 * max(1, abs(result.x).max())
        assert (value >= lower - room).all() and (value <= upper + room).all()
        assert (change[np.isfinite(lower)] > -1e-8).all() and (
            change[np.isfinite(upper)] < 1e-8
        ).all()


def extended(problem, maximize, rows=(), sides=((), ()), columns=(), costs=()):
    sense, n, k = -1 if maximize else 1, problem.c.size, len(costs)
    A = np.column_stack([np.vstack([problem.A.toarray(), *rows]), *columns])
    return lo.QuadraticProgram(
        *(sense * np.pad(problem.Q.toarray(), (0, k)), sense * np.r_[problem.c, costs], A),
        row_lower=np.r_[problem.row_lower, sides[0]],
        row_upper=np.r_[problem.row_upper, sides[1]],
        lower=np.pad(problem.lower[:n], (0, k)),
        upper=np.r_[problem.upper, [inf] * k],
        maximize=maximize,
    )


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_planted_contradiction(seed, quadratic, maximize):
    a, b = np.random.default_rng(seed).normal(size=(2, 12))
    sides = ((1, 1, -inf), (inf, inf, 1.9))
    problem = extended(planted(seed, quadratic=quadratic)[0], maximize, (a, b, a + b), sides)
    assert_farkas(problem, lo.solve(problem))


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_planted_ray(seed, quadratic, maximize):
    a, b = np.random.default_rng(seed).normal(size=(2, 8))
    problem = extended(
        planted(seed, quadratic=quadratic)[0], maximize, columns=(a, b, -a - b), costs=(1, 1, -2.1)
    )
    assert_ray(problem, lo.solve(problem))


def test_infeasible_with_an_improving_ray_is_infeasible(backend):
    A = [[1, -1, 0], [1, -1, 0]]
    problem = lo.LinearProgram([-1, -1, -1], A, row_lower=[1, -inf], row_upper=[inf, 0])
    assert_farkas(problem, lo.solve(problem, backend=backend))


def test_the_conflict_is_named():
    model = lo.Model()
    x = model.variables(3, lower=0, upper=[1, 1, 50], name="stock")
    model.constrain(x[0] + x[1] >= 3, name="demand")
    model.constrain(x[2] - x[1] <= 100, name="bystander")
    message = lo.solve(model).message
    assert "row 'demand'" in message and "upper bound of variable 'stock[1]'" in message
    assert "bystander" not in message


@pytest.mark.parametrize("bounded_above", [False, True])
def test_a_huge_solution_is_no_ray(bounded_above):
    """Each variable is ten times the one before, so the last is 1e11."""
    A, first = np.eye(12) - 10 * np.eye(12, k=-1), np.eye(12)[0]
    sides = {"row_upper": first} if bounded_above else {"row_lower": first}
    problem = lo.LinearProgram(np.eye(12)[-1], A, maximize=bounded_above, **sides)
    result = lo.solve(problem, lo.methods.PredictorCorrector(presolve=False))
    assert result.status == "optimal" and result.objective == pytest.approx(1e11)


def test_false_rays_are_rejected():
    problem = lo.LinearProgram(
        [-1, 0], [[1, -1], [1, -1.001]], row_lower=[1, -inf], row_upper=[inf, 0]
    )
    assert infeasibility_proof(problem, np.array([1.0, -1.0]), np.ones(2)) is None
    assert unboundedness_proof(problem, np.array([1.0, 0.9])) is None
    assert unboundedness_proof(problem, np.array([1.0, 0.9995])) is not None
