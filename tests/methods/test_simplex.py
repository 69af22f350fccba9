"""The simplex method, crossover, and solving again from a basis."""

import json
from dataclasses import replace
from itertools import count, permutations

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment, linprog

import largeopt as lo
from bench.planted import planted
from largeopt.cli import main
from largeopt.driver import vertices
from largeopt.methods import PredictorCorrector, Simplex
from largeopt.methods.base import Stop
from largeopt.runtime import clock
from tests.support import DATA, assert_kkt, hs71

WAYS = {
    "simplex": {"method": "simplex"},
    "simplex-whole": {"method": Simplex(presolve=False)},
    "crossover": {"crossover": True},
    "crossover-whole": {"method": PredictorCorrector(presolve=False), "crossover": True},
    "crossover-other": {"method": "augmented-lagrangian", "crossover": True},
}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def assert_optimal_basis(problem, result):
    """The basis alone must give the point and the duals, by dense algebra."""
    assert_kkt(problem, result, 1e-8)
    m, n = problem.shape
    K = np.c_[problem.A.toarray(), -np.eye(m)]
    states = np.r_[result.basis.variables, result.basis.rows]
    lower, upper = np.r_[problem.lower, problem.row_lower], np.r_[problem.upper, problem.row_upper]
    basic = states == "basic"
    values = np.select([states == "lower", states == "upper"], [lower, upper])
    assert ((values[:n] == result.x) | basic[:n]).all()
    values[basic] = np.linalg.solve(K[:, basic], -K @ values)
    np.testing.assert_allclose(values, np.r_[result.x, problem.A @ result.x], atol=1e-8)
    costs = np.r_[problem.c, np.zeros(m)] * (-1 if problem.maximize else 1)
    reduced = costs - np.linalg.solve(K[:, basic].T, costs[basic]) @ K
    assert (reduced[np.isin(states, ["lower", "zero"]) & (lower < upper)] > -1e-8).all()
    assert (reduced[np.isin(states, ["upper", "zero"]) & (lower < upper)] < 1e-8).all()
    assert np.isinf(np.c_[lower, upper][states == "zero"]).all()


def changed(problem, **changes):
    names = ("c", "A", "lower", "upper", "row_lower", "row_upper", "maximize")
    return lo.LinearProgram(**{name: getattr(problem, name) for name in names} | changes)


def transport(costs, supplies, demands):
    m, n = costs.shape
    A = sp.vstack([sp.kron(sp.eye(m), np.ones(n)), sp.kron(np.ones(m), sp.eye(n))])
    return costs.ravel(), A, np.r_[supplies, demands]


@every_way
@given(
    seed=st.integers(0, 10**6),
    m=st.integers(1, 25),
    n=st.integers(1, 25),
    density=st.sampled_from([0.1, 0.3, 1.0]),
)
def test_planted_problems_end_at_an_optimal_basis(way, seed, m, n, density):
    problem, objective = planted(seed, m, n, density=density)
    result = lo.solve(problem, **way)
    assert result.objective == pytest.approx(objective, abs=1e-8)
    assert_optimal_basis(problem, result)


@every_way
@pytest.mark.parametrize(
    "problem",
    [
        lo.LinearProgram([1, -1, 0], upper=2),
        lo.LinearProgram([1, 1], [[1, 1]], row_lower=2, lower=1, upper=1),
        lo.LinearProgram([0, 0], [[1, 1], [0, 0]], lower=-np.inf),
        lo.LinearProgram([0, 0], [[1, 1], [1, 1]], row_lower=1, row_upper=1, lower=-1, upper=3),
    ],
    ids=["no rows", "all fixed", "all free", "twin equations"],
)
def test_bare_problems(problem, way):
    assert_optimal_basis(problem, lo.solve(problem, **way))


@every_way
def test_sides_that_balance_only_up_to_their_rounding(way):
    random = np.random.default_rng(0)
    flows = 1e9 + random.random((5, 5))
    c, A, b = transport(random.random((5, 5)), flows.sum(axis=1), flows.sum(axis=0))
    result = lo.solve(lo.LinearProgram(c, A, row_lower=b, row_upper=b, lower=1e9), **way)
    near = linprog(c, A_eq=A, b_eq=A @ (flows.ravel() - 1e9))
    assert result.basis, result.message
    np.testing.assert_allclose(result.x - 1e9, near.x, atol=1e-4)


