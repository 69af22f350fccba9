"""The examples are the problems of SciPy's optimization tutorial."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der
from scipy.sparse.linalg import LinearOperator

import largeopt as lo

BOUNDS = Bounds([0, -0.5], [1, 2])
LINES = LinearConstraint([[1, 2], [2, 1]], [-np.inf, 1], [1, 1])
START, SOLUTION = [0.5, 0.0], [0.41494432, 0.17011137]


def parabolas(x):
    return [x[0] ** 2 + x[1], x[0] ** 2 - x[1]]


def parabolas_jacobian(x):
    return [[2 * x[0], 1], [2 * x[0], -1]]


def parabolas_hessian(x, v):
    return np.diag([2.0 * (v[0] + v[1]), 0])


def operator(matrix):
    """Like the tutorial's, its product takes only a flat vector."""
    return LinearOperator(
        (2, 2), lambda p: np.array([np.dot(matrix[0], p).item(), sum(matrix[1] * p)])
    )


def inside_scipy(*arguments, method=None, **keywords):
    return optimize.minimize(*arguments, method=lo.minimize, **keywords)


@pytest.mark.parametrize("minimize", [lo.minimize, inside_scipy])
@pytest.mark.parametrize(
    ("of_rows", "of_objective"),
    [
        ({"jac": parabolas_jacobian, "hess": parabolas_hessian}, {"hess": optimize.rosen_hess}),
        (
            {
                "jac": lambda x: sp.csr_matrix(parabolas_jacobian(x)),
                "hess": lambda x, v: sp.csc_matrix(parabolas_hessian(x, v)),
            },
            {"hess": lambda x: sp.csr_array(optimize.rosen_hess(x))},
        ),
        (
            {"hess": lambda x, v: operator(parabolas_hessian(x, v))},
            {"hess": lambda x: operator(optimize.rosen_hess(x))},
        ),
        ({"jac": parabolas_jacobian, "hess": optimize.BFGS()}, {"hessp": optimize.rosen_hess_prod}),
        (
            {"jac": parabolas_jacobian, "hess": "2-point"},
            {"jac": "2-point", "hess": optimize.SR1()},
        ),
        ({"finite_diff_jac_sparsity": np.ones((2, 2))}, {}),
    ],
)
def test_the_trust_region_example(minimize, of_rows, of_objective):
    constraints = [LINES, NonlinearConstraint(parabolas, -np.inf, 1, **of_rows)]
    keywords = {"jac": rosen_der, "constraints": constraints, "bounds": BOUNDS, **of_objective}
    result = minimize(rosen, START, method="trust-constr", options={"verbose": 0}, **keywords)
    assert isinstance(result, optimize.OptimizeResult) and result.success and result.status == 0
    np.testing.assert_allclose(result.x, SOLUTION, atol=1e-6)
    np.testing.assert_allclose(result.v[0], [0, -rosen_der(result.x)[1]], atol=1e-6)


@pytest.mark.parametrize("sense", [1, -1])
def test_duals_have_the_signs_of_trust_constr_and_slsqp(sense):
    cost = sense * np.array([1.0, 2, 3])
    problem = {"fun": lambda x: cost @ x, "x0": [0.1, 0.1, 0.1], "jac": lambda x: cost}
    problem["bounds"] = [(None, None), (None, None), (-0.5, 0.5)]
    problem["constraints"] = [
        {"type": "ineq", "fun": lambda x, r: r - x @ x, "jac": lambda x, r: -2 * x, "args": (3,)},
        {"type": "eq", "fun": lambda x: x[0] - 2 * x[1]},
    ]
    ours = lo.minimize(**problem, method="SLSQP", options={"ftol": 1e-9, "disp": False})
    slsqp = optimize.minimize(**problem, method="SLSQP", options={"ftol": 1e-12})
    np.testing.assert_allclose(ours.x, slsqp.x, atol=1e-5)
    if "multipliers" in slsqp:
        np.testing.assert_allclose(ours.multipliers, slsqp.multipliers, atol=1e-4)
    with warnings.catch_warnings(action="ignore"):
        trust = optimize.minimize(**problem, method="trust-constr", tol=1e-10)
    np.testing.assert_allclose(np.concatenate(ours.v), np.concatenate(trust.v), atol=1e-3)


@pytest.mark.parametrize("minimize", [lo.minimize, inside_scipy])
def test_one_function_for_value_and_gradient_with_arguments(minimize):
    calls = []

    def both(x, centre):
        calls.append(x)
        return ((x - centre) ** 4 + x**2).sum(), 4 * (x - centre) ** 3 + 2 * x

    result = minimize(both, 0, args=3.0, jac=True, tol=1e-9)
    assert result.x == pytest.approx([2.0]) and result.fun == pytest.approx(5.0)
    assert minimize is inside_scipy or result.nfev == len(calls)


