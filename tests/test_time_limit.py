from itertools import count

import numpy as np
import pytest
import scipy.sparse as sp

import largeopt as lo
from bench.planted import planted
from largeopt.backends.base import Structure
from largeopt.backends.registry import BUILT_IN
from largeopt.core import clock
from largeopt.solve import METHODS
from tests.support import hs71


@pytest.mark.parametrize("method", METHODS)
def test_time_may_run_out_at_any_moment(method, monkeypatch):
    is_convex = method in ("predictor-corrector", "path-following")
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


def test_pardiso_begins_no_dissection_that_it_has_no_time_for():
    if not BUILT_IN["pardiso"].installed:
        pytest.skip("pardiso is not installed")
    from largeopt.backends.pardiso import _best_order

    line = sp.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(24, 24))
    cube = sp.triu(sp.kronsum(sp.kronsum(line, line), line)).tocsr().sorted_indices()
    structure = Structure(cube.indptr, cube.indices, definite=True)
    assert _best_order(structure) is not structure._ordering.order
    structure._allow(1e-3)
    assert _best_order(structure) is structure._ordering.order
