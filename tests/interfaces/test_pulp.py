import pytest

pulp = pytest.importorskip("pulp")

from largeopt.interfaces.pulp import LARGEOPT  # noqa: E402


def plan(sense=pulp.LpMaximize, kind=pulp.LpContinuous):
    problem = pulp.LpProblem("plan", sense)
    x, y = problem.add_variable("x", 0, 3, kind), problem.add_variable("y", 0)
    free = problem.add_variable("free")
    problem += -sense * (3 * x + 2 * y + 7)
    rows = [x + y <= 4.5, x + 3 * y <= 9, free == x - 10, y >= 1]
    for row in rows:
        problem += row
    return problem, [x, y, free], rows


@pytest.mark.parametrize("sense", [pulp.LpMaximize, pulp.LpMinimize])
def test_duals_are_shadow_prices_and_slacks_are_what_is_left(sense, capsys):
    problem, variables, rows = plan(sense)
    assert problem.solve(LARGEOPT(msg=False)) == problem.status == pulp.LpStatusOptimal
    assert problem.objective.value() == pytest.approx(-sense * 19)
    assert [variable.value() for variable in variables] == pytest.approx([3, 1.5, -7])
    assert [variable.dj for variable in variables] == pytest.approx([-sense, 0, 0])
    assert [row.pi for row in rows] == pytest.approx([-2 * sense, 0, 0, 0])
    assert [row.slack for row in rows] == pytest.approx([0, 1.5, 0, -0.5])
    assert not capsys.readouterr().out


def test_statuses():
    problem, (x, y, _), _ = plan()
    limited = LARGEOPT(msg=False, timeLimit=0).copy()
    assert problem.solve(limited) == pulp.LpStatusNotSolved
    problem += x + y >= 5
    assert problem.solve(LARGEOPT(msg=False)) == pulp.LpStatusInfeasible and x.value() is None
    problem = pulp.LpProblem()
    problem += problem.add_variable("x")
    assert problem.solve(LARGEOPT(msg=False)) == pulp.LpStatusUnbounded


def test_a_problem_without_an_objective():
    problem = pulp.LpProblem()
    problem += 2 * (x := problem.add_variable("x")) == 3
    assert problem.solve(LARGEOPT(msg=False)) == pulp.LpStatusOptimal and x.value() == 1.5


def test_integers_are_refused_unless_relaxed():
    problem = plan(kind=pulp.LpInteger)[0]
    with pytest.raises(pulp.PulpSolverError, match="mip=False"):
        problem.solve(LARGEOPT())
    assert problem.solve(LARGEOPT(mip=False, msg=False)) == pulp.LpStatusOptimal
