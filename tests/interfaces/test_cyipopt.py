import re
import sys

import numpy as np
import pytest

import largeopt as lo
from largeopt.interfaces import cyipopt
from largeopt.interfaces._options import KNOWN_OPTIONS, translate_options
from tests.support import HS71_OBJECTIVE, HS71_X, HS71_Y, optional

BOUNDS = {"lb": [1.0] * 4, "ub": [5.0] * 4, "cl": [25.0, 40.0], "cu": [2e19, 40.0]}
START = [1.0, 5.0, 5.0, 1.0]


class FirstOrder:
    def objective(self, x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    def gradient(self, x):
        return (
            x[0] * x[3] * np.array([1, 1, 1, 0])
            + x[:3].sum() * x[[3, 0, 0, 0]] * [1, 0, 0, 1]
            + [0, 0, 1, 0]
        )

    def constraints(self, x):
        return np.array([x.prod(), x @ x])

    def jacobian(self, x):
        return np.append(x.prod() / x, 2 * x)


class HS71(FirstOrder):
    def hessianstructure(self):
        return np.tril_indices(4)

    def hessian(self, x, lagrange, obj_factor):
        H = np.zeros((4, 4))
        H[:3, 0], H[3, :3] = [2 * x[3], x[3], x[3]], [x[0] + x[:3].sum(), x[0], x[0]]
        product = x.prod() / np.outer(x, x) * (1 - np.eye(4))
        return (obj_factor * H + lagrange[0] * product + 2 * lagrange[1] * np.eye(4))[
            np.tril_indices(4)
        ]


def solved(module, callbacks, start=START, **options):
    problem = module.Problem(n=4, m=2, problem_obj=callbacks, **BOUNDS)
    for name, value in {"print_level": 0, "sb": "yes", **options}.items():
        problem.add_option(name, value)
    return problem.solve(start)[1]


@pytest.mark.parametrize("callbacks", [HS71(), FirstOrder()])
def test_hs71(callbacks):
    info = solved(cyipopt, callbacks, mu_strategy="adaptive", tol=1e-7)
    assert info["status"] == 0 and info["obj_val"] == pytest.approx(HS71_OBJECTIVE)
    np.testing.assert_allclose(info["x"], HS71_X, atol=1e-5)
    np.testing.assert_allclose(-info["mult_g"], HS71_Y, atol=1e-5)


@pytest.mark.parametrize(("sense", "start"), [(1.0, START), (-1.0, [4.5, 1.5, 1.5, 3.9])])
def test_info_is_that_of_the_real_package(sense, start):
    theirs, ours = (
        solved(module, HS71(), start, obj_scaling_factor=sense)
        for module in (optional("cyipopt"), cyipopt)
    )
    assert ours.keys() == theirs.keys() and isinstance(ours["status_msg"], bytes)
    for key in ours.keys() - {"status_msg"}:
        np.testing.assert_allclose(ours[key], theirs[key], atol=1e-5, err_msg=key)


def test_a_subclass_that_stops_itself():
    class Impatient(HS71, cyipopt.Problem):
        def intermediate(self, alg_mod, iter_count, obj_value, inf_pr, inf_du, mu, d_norm, *rest):
            self.seen = iter_count, len(rest)
            return iter_count < 2

    problem = Impatient(4, 2, **BOUNDS)
    assert problem.solve(START)[1]["status"] == 5 and problem.seen == (2, 4)


def test_a_warm_start_uses_the_multipliers():
    info, problem = solved(cyipopt, HS71()), cyipopt.Problem(4, 2, HS71(), **BOUNDS)
    problem.add_option(b"warm_start_init_point", b"yes")
    problem.add_option("max_iter", 2)
    duals = {"lagrange": info["mult_g"], "zl": info["mult_x_L"], "zu": info["mult_x_U"]}
    assert problem.solve(info["x"], **duals)[1]["status"] == 0
    assert solved(cyipopt, HS71(), info["x"], max_iter=2)["status"] == -1


def test_an_undefined_point_shortens_the_step():
    class Logarithm:
        def objective(self, x):
            if x[0] <= 0:
                raise cyipopt.CyIpoptEvaluationError
            return x[0] - np.log(x[0])

        def gradient(self, x):
            return 1 - 1 / x

        def hessian(self, x, lagrange, obj_factor):
            return obj_factor / x**2

    assert cyipopt.Problem(1, 0, Logarithm()).solve([10.0])[0] == pytest.approx([1.0])


def test_ipopts_options(capsys):
    options = {"hessian_approximation": "limited-memory", "mu_init": 1, "max_cpu_time": 100.0}
    assert solved(cyipopt, HS71(), **options, linear_solver="superlu", print_level=5)["status"] == 0
    assert "on superlu" in capsys.readouterr().out
    for name, value in {"linear_solver": "ma57", "bound_push": 0.1}.items():
        with pytest.warns(UserWarning, match=name):
            assert solved(cyipopt, HS71(), **{name: value})["status"] == 0
    with pytest.raises(lo.LargeoptError, match="tol"):
        solved(cyipopt, HS71(), tol="small")


def test_asking_for_mumps_where_it_is_missing_only_warns(monkeypatch):
    monkeypatch.setitem(sys.modules, "mumps", None)
    monkeypatch.delitem(sys.modules, "largeopt.backends.mumps", raising=False)
    with pytest.warns(UserWarning, match="no linear_solver 'mumps'"):
        assert solved(cyipopt, HS71(), linear_solver="mumps")["status"] == 0


def test_ipopts_own_options_are_not_taken_for_misspellings(capfd):
    real = optional("cyipopt").Problem(n=4, m=2, problem_obj=HS71(), **BOUNDS)
    real.add_option("print_options_documentation", "yes")
    if optional("cyipopt").IPOPT_VERSION >= (3, 14):
        real.add_option("print_advanced_options", "yes")
    real.solve(START)
    names = re.findall(r"^([a-z]\w+) {2,}.*\(", capfd.readouterr().out, re.MULTILINE)
    foreign = {*names, *(f"resto.{name}" for name in names)} - set(KNOWN_OPTIONS) - {"sb"}
    with pytest.warns(UserWarning) as said:
        translate_options(dict.fromkeys(foreign, 1))
    assert len(said) == len(foreign) > 300
    assert [each.message for each in said if "Did you mean" in str(each.message)] == []


def test_the_current_iterate_and_its_violations():
    seen = []

    class Watched(cyipopt.Problem, HS71):
        def intermediate(self, *progress):
            seen.append((self.get_current_iterate(), self.get_current_violations()))

    problem = Watched(n=4, m=2, **BOUNDS)
    info = problem.solve(START)[1]
    (first, first_errors), (last, last_errors) = seen[0], seen[-1]
    assert first_errors["g_violation"] == pytest.approx([0, first["x"] @ first["x"] - 40])
    assert first_errors["compl_x_L"] == pytest.approx(first["mult_x_L"] * (first["x"] - 1))
    assert first_errors["compl_g"][0] == pytest.approx(-first["mult_g"][0] * (first["g"][0] - 25))
    assert all(last[key] == pytest.approx(info[key], abs=1e-6) for key in last)
    assert len(last_errors) == 7 and max(abs(each).max() for each in last_errors.values()) < 1e-6
    with pytest.raises(RuntimeError, match="during a call to solve"):
        problem.get_current_iterate()


@pytest.mark.parametrize(
    ("name", "answer", "status"),
    [
        ("jacobianstructure", ([0], [4]), -100),
        ("hessianstructure", ([-1], [0]), -12),
        ("hessianstructure", np.triu_indices(4), -12),  # The values are in the other order.
        ("jacobian", np.ones(9), -13),
        ("hessian", np.ones(11), -13),
    ],
)
def test_a_bad_derivative_gives_cyipopts_status_and_a_warning(name, answer, status):
    callbacks = HS71()
    setattr(callbacks, name, lambda *arguments: answer)
    with pytest.warns(UserWarning, match=name):
        assert solved(cyipopt, callbacks)["status"] == status


def test_a_right_upper_triangle_is_taken():
    callbacks = HS71()
    callbacks.hessianstructure = lambda: np.tril_indices(4)[::-1]
    assert solved(cyipopt, callbacks)["obj_val"] == pytest.approx(HS71_OBJECTIVE)


def test_minimize_ipopt_with_keywords_and_hessians_of_dicts():
    hs71, hessians = HS71(), []

    def matrix(x, weights, factor):
        lower = np.zeros((4, 4))
        lower[np.tril_indices(4)] = hs71.hessian(x, weights, factor)
        hessians.append(x)
        return lower + np.tril(lower, -1).T

    constraints = [
        {
            "type": "ineq",
            "fun": lambda x, least: (x.prod() - least, x.prod() / x),
            "jac": True,
            "hess": lambda x, v, least: matrix(x, [v[0], 0], 0),
            "kwargs": {"least": 25},
        },
        {"type": "eq", "fun": lambda x: x @ x - 40, "hess": lambda x, v: matrix(x, [0, v[0]], 0)},
    ]
    result = cyipopt.minimize_ipopt(
        lambda x, shift: hs71.objective(x) + shift,
        START,
        kwargs={"shift": 1},
        jac=lambda x, shift: hs71.gradient(x),
        hess=lambda x, shift: matrix(x, [0, 0], 1),
        bounds=[(1, 5)] * 4,
        constraints=constraints,
        options={b"disp": 0, "maxiter": 50, "eps": 1e-8},
    )
    assert result.success and result.fun == pytest.approx(HS71_OBJECTIVE + 1) and hessians
    np.testing.assert_allclose(-result.info["mult_g"], HS71_Y, atol=1e-5)