def test_the_cycling_example_of_beale():
    A = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    problem = lo.LinearProgram([-0.75, 20, -0.5, 6], A, row_upper=[0, 0, 1])
    start = lo.solve(changed(problem, c=np.ones(4)), "simplex")
    for result in (lo.solve(problem, "simplex"), lo.solve(problem, warm_start=start)):
        assert result.objective == pytest.approx(-1.25) and result.method == "simplex"


@pytest.mark.parametrize("presolve", [False, True])
def test_rays_are_certificates(presolve):
    A = np.array([[1.0, 2, -1], [2, -1, 1], [-3, -1, 0]])
    infeasible = lo.LinearProgram([1, 1, 1], A, row_lower=1, lower=-np.inf)
    result = lo.solve(infeasible, Simplex(presolve=presolve))
    assert result.status == "infeasible" and {e.method for e in result.history} == {"simplex"}
    np.testing.assert_allclose(result.certificate, 1)

    unbounded = lo.LinearProgram([-1, -1, 1], A[:2], row_lower=1, row_upper=2)
    unbounded = changed(unbounded, lower=-np.inf, c=[1, -1, -1])
    result = lo.solve(unbounded, Simplex(presolve=presolve))
    assert result.status == "unbounded" and result.basis is None
    np.testing.assert_allclose(result.certificate, [-0.2, 0.6, 1])


@pytest.mark.parametrize("seed", range(4))
def test_assignments_and_transports_with_ties_come_back_integral(seed):
    random = np.random.default_rng(seed)
    costs = random.integers(1, 4, (30, 30))
    c, A, b = transport(costs, np.ones(30), np.ones(30))
    result = lo.linprog(c, A_eq=A, b_eq=b)
    assert set(result.x) == {0, 1} and result.fun == costs[linear_sum_assignment(costs)].sum()
    assert result.crossover_nit > 0
    interior = lo.linprog(c, A_eq=A, b_eq=b, options={"crossover": False})
    assert np.abs(interior.x - interior.x.round()).max() > 0.1

    amounts = random.integers(1, 50, 30)
    c, A, b = transport(costs, amounts, random.permutation(amounts))
    result = lo.linprog(c, A_eq=A, b_eq=b)
    assert (result.x % 1 == 0).all() and result.fun == linprog(c, A_eq=A, b_eq=b).fun


@pytest.mark.parametrize("datum", ["c", "row_lower", "upper", "lower"])
@pytest.mark.parametrize("seed", range(5))
def test_a_solver_goes_on_from_its_basis(seed, datum):
    random = np.random.default_rng(seed)
    A = random.uniform(size=(60, 90)) * (random.random((60, 90)) < 0.2)
    problem = lo.LinearProgram(random.uniform(1, 2, 90), A, row_lower=A.sum(axis=1), upper=3)
    solver = lo.Solver(problem, method="simplex")
    first = solver.solve()
    assert solver.solve().iterations == 0
    values = getattr(problem, datum).copy()
    j = np.flatnonzero(first.basis.variables == "basic")[0]
    if datum == "row_lower":
        values[first.y.argmax()] *= 1.3
    else:
        values[j] = {"c": 10.0, "upper": first.x[j] / 2, "lower": first.x[j] + 0.1}[datum]
    solver.update(**{datum: values})
    result = solver.solve()
    assert result.iterations < first.iterations / 2
    assert_optimal_basis(changed(problem, **{datum: values}), result)


def test_a_basis_that_is_still_optimal_is_kept():
    c, A, b = transport(np.random.default_rng(0).random((20, 20)), np.ones(20), np.ones(20))
    problem = lo.LinearProgram(c, A, row_lower=b, row_upper=b)
    first = lo.solve(problem, crossover=True)
    again = lo.solve(problem, warm_start=first)
    assert (again.iterations, again.crossover_iterations) == (0, 0)
    np.testing.assert_array_equal(again.basis.variables, first.basis.variables)
    assert lo.solve(problem, "predictor-corrector", warm_start=first).basis is None


def test_a_row_that_loses_its_bounds_becomes_basic():
    problem = lo.LinearProgram([1, 0], [[1, 0], [0, 1]], row_lower=3, lower=1, upper=5)
    start = lo.solve(changed(problem, c=[1, 1]), Simplex(presolve=False))
    relaxed = changed(problem, row_lower=[3, -np.inf])
    assert_optimal_basis(relaxed, lo.solve(relaxed, warm_start=start))


