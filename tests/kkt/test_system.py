import numpy as np
import pytest

from largeopt.backends.registry import BUILT_IN
from largeopt.core.arrays import any_matrix
from largeopt.kkt.convexity import is_semidefinite
from largeopt.kkt.factorizer import Resources
from largeopt.kkt.form import Form
from largeopt.kkt.planning import Request, cheapest_plan
from largeopt.kkt.refinement import Equations
from largeopt.kkt.shift import convexifying_shift
from largeopt.kkt.system import KKTSystem
from largeopt.linalg.sparse import Matrix, Pattern
from largeopt.runtime.clock import Clock


def resources(backend=None):
    return Resources(BUILT_IN.get(backend), 1, Clock())


def sparse(dense):
    return any_matrix("test", dense)


def solved(backend, W, J, sigma, d, convex, rhs=None):
    used, n = resources(backend), len(W)
    kkt = KKTSystem(used, convex=convex)
    kkt.factorize(sparse(np.triu(W)), sparse(J), sigma, d)
    rhs = np.cos(np.arange(n + len(d))) if rhs is None else rhs
    solution = np.concatenate(kkt.solve(rhs[:n], rhs[n:]))
    whole = np.block([[W + np.diag(sigma + kkt.primal_regularization), J.T], [J, -np.diag(d)]])
    np.testing.assert_allclose(whole @ solution, rhs, atol=1e-7)
    return kkt, whole, used.used


@pytest.mark.parametrize("coupled", [0, 4, 12], ids=["normal", "partly eliminated", "augmented"])
def test_each_form_solves_the_same_system(backend, coupled):
    random = np.random.default_rng(0)
    W, J = np.diag(random.random(12)), random.normal(size=(5, 12))
    W[:coupled, :coupled] += 1.0
    sigma, d = 10.0 ** random.uniform(-6, 6, 12), np.array([0, 0, 1e-3, 1, 1e6])
    _, _, used = solved(backend, W, J, sigma, d, convex=True)
    assert used == (backend, "augmented" if coupled == 12 else "normal equations")


def test_the_assembled_matrix_is_the_schur_complement():
    random = np.random.default_rng(1)
    W, J = np.diag(1 + random.random(6)), random.normal(size=(3, 6)) * (random.random((3, 6)) < 0.6)
    diagonal, eliminate = np.r_[random.random(6), -random.random(3)], np.arange(6) % 2 == 0
    hessian, jacobian = sparse(W), sparse(J)
    form = Form(hessian.pattern, jacobian.pattern, eliminate)
    upper = np.zeros((6, 6))
    upper[form.pattern.rows, form.pattern.indices] = form.assemble(
        hessian, jacobian, diagonal, 0.0
    )[0]
    kept = np.r_[~eliminate, np.ones(3, bool)]
    inverse = np.linalg.inv(np.block([[W, J.T], [J, np.zeros((3, 3))]]) + np.diag(diagonal))
    np.testing.assert_allclose(
        upper, np.triu(np.linalg.inv(inverse[np.ix_(kept, kept)])), atol=1e-12
    )


def test_the_primal_regularization_gives_the_inertia_of_a_minimum(backend):
    W, J = np.diag([-3.0, 1.0, -1.0]), np.array([[1.0, 1.0, 0.0]])
    kkt, whole, _ = solved(backend, W, J, np.zeros(3), np.zeros(1), convex=False)
    assert (
        1 < kkt.primal_regularization <= 100
        and np.count_nonzero(np.linalg.eigvalsh(whole) < 0) == 1
    )


def test_no_primal_regularization_where_only_the_rows_hide_the_negative_curvature(backend):
    W, J = np.diag([-1.0, 1.0]), np.array([[1.0, 0.0]])
    assert (
        solved(backend, W, J, np.zeros(2), np.zeros(1), convex=False)[0].primal_regularization == 0
    )


