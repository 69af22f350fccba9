"""What every method of the source papers must do, whatever its settings."""

from itertools import product

import numpy as np
import pytest

import largeopt as lo
from bench.planted import planted
from largeopt.cli.demo import heating_problem
from largeopt.methods import SQP, ExactPenalty, Lagrangian, MultiplierFunction, PathFollowing
from tests.support import HS71_X, HS71_Y, assert_kkt, assert_optimal, hs71, label, stated

GLOBALLY_CONVERGENT = ["sqp", "exact-penalty", "multiplier-function"]
VARIANTS = [
    *(
        SQP(merit=merit, correction=correction, hessian=hessian)
        for merit, correction, hessian in product(
            ("l1", "l-infinity", "essentially-quadratic"), (False, True), ("auto", "bfgs")
        )
    ),
    ExactPenalty(),
    *(
        ExactPenalty(function="di-pillo-grippo", weighting=weighting, tau=tau)
        for weighting, tau in product(("identity", "jacobian"), (0, 10))
    ),
    *(
        MultiplierFunction(multipliers=multipliers, update=update)
        for multipliers, update in product(
            ("projection", "martensson", "tapia", "glad-polak"),
            ("newton", "broyden", "dfp", "bfgs"),
        )
    ),
    Lagrangian(),
    Lagrangian(variant="newton"),
    Lagrangian(variant="first-order", step=0.1),
]


def every_kind_of_constraint(maximize=False):
    """The nearest point to (2, 2, 0, 3, 0) is (1, 1, 1, 2, 0), and the duals have a closed form."""
    model = lo.Model()
    x = model.variables(5, lower=-5, upper=[5, 5, 5, 2, 5], start=[1.2, 0.9, 0.8, 1.5, 0.3])
    distance = ((x - [2, 2, 0, 3, 0]) ** 2).sum() / 2
    model.maximize(-distance) if maximize else model.minimize(distance)
    model.constrain(x[0] ** 2 + x[1] ** 2 == 2)
    model.constrain(np.log(x[2]), lower=0, upper=1)
    model.constrain(np.sin(x[4]) <= 0.9)
    return model


@pytest.mark.parametrize("method", VARIANTS, ids=label)
@pytest.mark.parametrize("sense", [1, -1])
def test_values_and_duals(method, sense):
    result = lo.solve(every_kind_of_constraint(maximize=sense < 0), method)
    assert_optimal(result, [1, 1, 1, 2, 0])
    np.testing.assert_allclose(sense * result.y, [-0.5, 1, 0], atol=1e-6)
    np.testing.assert_allclose(sense * result.z, [0, 0, 0, -1, 0], atol=1e-6)
    assert result.method == method.name


@pytest.mark.parametrize("method", GLOBALLY_CONVERGENT)
def test_hs71_on_every_backend(backend, method):
    result = lo.solve(hs71(), method, backend)
    assert_optimal(result, HS71_X)
    np.testing.assert_allclose(result.y, HS71_Y, atol=1e-6)
    assert result.backend == backend


def test_newtons_method_on_every_backend(backend):
    result = lo.solve(every_kind_of_constraint(), "lagrangian", backend)
    assert_optimal(result, [1, 1, 1, 2, 0])
    assert result.backend == backend


@pytest.mark.parametrize("method", [*GLOBALLY_CONVERGENT, "lagrangian"])
def test_callbacks_without_derivatives(method):
    problem = lo.NonlinearProgram(
        lambda x: ((x - 2) ** 2).sum(), [1.2, 0.7], constraints=lambda x: x @ x, row_upper=2
    )
    assert_optimal(lo.solve(problem, method), [1, 1], tol=1e-5)


@pytest.mark.parametrize("method", [*GLOBALLY_CONVERGENT, "lagrangian"])
def test_a_warm_start_at_the_solution_needs_no_step(method):
    first = lo.solve(every_kind_of_constraint(), "sqp", tol=1e-11)
    again = lo.solve(every_kind_of_constraint(), method, warm_start=first)
    assert again.status == "optimal" and again.iterations == 0


@pytest.mark.parametrize("method", GLOBALLY_CONVERGENT)
def test_a_control_problem(method):
    model = heating_problem(800)
    result = lo.solve(model, method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(lo.solve(model).objective, rel=1e-6)


@pytest.mark.parametrize(
    "method",
    [
        *GLOBALLY_CONVERGENT,
        SQP(hessian="bfgs"),
        *(MultiplierFunction(update=u) for u in ("broyden", "bfgs")),
    ],
    ids=label,
)
def test_a_function_of_a_long_sum_stays_sparse(method):
    """A dense matrix of this size would take 80 GB."""
    n, model = 100_000, lo.Model()
    x = model.variables(n, start=0.1)
    model.minimize(((x - 1) ** 2).sum() / 2 + n * np.cosh(x.mean() - 0.5))
    model.constrain(x[0] + x[1] == 2)
    result = lo.solve(model, method, tol=1e-6)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x[2:] - 1, -np.sinh(result.x.mean() - 0.5), atol=1e-5)


