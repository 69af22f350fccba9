"""The interior point method, on small problems whose solutions are known in closed form."""

import numpy as np
import pytest

import largeopt as lo
from largeopt.methods.interior_point.iteration import FilterIteration
from largeopt.methods.interior_point.restoration_problem import RestorationProblem
from tests.support import HS71_OBJECTIVE, HS71_X, HS71_Y, assert_optimal, hs71, stated


def solved(objective, start, rows=lambda x: (), backend="auto", method="interior-point", **bounds):
    return lo.solve(stated(objective, start, rows, **bounds), method, backend)


@pytest.mark.parametrize(
    "settings", [{}, {"barrier": "monotone"}, {"hessian": "limited-memory"}], ids=str
)
def test_hs71(backend, settings):
    result = lo.solve(hs71(), lo.methods.InteriorPoint(**settings), backend)
    assert_optimal(result, HS71_X)
    assert result.objective == pytest.approx(HS71_OBJECTIVE) and result.iterations < 25
    np.testing.assert_allclose(result.y, HS71_Y, atol=1e-6)


@pytest.mark.parametrize("hessian", ["auto", "limited-memory"])
def test_rosenbrock(backend, hessian):
    def valley(x):
        return (100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2).sum()

    method = lo.methods.InteriorPoint(hessian=hessian)
    assert_optimal(solved(valley, [-1.2, 1] * 5, backend=backend, method=method), 1)


def test_negative_curvature_leads_away_from_a_maximum(backend):
    result = solved(lambda x: x.sum(), [0.6, 0.8], lambda x: [x @ x == 1], backend)
    assert_optimal(result, -np.sqrt(0.5))
    assert any(entry.regularization > 0 for entry in result.history)


def test_second_order_corrections_keep_full_steps_on_maratos_example():
    start = [np.cos(0.1), np.sin(0.1)]
    result = solved(lambda x: 2 * (x @ x - 1) - x[0], start, lambda x: [x @ x == 1])
    assert_optimal(result, [1, 0])
    assert {entry.step for entry in result.history[1:]} == {1.0}


def test_waechter_and_bieglers_example(backend):
    def rows(x):
        return x[0] ** 2 - x[1] == 1, 3 * (x[0] - x[2]) == 1.5

    result = solved(lambda x: x[0], [-2, 3, 1], rows, backend, lower=[-np.inf, 0, 0])
    assert_optimal(result, [1, 0, 0.5])


def test_more_equalities_than_variables(backend):
    def rows(x):
        return x @ x == 2, x[0] == x[1] ** 2, x[0] * x[1] == 1, 2 * (x @ x) == 4

    result = solved(lambda x: x[0], [2, 3], rows, backend)
    assert_optimal(result, 1)
    assert abs(result.y).max() < 2e6


def test_inequalities_that_leave_no_interior():
    result = solved(lambda x: np.exp(x).sum(), [3, 0], lambda x: (x.sum() >= 2, x.sum() <= 2))
    assert_optimal(result, 1)


def test_bounds_that_leave_no_interior_and_starts_outside_them():
    bounds = {"lower": [1, 2, 0, 0], "upper": [1, 2 + 1e-12, 9, 9]}
    result = solved(
        lambda x: np.exp(x).sum(), [-5, 7, 0, 20], lambda x: [x[2] + x[3] == 0], **bounds
    )
    assert_optimal(result, [1, 2, 0, 0])
    assert result.z[0] == pytest.approx(np.e)


def test_a_fixed_variable_may_sit_where_its_derivative_is_infinite():
    assert_optimal(
        solved(lambda x: np.sqrt(x[0]) + np.cosh(x[1]), [0, 1], lower=[0, -1], upper=[0, 1]), 0
    )


def test_a_step_out_of_the_domain_is_shortened():
    assert_optimal(solved(lambda x: x[0] - np.log(x[0]), [9]), 1)


def test_a_steep_objective_is_still_solved_in_the_users_units():
    result = solved(lambda x: np.exp(x[0]) - 2 * x[0], [25])
    assert_optimal(result, np.log(2), tol=1e-8)


def test_infeasible_at_the_least_violation_with_the_rows_named(backend):
    result = solved(
        lambda x: x[1], [3, 1], lambda x: (x[1] <= 5, x @ x <= 1), backend, lower=[2, -9]
    )
    assert (
        result.status == "infeasible" and "row1" in result.message and "row0" not in result.message
    )
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("objective", "rows"),
    [
        (lambda x: -x @ x, lambda x: ()),
        (lambda x: x[0] ** 3 + x[1] ** 2, lambda x: ()),
        (lambda x: -x[0] + np.cosh(x[1]), lambda x: ()),
        (lambda x: -x[0], lambda x: [x[0] + x[1] ** 2 >= 1]),
    ],
)
def test_diverging_iterates_are_unbounded(objective, rows):
    result = solved(objective, [-1, 2] if not rows(np.ones(2)) else [1, 2], rows)
    assert result.status == "unbounded"


def test_a_valley_that_narrows_without_end_is_unbounded():
    """Rounding decides which method gets there. The bound shuts out the hyperbola's other half."""
    result = solved(lambda x: -x[0], [1, 2], lambda x: [x[0] * x[1] >= 1], method="auto", lower=0)
    assert result.status == "unbounded"


@pytest.mark.parametrize("objective", [lambda x: -np.log(x[0]), lambda x: -np.sqrt(x[0])])
def test_a_slope_that_only_flattens_is_no_minimum(objective):
    assert solved(objective, [2], lower=1).status == "unbounded"


@pytest.mark.parametrize(
    ("objective", "start", "rows", "bounds", "best"),
    [
        (lambda x: x[1] ** 2 - x[0] ** 2, [0, 0], lambda x: (), {"lower": -1, "upper": 1}, -1),
        (lambda x: (x @ x - 1) ** 2, [0, 0], lambda x: (), {}, 0),
        (lambda x: x[0] ** 2 + 2 * x[1] ** 2, [0, 2], lambda x: [x @ x == 1], {}, 1),
        (lambda x: x[0] * x[1], [1, 1], lambda x: [x.sum() == 1], {"lower": 0}, 0),
    ],
)
def test_a_symmetric_start_does_not_end_at_a_saddle(backend, objective, start, rows, bounds, best):
    result = solved(objective, start, rows, backend, **bounds)
    assert result.status == "optimal" and result.objective == pytest.approx(best, abs=1e-6)


def test_a_saddle_of_the_violation_is_not_infeasible():
    result = solved(lambda x: x @ x, [0, 0], lambda x: [x[0] * x[1] >= 1], method="auto")
    assert result.status == "optimal" and result.objective == pytest.approx(2)


def test_restoration_finds_the_way_out_of_a_jam():
    def rows(x):
        return x[0] ** 2 - x[1] == 1, x[0] - x[2] == 0.5

    result = solved(lambda x: x[0], [-4, 3, 1], rows, lower=[-np.inf, 0, 0])
    assert_optimal(result, [1, 0, 0.5])
    assert "restoration" in {entry.phase for entry in result.history}


def test_restoration_that_diverges_ends_without_a_claim(monkeypatch):
    def in_restoration(iteration):
        return isinstance(iteration.problem, RestorationProblem)

    monkeypatch.setattr(FilterIteration, "has_diverged", property(in_restoration))
    result = solved(lambda x: x[0], [3, 1], lambda x: [x @ x <= 1, x[0] + x[1] >= 3])
    assert result.status == "numerical_error"