@pytest.mark.parametrize("convex", [False, True])
def test_dependent_and_empty_rows(backend, convex):
    J = np.array([[1.0, 2.0, 0.0], [2.0, 4.0, 0.0], [0.0, 0.0, 0.0]])
    rhs = np.array([1.0, 2.0, 3.0, 1.0, 2.0, 0.0])
    assert (
        solved(backend, np.eye(3), J, np.zeros(3), np.zeros(3), convex, rhs)[
            0
        ].primal_regularization
        == 0
    )


def test_refinement_sees_through_a_regularization_larger_than_the_data(backend):
    W, J = np.diag([1e-12, 3e-12, 1.0]), np.array([[1e-6, 1e-6, 0.0]])
    rhs = np.array([1e-3, 2e-3, 1.0, 1.0])
    assert solved(backend, W, J, np.zeros(3), np.zeros(1), False, rhs)[0].primal_regularization == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_long_step_along_a_nearly_flat_direction(backend, seed):
    random = np.random.default_rng(seed)
    J = random.integers(-3, 4, (20, 40)).astype(float)
    J[:, 20:30] = -J[:, 30:]  # so these pairs can grow together, held by nothing but sigma
    sigma = np.concatenate([np.ones(20), 10 ** random.uniform(-13, -11, 20)])
    kkt = KKTSystem(resources(backend), convex=True)
    kkt.restore(last_primal=0.0, static_level=2, next_level_change=0)
    kkt.factorize(sparse(np.zeros((40, 40))), sparse(J), sigma, np.zeros(20))
    dx = kkt.solve(np.repeat([0.0, 1e-6], 20), np.zeros(20), (1e-9, 1e-12))[0]
    np.testing.assert_allclose(dx[20:30], 2e-6 / (sigma[20:30] + sigma[30:]), rtol=0.05)


def test_a_snapshot_has_the_order_that_checkpoints_store():
    kkt = KKTSystem(resources(), convex=False)
    kkt.restore(
        last_primal=1e-5,
        static_level=2.0,
        next_level_change=-1.0,
        variables_excess=30.0,
    )
    assert kkt.snapshot() == [1e-5, 2, -1, 30]
    kkt.restore(1e-3, -2.0, 1.0)
    assert kkt.snapshot() == [1e-3, -2, 1, 0]


def test_a_dense_column_does_not_fill_the_matrix():
    rows = np.arange(2000)
    J = Pattern.of_entries((2000, 2001), np.r_[rows, rows], np.r_[rows, np.full(2000, 2000)])[0]
    plan = cheapest_plan(Request(Pattern.empty(2001, 2001), J, True, None, 1), Clock())
    assert plan.ordering.nonzeros < 3 * 2000


def test_a_dense_factor_goes_to_the_supernodal_backend():
    J = sparse(np.random.default_rng(2).random((1500, 4000)) < 0.003).pattern
    plan = cheapest_plan(Request(Pattern.empty(4000, 4000), J, True, None, 1), Clock())
    assert plan.backend.name == "supernodal" and plan.structure.definite


@pytest.mark.parametrize(("min_eigenvalue", "expected"), [(1.0, True), (0.0, True), (-1e-5, False)])
def test_semidefiniteness(backend, min_eigenvalue, expected):
    basis = (
        np.linalg.qr(np.random.default_rng(3).normal(size=(6, 6)))[0]
        * 10.0 ** np.arange(6)[:, None]
    )
    Q = basis @ np.diag([min_eigenvalue, 1, 2, 3, 4, 5]) @ basis.T
    assert is_semidefinite(sparse(np.triu(Q)), resources(backend)) == expected


def test_a_singular_matrix_is_regularized_instead_of_giving_an_endless_step(backend):
    kkt = KKTSystem(resources(backend), convex=False)
    kkt.factorize(sparse(np.zeros((2, 2))), sparse([[1.0, 4.0]]), np.zeros(2), np.ones(1))
    dx, _ = kkt.solve(np.array([1.0, 0.0]), np.zeros(1))
    assert kkt.primal_regularization > 0 and np.abs(dx).max() <= 1.01 / kkt.primal_regularization