def test_a_basis_that_has_become_singular_is_mended():
    problem = lo.LinearProgram([1, 1, 5], [[1, 2, 1], [2, 1, 1]], row_lower=3)
    singular = changed(problem, A=[[1, 1, 1], [2, 2, 1]])
    result = lo.solve(singular, warm_start=lo.solve(problem, crossover=True))
    assert result.method == "simplex"
    assert_optimal_basis(singular, result)


def test_cutting_planes_add_rows_to_a_model():
    """Kelley's method closes in on the ball's lowest point, at a pivot or two for each cut."""
    model = lo.Model()
    x = model.variables(3, lower=-1, upper=1)
    model.minimize(x @ [1, 2, 2])
    solver = lo.Solver(model, crossover=True)
    result, pivots = solver.solve(), []
    while np.linalg.norm(result.x) > 1 + 1e-5:
        model.constrain(x @ (result.x / np.linalg.norm(result.x)) <= 1)
        result = solver.solve()
        pivots.append(result.iterations)
        assert result.method == "simplex"
    assert result.objective == pytest.approx(-3, 1e-4) and np.mean(pivots) < 2


def test_only_a_basis_fits_a_problem_that_has_grown():
    small = lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)
    grown = lo.LinearProgram([1, 2, 0.5], [[1, 1, 1], [0, 1, 0]], row_lower=[1, 0.5])
    assert_optimal_basis(grown, lo.solve(grown, warm_start=lo.solve(small, "simplex")))
    for problem, start in ((grown, lo.solve(small)), (small, lo.solve(grown, "simplex"))):
        with pytest.raises(lo.LargeoptError, match="warm_start has"):
            lo.solve(problem, warm_start=start)


def test_max_iter_counts_pivots_but_not_those_of_crossover():
    problem = planted(1, 40, 60)[0]
    stopped = lo.solve(problem, "simplex", max_iter=7)
    assert (stopped.status, stopped.iterations, stopped.basis) == ("iteration_limit", 7, None)
    assert_optimal_basis(problem, lo.solve(problem, "simplex", warm_start=stopped))
    needed = lo.solve(problem).iterations
    assert_optimal_basis(problem, lo.solve(problem, max_iter=needed, crossover=True))


def test_a_failed_crossover_leaves_the_interior_answer(monkeypatch):
    def fails(*_):
        raise Stop(lo.Status.NUMERICAL_ERROR, "the basis is singular")

    problem = planted(1, 40, 60)[0]
    interior = lo.solve(problem)
    monkeypatch.setattr(vertices, "iterates_of", fails)
    result = lo.solve(problem, crossover=True)
    assert result.status == "optimal" and result.basis is None
    assert result.message.endswith("crossover found no basis: the basis is singular")
    np.testing.assert_array_equal(result.x, interior.x)


def test_time_may_run_out_in_crossover(monkeypatch):
    problem, ticks = planted(1, 40, 60)[0], count()
    monkeypatch.setattr(clock, "perf_counter", lambda: next(ticks))
    interior = lo.solve(problem)
    result = lo.solve(problem, crossover=True, time_limit=interior.timings["total"] + 1)
    assert result.status == "optimal" and result.message.endswith("it ran out of time")
    np.testing.assert_array_equal(result.x, interior.x)


@pytest.mark.parametrize("problem", [hs71(), lo.QuadraticProgram(np.eye(2), [1, -1])])
def test_other_problems_have_no_vertex(problem):
    result = lo.solve(problem, crossover=True)
    assert result.status == "optimal" and "only an LP has a crossover" in result.message
    with pytest.raises(lo.LargeoptError, match="simplex takes only LPs"):
        lo.solve(problem, "simplex")


def coverings(blocks):
    """Many small independent problems, so that each pivot changes few variables."""
    costs = np.array(list(permutations(range(1, 5))))[np.arange(blocks) % 24]
    A = sp.kron(sp.eye(blocks), [[1, 2, 3, 5], [4, 3, 1, 1]])
    return lo.LinearProgram(costs.ravel(), A, row_lower=1, upper=2)


