import os
import subprocess
import sys
import sysconfig

import numpy as np
import pytest
from click.testing import CliRunner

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
    model.x = pyo.Var(initialize=2)
    model.balance = pyo.Constraint(expr=1000 * model.x**2 == 1000)
    model.cost = pyo.Objective(expr=model.x)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component, factor in ((model.balance, 1e-4), (model.x, 10), (model.cost, 2)):
        model.scaling_factor[component] = factor
    solver = pyo.SolverFactory("asl:largeopt")
    solver.solve(model, options={"nlp_scaling_method": method}, tee=True)
    first = next(line for line in capfd.readouterr().out.splitlines() if line.startswith("    0 "))
    assert model.x.value == pytest.approx(1) and float(first.split()[2]) == violation
