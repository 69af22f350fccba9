"""The multiplier, penalty and barrier methods, against closed forms and published examples."""

from itertools import pairwise, product

import numpy as np
import pytest

import largeopt as lo
from bench.planted import planted
from largeopt.methods import AugmentedLagrangian, Barrier, Penalty
from tests.support import HS71_X, HS71_Y, assert_kkt, assert_optimal, hs71, label, stated

VARIANTS = [
    AugmentedLagrangian(multipliers=update, penalty_rule=rule, inequality=term, inner=inner)
    for update, rule, term, inner in product(
        ("first-order", "least-squares", "second-order"),
        ("single", "powell", "fletcher"),
        ("quadratic", "exponential", "modified-barrier"),
        ("newton", "quasi-newton"),
    )
] + [Penalty(), Barrier(), Barrier(term="inverse")]
TEXTBOOK = {"inner_tol": 1e-10, "scaling": False}  # exact subproblems in the problem's own units


def outer_points(model, method, **options):
    """The result, and the last history entry and variables of each subproblem."""
    ends = {}

    def keep(entry):
        if entry.outer and not entry.phase:
            ends[entry.outer] = (entry, entry.x)

    return lo.solve(model, method, callback=keep, **options), list(ends.values())


@pytest.mark.parametrize("method", VARIANTS, ids=label)
def test_every_variant_solves_hs71(method):
    result = lo.solve(hs71(), method)
    assert_optimal(result, HS71_X, tol=1e-5)
    np.testing.assert_allclose(result.y, HS71_Y, atol=1e-5)
    assert result.method == method.name


@pytest.mark.parametrize("method", ["augmented-lagrangian", "penalty", "barrier"])
def test_every_backend(backend, method):
    result = lo.solve(hs71(), method, backend)
    assert_optimal(result, HS71_X)
    assert result.backend == backend


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_linear_and_quadratic_programs(backend, seed, quadratic):
    problem, objective = planted(seed, quadratic=quadratic)
    result = lo.solve(problem, AugmentedLagrangian(presolve=seed % 2 == 0), backend)
    assert_kkt(problem, result, tol=1e-5)
    assert result.objective == pytest.approx(objective, abs=1e-5)


def frairs_first():
    """The example with equalities in appendix B of Frair (1978)."""

    def objective(x):
        steps = np.diff(x)
        return (x[0] - 1) ** 2 + (steps[:2] ** 2).sum() + (steps[2:] ** 4).sum()

    def rows(x):
        return (
            x[0] + x[1] ** 2 + x[2] ** 3 == 2 + 3 * np.sqrt(2),
            x[1] - x[2] ** 2 + x[3] == 2 * np.sqrt(2) - 2,
            x[0] * x[4] == 2,
        )

    return stated(objective, [2] * 5, rows)


def frairs_second():
    """The example with inequalities in appendix B of Frair (1978)."""
    return stated(lambda x: 2 - np.prod(x) / 120, [2] * 5, lambda x: (x >= 0, x <= np.r_[1:6]))


@pytest.mark.parametrize("inner", ["newton", "quasi-newton"])
@pytest.mark.parametrize(("example", "objective"), [(frairs_first, 0.078776), (frairs_second, 1)])
def test_frairs_examples_by_fletchers_variant(example, objective, inner):
    method = AugmentedLagrangian(
        multipliers="second-order", penalty_rule="fletcher", inner=inner, **TEXTBOOK
    )
    result, ends = outer_points(example(), method)
    assert result.status == "optimal" and result.objective == pytest.approx(objective, abs=1e-6)
    assert ends[0][0].primal > 0.05 and ends[2][0].primal <= 8e-4


@pytest.mark.parametrize(("example", "objective"), [(frairs_first, 0.078776), (frairs_second, 1)])
def test_frairs_examples_by_default(example, objective):
    result = lo.solve(example(), "augmented-lagrangian")
    assert result.status == "optimal" and result.objective == pytest.approx(objective, abs=1e-6)


def at_fixed_penalty(c, curvature):
    """The examples of Zhang (2023): minimize (curvature * x0**2 + x1**2) / 2 with x0 = 1."""
    model = stated(lambda x: (curvature * x[0] ** 2 + x[1] ** 2) / 2, [0, 1], lambda x: [x[0] == 1])
    method = AugmentedLagrangian(penalty_start=c, penalty_growth=1, presolve=False, **TEXTBOOK)
    result, ends = outer_points(model, method)
    violations = np.array([1 - x[0] for _, x in ends])
    return result, curvature - np.cumsum(c * violations)  # the multipliers' errors


@pytest.mark.parametrize("c", [1, 4, 9])
def test_the_multiplier_error_shrinks_by_one_over_c_plus_one(c):
    result, errors = at_fixed_penalty(c, 1)
    assert_optimal(result, [1, 0])
    np.testing.assert_allclose(errors[:5], (c + 1.0) ** -np.r_[1:6], atol=1e-8)


@pytest.mark.parametrize("c", [1.5, 3, 6])
def test_a_nonconvex_problem_converges_only_above_its_threshold_of_two(c):
    result, errors = at_fixed_penalty(c, -1)
    np.testing.assert_allclose(errors[:5], -((1.0 - c) ** -np.r_[1:6]), atol=1e-7)
    assert (result.status == "optimal") == (c > 2)


