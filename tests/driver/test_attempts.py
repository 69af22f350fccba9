"""What the driver tries on a general problem when the first attempt is not enough."""

import numpy as np
import pytest

import largeopt as lo
from bench.nl_writer import as_nl
from largeopt.driver.attempt import ProgressWatch
from largeopt.driver.tuning import TUNING
from largeopt.methods.base import Iterate
from largeopt.methods.interior_point.iteration import FilterIteration
from largeopt.methods.interior_point.relaxation import RelaxedProblem
from tests.support import HS71_X, assert_optimal, hs71, stated

DESCENDING = ["auto", "interior-point", "augmented-lagrangian", "sqp"]


def test_a_start_without_a_derivative_is_moved_and_the_advice_says_so(backend):
    model = stated(lambda x: ((x - [3, 4]) ** 2).sum(), [0, 0], lambda x: [np.sqrt(x @ x) <= 1])
    result = lo.solve(model, backend=backend)
    assert_optimal(result, [0.6, 0.8])
    assert "moved, because the derivative of row 'row0' is not finite" in result.advice[0]


def test_each_undefined_row_finds_a_start_of_its_own():
    # One draw for all 40 variables would hardly ever have every sign right.
    signs = np.resize([1, -1], 40)
    model = stated(lambda x: x @ x, np.zeros(40), lambda x: [np.log(signs * x) >= 0])
    assert_optimal(lo.solve(model), signs)


def test_only_the_variables_of_an_undefined_row_are_moved():
    model = stated(lambda x: x @ x, [0, 7], lambda x: [np.log(x[0]) >= 0])
    first = lo.solve(model, max_iter=0)
    assert first.x[0] > 0 and first.x[1] == 7


@pytest.mark.parametrize(
    ("objective", "row", "message"),
    [
        (lambda x: np.log(x[0]), lambda x: x[0] ** 2 <= 9, "value of the objective"),
        (lambda x: x[0], lambda x: np.sqrt(x[0]) <= 1, "value of row 'row0'"),
        (lambda x: x[0], lambda x: np.sqrt(x[0] - x[0]) <= 1, "derivative of row 'row0'"),
    ],
)
def test_what_is_undefined_everywhere_is_named(objective, row, message):
    result = lo.solve(stated(objective, [-2], lambda x: [row(x)], upper=-1))
    assert result.status == "evaluation_error" and message in result.message


@pytest.mark.parametrize("method", DESCENDING[:3])
@pytest.mark.parametrize("n", [2, 5, 12])
def test_a_flat_start_is_not_called_infeasible(method, n):
    result = lo.solve(stated(lambda x: x @ x, np.zeros(n), lambda x: [np.prod(x) >= 1]), method)
    assert result.status == "optimal" and result.objective == pytest.approx(n)


@pytest.mark.parametrize("method", DESCENDING)
def test_without_a_hessian_a_maximum_is_not_called_optimal(method):
    problem = lo.NonlinearProgram(
        lambda x: -(x[0] ** 2), [0.0, 0.0], constraints=lambda x: [x @ x], row_upper=1.0
    )
    result = lo.solve(problem, method)
    assert result.status == "optimal" and result.objective == pytest.approx(-1)


def test_without_a_hessian_a_saddle_that_symmetry_leads_to_is_left():
    problem = lo.NonlinearProgram(
        lambda x: x[0] * x[1],
        [2.0, 2.0],
        gradient=lambda x: x[::-1],
        lower=-3,
        upper=5,
        constraints=lambda x: [x.sum()],
        jacobian=lambda x: [[1.0, 1.0]],
        row_lower=2,
        row_upper=2,
    )
    assert lo.solve(problem).objective == pytest.approx(-15)


def test_slow_unboundedness_is_recognized():
    gains = np.array([1.5, 0.9, 0.6])
    model = stated(lambda x: -gains @ np.sqrt(x), [1, 1, 1], lambda x: [x[0] <= x[1] + 1], lower=0)
    assert lo.solve(model).status == "unbounded"