@pytest.mark.parametrize("method", [*GLOBALLY_CONVERGENT, "lagrangian"])
def test_an_infeasible_problem_is_never_called_solved(method):
    model = stated(lambda x: x.sum(), [0.5, 0.2], lambda x: [x @ x <= 1, x[0] + x[1] >= 3])
    status = lo.solve(model, method).status
    assert status == "infeasible" if method == "sqp" else status not in ("optimal", "acceptable")


@pytest.mark.parametrize("merit", ["l1", "l-infinity", "essentially-quadratic"])
def test_inconsistent_linearizations_are_relaxed(merit):
    """Powell's example: from here the linearized row needs a step beyond the bound."""
    model = stated(lambda x: (x[0] - 3) ** 2, [0.1], lambda x: [x[0] ** 2 == 1], lower=0, upper=2)
    result = lo.solve(model, SQP(merit=merit))
    assert_optimal(result, [1])
    assert result.history[1].phase == "elastic"


@pytest.mark.parametrize("variant", ["newton", "newton-merit"])
def test_a_maximum_is_not_reported_as_optimal(variant):
    model = stated(lambda x: x[0], [1.1, 0.1], lambda x: [x @ x == 1])
    result = lo.solve(model, Lagrangian(variant=variant))
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-6)
    assert result.status == "numerical_error" and "stationary" in result.message


@pytest.mark.parametrize("method", GLOBALLY_CONVERGENT)
def test_a_start_at_a_maximum_is_left(method):
    result = lo.solve(stated(lambda x: -x @ x, [0.0, 0.0], lower=-2, upper=2), method)
    assert_optimal(result, [2, 2])


def test_the_first_order_iteration_contracts_as_its_eigenvalues_say():
    """The rate is the modulus of the eigenvalues r of the iteration's matrix.

    For x**2 / 2 subject to x = 1, they are the roots of (1 - r)**2 - step * (1 - r) + step**2.
    """
    model, step = stated(lambda x: x[0] ** 2 / 2, [0.0], lambda x: [x[0] == 1]), 0.2
    errors = []
    method = Lagrangian(variant="first-order", step=step, scaling=False)
    lo.solve(model, method, callback=lambda e: errors.append(np.hypot(e.primal, e.dual)))
    rate = (errors[-1] / errors[0]) ** (1 / (len(errors) - 1))
    assert rate == pytest.approx(np.sqrt(1 - step + step**2), abs=0.005)


@pytest.mark.parametrize("variant", ["long-step", "short-step", "primal-dual"])
@pytest.mark.parametrize("seed", range(3))
def test_path_following(backend, variant, seed):
    problem, objective = planted(seed)
    result = lo.solve(problem, PathFollowing(variant=variant, presolve=False), backend)
    assert_kkt(problem, result, tol=1e-5)
    assert result.objective == pytest.approx(objective, abs=1e-5)


def test_short_steps_are_full_and_lower_the_gap_at_the_lectures_rate():
    n = 25
    problem = lo.LinearProgram(1 + np.arange(n), np.ones(n), row_lower=1, row_upper=1)
    history = lo.solve(problem, PathFollowing(variant="short-step", presolve=False)).history
    assert {entry.step for entry in history[1:]} == {1.0}
    ratio = history[-1].complementarity / history[-2].complementarity
    assert ratio == pytest.approx(1 - (3 - 8**0.5) / n**0.5, abs=1e-3)


@pytest.mark.parametrize("variant", ["long-step", "primal-dual"])
def test_path_following_proves_infeasible_and_unbounded(variant):
    method = PathFollowing(variant=variant, presolve=False)
    infeasible = lo.LinearProgram([1, 1], [[1, 1], [1, 2]], row_lower=[3, 0], row_upper=[4, 1])
    assert lo.solve(infeasible, method).status == "infeasible"
    assert lo.solve(lo.LinearProgram([-1, 0], [1, -1], row_upper=1), method).status == "unbounded"


@pytest.mark.parametrize(
    ("problem", "advice"),
    [(hs71(), "interior-point"), (planted(0, quadratic=True)[0], "predictor-corrector")],
)
def test_path_following_names_a_method_for_what_it_refuses(problem, advice):
    with pytest.raises(lo.LargeoptError, match=f"only LPs.*{advice}"):
        lo.solve(problem, "path-following")


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (SQP, {"merit": "l2"}),
        (SQP, {"hessian_start": 0}),
        (ExactPenalty, {"tau": -1}),
        (ExactPenalty, {"tau": 1}),
        (MultiplierFunction, {"update": "sr1"}),
        (PathFollowing, {"reduction": 1}),
        (Lagrangian, {"steps": 1}),
    ],
)
def test_bad_settings_are_named(kind, settings):
    with pytest.raises(lo.LargeoptError, match=next(iter(settings))):
        kind(**settings)


def test_long_steps_of_a_subproblem_with_a_limited_memory_hessian():
    """The test for an unbounded ray must multiply through the Hessian's low-rank border."""
    model = lo.Model()
    x = model.variables(210, start=1.0)
    model.minimize(1e6 * ((x / 1e3 - 3) ** 4).sum())
    model.constrain(x.sum() >= 1)
    result = lo.solve(model, SQP(hessian="bfgs"), max_iter=15)
    assert result.x == pytest.approx(3000, rel=0.05)