def test_a_penalty_too_small_for_a_minimum_is_raised_or_reported():
    model = stated(lambda x: (x[1] ** 2 - x[0] ** 2) / 2, [0.5, 1], lambda x: [x[0] == 1])
    assert_optimal(lo.solve(model, AugmentedLagrangian(penalty_start=0.5)), [1, 0])
    result = lo.solve(model, AugmentedLagrangian(penalty_start=0.5, penalty_growth=1))
    assert result.status == "numerical_error" and "no minimum" in result.message


def test_the_penalty_method_follows_its_closed_form():
    model = stated(lambda x: x @ x / 2, [0, 1], lambda x: [x[0] == 1])
    result, ends = outer_points(model, Penalty(penalty_start=1, **TEXTBOOK))
    assert_optimal(result, [1, 0])
    c = 10.0 ** np.arange(5)
    np.testing.assert_allclose([x[0] for _, x in ends[:5]], c / (c + 1), atol=1e-9)


@pytest.mark.parametrize("as_row", [False, True])
def test_the_barrier_follows_the_central_path(as_row):
    bound = {"rows": lambda x: [x[0] >= 2]} if as_row else {"lower": [2, -np.inf]}
    result, ends = outer_points(stated(lambda x: x @ x / 2, [5, 1], **bound), Barrier(**TEXTBOOK))
    assert_optimal(result, [2, 0])
    weights = 0.1 ** np.arange(5)
    np.testing.assert_allclose([x[0] for _, x in ends[:5]], 1 + np.sqrt(1 + weights), atol=1e-8)


def test_the_barrier_finds_an_interior_start_and_stays_inside():
    model = stated(lambda x: x.sum(), [3, 4], lambda x: [x @ x <= 2])
    result, ends = outer_points(model, "barrier")
    assert_optimal(result, -1)
    assert result.history[0].phase == "interior start" and all(x @ x < 2 for _, x in ends)


def test_the_barrier_says_that_there_is_no_interior():
    model = stated(lambda x: np.exp(x).sum(), [3, 0], lambda x: (x.sum() >= 2, x.sum() <= 2))
    result = lo.solve(model, "barrier")
    assert result.status == "numerical_error" and "no interior" in result.message


def test_quasi_newton_needs_no_derivatives_and_no_factorization():
    seen = []

    def objective(x):
        seen.append(x.copy())
        return np.cosh(x - 2).sum()

    rows = {"constraints": lambda x: np.array([x @ x]), "row_upper": 2.25}
    problem = lo.NonlinearProgram(objective, [0, 0, 0], upper=[9, 9, 0.5], **rows)
    result = lo.solve(problem, AugmentedLagrangian(inner="quasi-newton"))
    assert_optimal(result, [1, 1, 0.5], tol=1e-5)
    assert result.timings["factorize"] == 0 and max(x[2] for x in seen) <= 0.5


def test_complementarity(backend):
    model = stated(
        lambda x: ((x - [1, 2]) ** 2).sum(), [1, 1.5], lambda x: [x[0] * x[1] <= 0], lower=0
    )
    assert_optimal(lo.solve(model, "augmented-lagrangian", backend), [0, 2])


def test_an_infeasible_problem_ends_at_its_least_violation(backend):
    model = stated(lambda x: x[1], [3, 1], lambda x: [x @ x <= 1], lower=[2, -9])
    result = lo.solve(model, "augmented-lagrangian", backend)
    assert result.status == "infeasible" and "row0" in result.message
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-3)


def test_a_subproblem_without_a_minimum_is_not_an_unbounded_problem():
    model = stated(lambda x: -(x[0] ** 4), [3], lambda x: [x[0] ** 2 <= 1])
    result = lo.solve(model, AugmentedLagrangian(penalty_start=1))
    assert result.status == "optimal" and result.objective == pytest.approx(-1)


def test_a_warm_start_saves_iterations():
    cold = lo.solve(hs71(), "augmented-lagrangian")
    warm = lo.solve(hs71(), "augmented-lagrangian", warm_start=cold)
    assert warm.status == "optimal" and warm.iterations <= cold.iterations / 2


def test_the_history_and_the_log_show_the_subproblems(capsys):
    method = AugmentedLagrangian(penalty_start=0.01, **TEXTBOOK)
    history = lo.solve(hs71(), method, verbose=True).history
    for earlier, later in pairwise(history):
        following = ((earlier.outer, earlier.inner + 1), (earlier.outer + 1, 1))
        assert (later.outer, later.inner) in following and later.penalty >= earlier.penalty
    assert history[0].penalty == 0.01 < history[-1].penalty and history[-1].primal < 1e-6
    assert "penalty" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (AugmentedLagrangian, {"multipliers": "second order"}, "second-order"),
        (AugmentedLagrangian, {"penalty_grwth": 2}, "penalty_growth"),
        (Penalty, {"penalty_start": 0}, "penalty_start"),
        (Barrier, {"term": "log"}, "logarithmic"),
    ],
)
def test_bad_settings_are_named(kind, settings, message):
    with pytest.raises(lo.LargeoptError, match=message):
        kind(**settings)