def test_auto_takes_the_simplex_method_where_pivots_are_cheap():
    problem = coverings(2000)
    result = lo.solve(problem)
    assert result.method == "simplex" and result.basis is None
    assert_kkt(problem, result)
    for option in ({"backend": "supernodal"}, {"max_iter": 100}, {"callback": lambda _: False}):
        other = lo.solve(problem, **option)
        assert other.method == "predictor-corrector"
        assert other.objective == pytest.approx(result.objective)


def test_a_turn_that_is_given_up_leaves_no_trace(capsys):
    random = np.random.default_rng(0)
    A = random.normal(size=(300, 500))
    b = A @ random.random(500)
    problem = lo.LinearProgram(random.random(500), A, row_lower=b, row_upper=b)
    result, interior = lo.solve(problem, verbose=True), lo.solve(problem, "predictor-corrector")
    assert "the pivots take too long" in capsys.readouterr().out
    assert (result.iterations, len(result.history)) == (interior.iterations, len(interior.history))
    np.testing.assert_array_equal(result.x, interior.x)


def test_auto_finishes_a_stalled_run_by_crossover(monkeypatch):
    def stalls(monitor):
        if max(monitor._best_errors) < 1e-6:
            raise Stop(lo.Status.NUMERICAL_ERROR, "the iteration makes no more progress")

    path = "largeopt.methods.predictor_corrector.progress.ProgressMonitor.stop_if_stalled"
    monkeypatch.setattr(path, stalls)
    problem, objective = planted(2, 40, 60)
    result = lo.solve(problem, tol=1e-13)
    assert result.status == "optimal" and result.crossover_iterations > 0
    assert result.objective == pytest.approx(objective, abs=1e-11)


def sample_problem():
    return lo.LinearProgram(
        [3, 2, -1, 0],
        [[1, 1, 1, 0], [1, 3, 0, 0]],
        row_upper=[4, 9],
        lower=[0, 0, 0, -np.inf],
        upper=[3, 3, 3, np.inf],
        maximize=True,
    )


def test_a_stored_basis_opens_and_serves_as_a_start(tmp_path):
    lo.solve(sample_problem(), crossover=True).save(tmp_path / "new")
    for path in (tmp_path / "new", DATA / "result-1-basis.npz"):
        stored = lo.Result.load(path)
        assert stored.basis.variables.tolist() == ["upper", "basic", "lower", "zero"]
        assert stored.basis.rows.tolist() == ["upper", "basic"]
        assert lo.solve(sample_problem(), warm_start=stored).iterations == 0
    assert lo.Result.load(DATA / "result-1.npz").basis is None


def test_an_edited_basis_is_checked():
    result = lo.solve(sample_problem(), crossover=True)
    for variables in (["basic"] * 4, ["lower"] * 4):
        start = replace(result, basis=replace(result.basis, variables=np.array(variables)))
        assert_optimal_basis(sample_problem(), lo.solve(sample_problem(), warm_start=start))
    for variables, cause in ((["basic"] * 3 + ["Lower"], "'Lower'"), (["basic"], "1 states")):
        start = replace(result, basis=replace(result.basis, variables=np.array(variables)))
        with pytest.raises(lo.LargeoptError, match=cause):
            lo.solve(sample_problem(), warm_start=start)


def test_the_command_writes_the_basis(tmp_path):
    lo.write(sample_problem(), tmp_path / "a.mps")
    arguments = ["solve", str(tmp_path / "a.mps"), "--json", str(tmp_path / "a.json")]
    assert CliRunner().invoke(main, [*arguments, "--crossover"]).exit_code == 0
    assert json.loads((tmp_path / "a.json").read_text())["basis"]["rows"] == ["upper", "basic"]


@pytest.mark.parametrize("way", ["simplex", "crossover"])
@pytest.mark.parametrize("name", ["25fv47", "degen3", "perold", "grow22", "pilot4"])
def test_netlib_samples(problems, name, way):
    problem = lo.read(problems / "netlib" / f"{name}.mps.gz")
    result = lo.solve(problem, **WAYS[way])
    assert result.status == "optimal" and result.basis
    assert result.objective == pytest.approx(lo.solve(problem).objective, rel=1e-7)


def test_duals_far_below_the_typical_cost(problems):
    """The duals need a tighter tolerance. A tighter one for the values only chases rounding."""
    problem = lo.read(problems / "lp-field" / "spineopt-electrolyzer.mps.gz")
    result = lo.solve(problem, crossover=True, relax_integers=True)
    assert result.basis, result.message
