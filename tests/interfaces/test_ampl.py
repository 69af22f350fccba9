import os
import re
import subprocess
import sys
import sysconfig

import numpy as np
import pytest
from click.testing import CliRunner

import largeopt
from bench.nl_writer import as_nl
from largeopt.cli import main
from tests.support import HS71_X, HS71_Y, hs71, stated


@pytest.fixture
def pyo(monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    return pytest.importorskip("pyomo.environ")


def run(folder, model, *words, variable=""):
    (folder / "a.b.nl").write_text(as_nl(model))
    arguments = [str(folder / "a.b"), "-AMPL", *words]
    outcome = CliRunner().invoke(main, arguments, env={"largeopt_options": variable})
    sol = folder / "a.b.sol"
    return outcome, sol.read_text().partition("\n\nOptions\n")[
        2
    ].splitlines() if sol.exists() else []


def test_the_sol_file(tmp_path):
    outcome, lines = run(tmp_path, hs71())
    assert outcome.exit_code == 0 and lines[:8] == list("31102244") and lines[14] == "objno 0 0"
    np.testing.assert_allclose(list(map(float, lines[8:14])), HS71_Y + HS71_X, atol=1e-6)
    assert lines[15:17] == ["suffix 4 4 13 0 0", "ipopt_zL_out"]


@pytest.mark.parametrize(
    ("model", "words", "variable", "code"),
    [
        (hs71(), [], "print_level 0  max_iter = 1", 400),
        (hs71(), ["max_iter=100", "output_file=a b"], "max_iter=1", 0),
        (hs71(), ["max_cpu_time", "0"], "", 401),
        (stated(lambda x: x[0], [1.0], lambda x: [x @ x <= -1]), [], "", 200),
        (stated(lambda x: x[0], [1.0]), [], "", 300),
        (stated(lambda x: np.log(x[0]), [-1.0], upper=-1), [], "", 501),
    ],
)
def test_options_and_result_codes(tmp_path, model, words, variable, code):
    outcome, lines = run(tmp_path, model, *words, variable=variable)
    assert outcome.exit_code == 0 and f"objno 0 {code}" in lines


def test_a_strange_option_warns_and_a_bad_one_stops(tmp_path):
    outcome, lines = run(tmp_path, hs71(), "tol=tight")
    assert outcome.exit_code == 2 and "tol must be a number" in outcome.output and not lines
    outcome, lines = run(tmp_path, hs71(), "max_itr=5")
    assert "Did you mean 'max_iter'" in outcome.output and "objno 0 0" in lines


@pytest.mark.parametrize("sense", [1, -1])
def test_pyomo_gets_values_and_duals(pyo, sense):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds={0: (None, None), 1: (1, 9), 2: (-9, 2)}, initialize=1.5)
    x = model.x
    cost = pyo.exp(x[0]) + x[1] ** 2 - 3 * x[2]
    model.cost = pyo.Objective(expr=sense * cost, sense=pyo.minimize if sense > 0 else pyo.maximize)
    model.row = pyo.Constraint(expr=x[0] ** 3 >= 8)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    solver = pyo.SolverFactory("asl:largeopt")
    assert solver.available()
    pyo.assert_optimal_termination(solver.solve(model, options={"tol": 1e-9}))
    assert [v.value for v in x.values()] == pytest.approx([2, 1, 2])
    duals = model.dual[model.row], model.ipopt_zL_out[x[1]], model.ipopt_zU_out[x[2]]
    assert duals == pytest.approx(sense * np.array([np.exp(2) / 12, 2, -3]))


def test_a_pyomo_dae_control_problem(pyo, monkeypatch):
    """The least integral of x**2 + u**2 with x' = u and x(0) = 1 is tanh(1)."""
    from pyomo import dae

    import largeopt.interfaces.pyomo  # noqa: F401

    monkeypatch.setenv("PATH", os.defpath)
    model = pyo.ConcreteModel()
    model.t = dae.ContinuousSet(bounds=(0, 1))
    model.x, model.cost, model.u = (pyo.Var(model.t, initialize=0) for _ in range(3))
    model.dx, model.dcost = dae.DerivativeVar(model.x), dae.DerivativeVar(model.cost)
    model.motion = pyo.Constraint(model.t, rule=lambda m, t: m.dx[t] == m.u[t])
    model.spend = pyo.Constraint(model.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.u[t] ** 2)
    model.first = pyo.Constraint(expr=model.x[0] == 1)
    model.cost[0].fix(0)
    model.objective = pyo.Objective(expr=model.cost[1])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=20, ncp=3)
    pyo.assert_optimal_termination(pyo.SolverFactory("largeopt").solve(model))
    assert pyo.value(model.objective) == pytest.approx(np.tanh(1))
    assert model.dual[model.first] == pytest.approx(2 * np.tanh(1))


def test_importing_largeopt_loads_no_optional_package():
    names = "'pyomo', 'cvxpy', 'matplotlib', 'rich', 'dask', 'scipy.optimize'"
    code = f"import sys, largeopt.cli; print([m for m in ({names}) if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("method", "violation"), [("user-scaling", 0.3), ("none", 3000), ("gradient-based", 75)]
)
def test_the_scaling_method_decides_whether_pyomos_factors_count(pyo, capfd, method, violation):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=2), pyo.Var(initialize=1)
    model.balance = pyo.Constraint(expr=1000 * model.x**2 == 1000)
    model.cost = pyo.Objective(expr=model.x + model.y**2)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component, factor in ((model.balance, 1e-4), (model.x, 10), (model.cost, 2)):
        model.scaling_factor[component] = factor
    solver = pyo.SolverFactory("asl:largeopt")
    solver.solve(model, options={"nlp_scaling_method": method}, tee=True)
    first = next(line for line in capfd.readouterr().out.splitlines() if line.startswith("   0 "))
    assert model.x.value == pytest.approx(1) and float(first.split()[2]) == violation