def test_the_three_kinds_of_callback():
    def stop(intermediate_result):
        assert intermediate_result.fun == pytest.approx(rosen(intermediate_result.x))
        raise StopIteration

    path = []
    assert lo.minimize(rosen, START, callback=path.append).nit == len(path)
    assert lo.minimize(rosen, START, callback=stop).status == 99
    stopped = lo.minimize(rosen, START, method="trust-constr", callback=lambda x, s: s.nit == 2)
    assert stopped.nit == 2 and not stopped.success


def test_slsqps_multipliers_for_constraint_objects():
    mixed = LinearConstraint(np.eye(4)[:3], [0.5, -3, 0.4], [0.5, 0.1, 9])
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    problem = {"fun": lambda x: ((x - [1, 2, 0, 3]) ** 2).sum(), "x0": np.zeros(4)}
    problem |= {"method": "SLSQP", "constraints": [mixed, ball], "tol": 1e-12}
    with warnings.catch_warnings(action="ignore"):
        theirs = optimize.minimize(**problem)
    if "multipliers" not in theirs:
        pytest.skip("this SciPy gives none")
    np.testing.assert_allclose(lo.minimize(**problem).multipliers, theirs.multipliers, atol=1e-4)


@pytest.mark.parametrize(
    "keywords",
    [
        {"tol": 1e-12},
        {"tol": 0},
        {"options": {"maxiter": 1e4}},
        {"options": {"maxiter": np.inf}},
        {"bounds": zip([0, None], np.full((2, 1), 3), strict=True)},
    ],
)
def test_what_scipy_lets_pass(keywords):
    result = lo.minimize(rosen, START, **keywords)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-5)


def test_options():
    assert lo.minimize(rosen, START, options={"maxiter": 2}).status == 1
    with pytest.warns(UserWarning, match="ignoring.*xatol"):
        assert lo.minimize(rosen, START, method="Nelder-Mead", options={"xatol": 1e-8}).success
    with pytest.raises(lo.LargeoptError, match="slsqp"):
        lo.minimize(rosen, START, method="slsq")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"constraints": {"type": "less", "fun": sum}}, "type"),
        ({"constraints": [LinearConstraint([1, 1, 1], 0, 1)]}, r"constraints\[0\].A"),
        ({"constraints": [sum]}, "must be a dict"),
    ],
)
def test_bad_arguments_are_named(keywords, cause):
    with pytest.raises(lo.LargeoptError, match=cause):
        lo.minimize(rosen, START, **keywords)


@given(st.integers(0, 10_000), st.sampled_from([np.array, sp.csr_array]))
def test_linprog_agrees_with_scipy(seed, kind):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(5, 4)), random.normal(size=5)
    pairs = [(0, None), (None, 2), (-1, 1), (None, None)]
    arguments = (random.normal(size=4), kind(A[:4]), b[:4], kind(A[4:]), b[4:], pairs)
    ours, theirs = lo.linprog(*arguments), optimize.linprog(*arguments, options={"presolve": False})
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    if not theirs.success:
        assert ours.x is None and ours.ineqlin.marginals is None
        return
    for name in ("x", "fun", "slack", "con"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-4, atol=1e-4)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        for part in ("residual", "marginals"):
            np.testing.assert_allclose(ours[name][part], theirs[name][part], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "bounds", [(1, 2), [(1, 2)], [(1, 2), (1, 5)], np.array([[np.nan, 2], [1, 3]])]
)
def test_linprog_bounds(bounds):
    np.testing.assert_allclose(lo.linprog([-1, 1], bounds=bounds).x, [2, 1], atol=1e-7)


def test_linprog_limits_callback_and_refusals():
    problem, seen = ([-1, -2], [[1, 1], [1, 3]], [4, 6]), []
    result = lo.linprog(*problem, callback=seen.append, options={"maxiter": 1, "presolve": False})
    assert result.status == 1 and [state.nit for state in seen] == [0, 1]
    with pytest.raises(lo.LargeoptError, match="integrality"):
        lo.linprog(*problem, integrality=[1, 0])
    with pytest.raises(lo.LargeoptError, match="b_ub"):
        lo.linprog(*problem[:2], [4])


def test_hessp_gives_newtons_iterations():
    from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

    start = np.full(6, 0.5)
    by_products = lo.minimize(rosen, start, jac=rosen_der, hessp=rosen_hess_prod)
    by_matrix = lo.minimize(rosen, start, jac=rosen_der, hess=rosen_hess)
    assert by_products.success and by_products.nit == by_matrix.nit and by_products.nhev


@pytest.mark.parametrize("name", ["maxiter", "time_limit", "dual_feasibility_tolerance", "novel"])
def test_linprog_warns_of_options_as_scipy_does(name):
    from scipy.optimize import OptimizeWarning

    with pytest.warns(OptimizeWarning, match=name):
        assert lo.linprog([1], options={name: -1}).success


def test_data_that_are_no_numbers_raise_both_kinds_of_error():
    with pytest.raises(TypeError, match="b_eq") as raised:
        lo.linprog([1], A_eq=[[1]], b_eq="hello")
    assert isinstance(raised.value, lo.LargeoptError)
