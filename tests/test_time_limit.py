from itertools import count

import numpy as np
import pytest

import largeopt as lo
from bench.planted import planted
from largeopt.backends.base import analysis_context
from largeopt.backends.registry import BUILT_IN
from largeopt.runtime import clock
from largeopt.solving import METHODS
from tests.support import grid, hs71, structure_of


@pytest.mark.parametrize("method", METHODS)
def test_time_may_run_out_at_any_moment(method, monkeypatch):
    is_convex = method in ("predictor-corrector", "path-following", "simplex")
    problem = planted(3, 40, 60)[0] if is_convex else hs71()
    ticks = count()
    monkeypatch.setattr(clock, "perf_counter", lambda: next(ticks))
    whole = lo.solve(problem, method).timings["total"]
    for limit in np.linspace(0, whole / 2, 12).tolist():
        result = lo.solve(problem, method, time_limit=limit)
        assert result.status == "time_limit" and np.isfinite(result.x).all()


def test_no_solve_begins_after_the_limit(monkeypatch):
    solves = []

    class Slow:
        name = "slow"

        def analyze(self, structure):
            self.inner = BUILT_IN["superlu"].analyze(structure)
            return self

        def factorize(self, values):
            return self.inner.factorize(values)

        def solve(self, rhs):
            solves.append(rhs)
            return self.inner.solve(rhs)

    monkeypatch.setattr(clock, "perf_counter", lambda: len(solves))
    for limit in range(1, 8):
        solves.clear()
        assert (
            lo.solve(planted(3, 40, 60)[0], backend=Slow(), time_limit=limit).status == "time_limit"
        )
        assert len(solves) == limit


def test_no_dissection_begins_that_there_is_no_time_for():
    unhurried, hurried = (analysis_context(structure_of(grid(24, 24, 24))[0]) for _ in range(2))
    hurried.clock = clock.Clock(1e-3)
    assert unhurried.ordering.flops < 0.9 * unhurried.quick_ordering.flops
    assert hurried.ordering is hurried.quick_ordering


def test_a_solver_does_not_keep_an_analysis_made_in_a_hurry():
    analyzed = []

    class Thorough:
        name = "thorough"

        def analyze(self, structure):
            analyzed.append(analysis_context(structure).clock.affords(1e6))
            return BUILT_IN["superlu"].analyze(structure)

    solver = lo.Solver(planted(3, 40, 60)[0], backend=Thorough())
    solver.solve(time_limit=1e3)
    for _ in range(2):
        assert solver.solve(warm_start=None).status == "optimal"
    assert analyzed == [False, True]


def test_it_ends_the_analysis_between_two_blocks(monkeypatch):
    analyzed = []

    class Counting:
        name = "counting"

        def analyze(self, structure):
            analyzed.append(structure)
            return BUILT_IN["superlu"].analyze(structure)

    model = lo.Model()
    shared, x = model.variables(2), model.variables((40, 60), lower=0)
    model.constrain(x[:, 1:] + x[:, :-1] ** 2 <= 1)
    model.constrain(x[:, :2] <= shared)
    model.minimize((shared**2).sum() + ((x - 1) ** 2).sum())
    monkeypatch.setattr(clock, "perf_counter", lambda: len(analyzed))
    assert lo.solve(model, backend=Counting(), blocks=True, time_limit=3).status == "time_limit"
    assert len(analyzed) == 3


def test_a_probe_that_is_cut_short_leaves_no_verdict(monkeypatch):
    model = lo.Model()
    x = model.variables(2)  # the start is a saddle of the violation
    model.minimize((x**2).sum() + (x**4).sum())
    model.constrain(x[0] * x[1] == 1)
    ticks = count()
    monkeypatch.setattr(clock, "perf_counter", lambda: next(ticks))
    whole = lo.solve(model)
    assert whole.status == "optimal"
    for limit in range(whole.iterations):
        assert lo.solve(model, max_iter=limit).status == "iteration_limit"
    for limit in np.linspace(0, whole.timings["total"], 20).tolist():
        assert lo.solve(model, time_limit=limit).status in ("time_limit", "optimal")