def command(folder, *words):
    (folder / "a.nl").write_text(as_nl(hs71()))
    words = [word.replace("@", f"{folder}{os.sep}") for word in words]
    return CliRunner().invoke(main, words), sorted(path.name for path in folder.glob("*.sol"))


@pytest.mark.parametrize(
    ("words", "files", "printed", "absent"),
    [
        (["-="], [], "max_iter", "status"),
        (["-s", "@a", "threads=1"], ["a.sol"], "optimal", "dual value"),
        (["-s", "@a", "option_file_name=@none.opt"], ["a.sol"], "no such file", "dual value"),
        (["@a.nl"], [], "optimal", "dual value"),
        (["@a", "wantsol=3"], ["a.sol"], "x[3]", "dual value"),
        (["-e", "@a", "wantsol", "12"], [], "dual value", "optimal"),
        (["-o@b.sol", "@a.nl"], ["b.sol"], "optimal", "dual value"),
        (["@a", "-AMPL", "version", "relax_integers", "max_iter", "1"], ["a.sol"], "limit", "ign"),
        (["@a", "-AMPL", "novel", "crossover", "no", "tol=1e-4"], ["a.sol"], "'novel'", "'no'"),
    ],
)
def test_the_flags_and_keywords_of_an_ampl_solver(tmp_path, words, files, printed, absent):
    outcome, written = command(tmp_path, *words)
    assert (outcome.exit_code, written) == (0, files)
    assert printed in outcome.output and absent not in outcome.output


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["@a", "-AMPL", "tol"], "needs a value"),
        (["@a", "-AMPL", "tol="], "name=value"),
        (["@a", "wantsol=-1"], "wantsol"),
        (["-o@a.nl", "@a"], "is a problem file"),
        (["-s"], "STUB"),
    ],
)
def test_a_bad_command_line_is_refused(tmp_path, words, cause):
    outcome, written = command(tmp_path, *words)
    assert (outcome.exit_code, written) == (2, []) and cause in outcome.output


def test_the_version_is_told_without_loading_the_package():
    code = "import sys, _largeopt_command as c; c.run(); print('largeopt' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code, "--version"], text=True)
    assert printed.split() == ["largeopt", largeopt.__version__, "False"]


def exponential(pyo):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var()
    model.above = pyo.Constraint(expr=model.y >= pyo.exp(model.x))
    model.cost = pyo.Objective(expr=model.y - 2 * model.x)
    return model


@pytest.mark.parametrize("name", ["largeopt", "ipopt"])
def test_pyomos_newer_interface_reads_the_log_and_the_solution(pyo, caplog, name):
    factory = pytest.importorskip("pyomo.contrib.solver.common.factory").SolverFactory
    import largeopt.interfaces.pyomo  # noqa: F401

    solver = factory(name, **({"executable": "largeopt"} if name == "ipopt" else {}))
    model = exponential(pyo)
    # The first option travels in Ipopt's file of options.
    options = {"backend": "superlu", "nlp_scaling_method": "gradient-based", "bound_push": 1e-8}
    results = solver.solve(model, solver_options=options)
    assert model.x.value == pytest.approx(np.log(2)) and "on superlu" in results.solver_log
    assert results.solution_loader.get_duals()[model.above] == pytest.approx(-1)
    log = results.extra_info.iteration_log
    assert [entry["iter"] for entry in log] == [*range(results.extra_info.iteration_count + 1)]
    assert log[-1]["objective"] == pytest.approx(results.incumbent_objective)
    assert "Did you mean" not in results.solver_log and "Error parsing" not in caplog.text
    if name == "largeopt":
        assert solver.available() and solver.solve(model, threads=1) and not caplog.text


def test_pyomos_complementarity(pyo):
    from pyomo import mpec

    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=1), pyo.Var(initialize=0.5)
    model.either = mpec.Complementarity(expr=mpec.complements(model.x >= 0, model.y >= 0))
    model.cost = pyo.Objective(expr=(model.x - 2) ** 2 + (model.y - 2) ** 2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    pyo.assert_optimal_termination(pyo.SolverFactory("asl:largeopt").solve(model))
    assert sorted([model.x.value, model.y.value]) == pytest.approx([0, 2], abs=1e-6)


def test_casadi_runs_the_command(tmp_path, monkeypatch):
    casadi = pytest.importorskip("casadi")
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    monkeypatch.chdir(tmp_path)
    x = casadi.SX.sym("x", 2)
    problem = {"x": x, "f": (x[0] - 2) ** 2 + (x[1] - 1) ** 2, "g": x[0] + x[1]}
    found = casadi.nlpsol("own", "ampl", problem, {"solver": "largeopt"})(x0=[0, 0], ubg=1)
    assert found["x"].full().ravel() == pytest.approx([1, 0], abs=1e-6)
    assert float(found["lam_g"]) == pytest.approx(2)


def test_the_log_leaves_the_solve_as_it_is_and_shows_its_turns(tmp_path):
    random, model = np.random.default_rng(0), largeopt.Model()
    A, x = random.normal(size=(300, 500)), model.variables(500, lower=0)
    model.minimize(random.random(500) @ x)
    model.constrain(A @ x == A @ random.random(500))
    outcome, _ = run(tmp_path, model)
    assert "the pivots take too long" in outcome.output
    iterations = largeopt.solve(model).iterations
    assert f"Number of Iterations....: {iterations}\n" in outcome.output
    # These are the lines that Pyomo takes for iterations.
    assert re.findall(r"(?m)^ *(\d+)", outcome.output) == list(map(str, range(iterations + 1)))