def test_factors_that_proved_accurate_are_trusted_only_for_a_rough_answer(monkeypatch):
    checks, multiply = [], Equations.times
    monkeypatch.setattr(Equations, "times", lambda *given: checks.append(0) or multiply(*given))
    kkt, J = KKTSystem(resources("qdldl"), convex=True), np.array([[1.0, 2.0]])
    kkt.factorize(sparse(np.zeros((2, 2))), sparse(J), np.ones(2), np.zeros(1))
    for tolerance, is_checked in [(1e-3, True), (1e-3, False), (1e-13, True)]:
        checks.clear()
        dx, _ = kkt.solve(np.ones(2), np.ones(1), (tolerance, tolerance))
        assert bool(checks) == is_checked and abs(J @ dx - 1) <= tolerance


@pytest.mark.parametrize(("choice", "is_pivoted"), [(None, True), ("qdldl", False)])
def test_threshold_pivots_end_a_stall_unless_another_backend_was_named(choice, is_pivoted):
    """With so large a Jacobian, rounding swamps every static regularization."""
    random = np.random.default_rng(0)
    J = 1e5 * random.normal(size=(40, 60)) * (random.random((40, 60)) < 0.15)
    upper = np.eye(60) + 0.3 * np.eye(60, k=1)
    used = resources(choice)
    kkt = KKTSystem(used, convex=True)
    kkt.factorize(sparse(upper), sparse(J), np.zeros(60), np.zeros(40))
    dx, dy = kkt.solve(np.ones(60), np.zeros(40))
    residual = (upper + np.triu(upper, 1).T) @ dx + J.T @ dy - 1
    assert used.used[1].endswith("threshold pivots") == (abs(residual).max() < 1e-9) == is_pivoted


def test_the_static_term_moves_to_the_block_that_can_bear_it(monkeypatch):
    """A tiny dx and a huge dy, which the same term on both blocks would leave to refinement."""
    checks, multiply = [], Equations.times
    monkeypatch.setattr(Equations, "times", lambda *given: checks.append(0) or multiply(*given))
    J = np.random.default_rng(0).normal(size=(5, 9))
    kkt, products = KKTSystem(resources(), convex=True), []
    for _ in range(5):
        checks.clear()
        kkt.factorize(sparse(np.zeros((9, 9))), sparse(J), np.full(9, 1e6), np.zeros(5))
        dx, _ = kkt.solve(np.zeros(9), np.ones(5), (1e-4, 1e-7))
        np.testing.assert_allclose(J @ dx, 1, atol=1e-7)
        products.append(len(checks))
    assert products[0] > 1 == products[-1]


def test_long_columns_are_kept_without_forming_the_normal_equations(monkeypatch):
    rows = np.arange(20_000)
    columns = np.r_[rows // 100, 200 + rows % 200]
    J = Pattern.of_entries((20_000, 400), np.r_[rows, rows], columns)[0]
    monkeypatch.setattr("largeopt.kkt.form.NormalMatrix", None)
    plan = cheapest_plan(Request(Pattern.empty(400, 400), J, True, None, 1), Clock())
    assert plan.form.name == "augmented" and plan.ordering.nonzeros < 200_000


@pytest.mark.parametrize("seed", range(20))
def test_the_shift_by_curvature_makes_any_hessian_convex(seed):
    random = np.random.default_rng(seed)
    upper = np.triu(random.normal(size=(8, 8)) * 10 ** random.uniform(-4, 4, (8, 8)))
    upper[:, 0] = upper[0] = 0.0
    sigma = 10 ** random.uniform(-8, 8, 8) * random.integers(0, 2, 8)
    rows, columns = np.nonzero(upper)
    shift = convexifying_shift(
        Matrix.of_entries((8, 8), rows, columns, upper[rows, columns]), sigma
    )
    np.linalg.cholesky(upper + np.triu(upper, 1).T + np.diag(sigma + shift))
    assert shift[0] == shift.min() > 0