@pytest.fixture
def failing_interior_point(monkeypatch):
    def is_its_own(iteration):
        return isinstance(iteration.problem, RelaxedProblem)

    monkeypatch.setattr(FilterIteration, "is_stalled", property(is_its_own))


@pytest.mark.usefixtures("failing_interior_point")
def test_auto_rescues_what_a_named_method_gives_up(capsys):
    named = lo.solve(hs71(), "interior-point")
    assert (named.status, named.method) == ("numerical_error", "interior-point")
    result = lo.solve(hs71(), verbose=True)
    assert_optimal(result, HS71_X)
    log = capsys.readouterr().out
    assert result.method == "augmented-lagrangian"
    assert log.index("soft rows") < log.index("monotone") < log.index("takes over")


def test_soft_rows_keep_the_multipliers_small_where_there_is_no_interior(backend):
    # The two flows must both be zero, so the barrier pushes against the row.
    model = stated(
        lambda x: (x[2] - 1) ** 4, [1, 1, 3], lambda x: [x[0] + x[1] * x[2] == 0], lower=0
    )
    largest = {}
    for rows in ("firm", "soft"):
        duals = []
        method = lo.methods.InteriorPoint(barrier="monotone", rows=rows)
        result = lo.solve(model, method, backend, callback=lambda it: duals.append(abs(it.y[0])))  # noqa: B023
        assert result.status == "optimal" and result.violation < 1e-8
        largest[rows] = max(duals)
    assert largest["soft"] < 0.3 * largest["firm"]


@pytest.mark.usefixtures("failing_interior_point")
def test_the_rescue_shares_the_iteration_limit():
    result = lo.solve(hs71(), max_iter=2)
    assert result.iterations == 2 and result.history[-1].method == "augmented-lagrangian"


def test_an_attempt_that_makes_no_progress_hands_over_early(monkeypatch):
    advance = FilterIteration.advance
    # The adaptive rule stands still without ever giving up, with firm rows and with soft ones.
    monkeypatch.setattr(
        FilterIteration, "advance", lambda self: self.barrier.in_free_mode or advance(self)
    )
    result = lo.solve(hs71())
    assert_optimal(result, HS71_X)
    assert 4 * TUNING.nonlinear.progress_window < result.iterations < 160


@pytest.mark.parametrize(
    ("objective", "violation", "is_idle"),
    [
        (lambda k: 1.0 - 1e-7 * k, lambda k: 1e-9, True),
        (lambda k: 1.0 - 1e-2 * k, lambda k: 1e-9, False),
        (lambda k: 1.0 + k, lambda k: 0.98**k, False),
    ],
)
def test_progress_in_any_one_measure_counts(objective, violation, is_idle):
    watch = ProgressWatch()
    iterates = (Iterate(None, objective(k), violation(k), 5.0, 0.0) for k in range(200))
    assert any(map(watch.is_idle_after, iterates)) == is_idle


def test_huge_duals_get_advice():
    # A disc and a half-plane touch in one point, where no multipliers exist.
    cusp = lo.solve(stated(lambda x: x[1], [2, 2], lambda x: [(x - 1) @ (x - 1) <= 1, x[0] >= 2]))
    assert any("duals reach" in line and "row0" in line for line in cusp.advice)
    assert lo.solve(hs71()).advice == ()


def test_given_scaling_factors_are_the_first_units(tmp_path):
    def first_errors(suffixes):
        model = stated(lambda x: x[0] ** 2, [3.0], lambda x: [x[0] ** 3 == 8])
        (tmp_path / "a.nl").write_text(as_nl(model) + suffixes)
        result = lo.solve(lo.read(tmp_path / "a.nl"))
        assert_optimal(result, 2)
        return result.history[0].primal

    assert first_errors("") == pytest.approx(19)
    assert first_errors("S5 1 scaling_factor\n0 100\n") == pytest.approx(1900)
    assert first_errors("S5 1 other\n0 100\n") == pytest.approx(19)
