import sys
from collections import Counter

import numpy as np
import pytest
from scipy.sparse.linalg import splu

import largeopt as lo
from bench.planted import planted
from tests.support import HS71_OBJECTIVE, assert_kkt, hs71


class PivotingLU:
    """A user's backend that does not know the inertia."""

    name = "mine"

    def __init__(self):
        self.calls = Counter()

    def analyze(self, structure):
        self.calls["analyze"] += 1
        self.structure = structure
        return self

    def factorize(self, values):
        self.calls["factorize"] += 1
        self.lu = splu(self.structure.matrix(values))

    def solve(self, rhs):
        return self.lu.solve(rhs)


def test_a_users_backend_is_analyzed_once_and_used():
    (problem, _), backend = planted(1, 30, 50), PivotingLU()
    result = lo.solve(problem, backend=backend)
    assert_kkt(problem, result)
    assert isinstance(backend, lo.Backend) and result.backend == "mine"
    assert backend.calls["analyze"] == 1 and backend.calls["factorize"] > result.iterations > 0


def test_a_backend_without_inertia_finds_minima_not_maxima():
    assert lo.solve(hs71(), backend=PivotingLU()).objective == pytest.approx(HS71_OBJECTIVE)
    model = lo.Model()
    model.minimize(np.cos(model.variables(3, start=0.1)).sum())
    assert lo.solve(model, backend=PivotingLU()).objective == pytest.approx(-3)


def test_a_missing_backend_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse", None)
    monkeypatch.delitem(sys.modules, "largeopt.backends.cholmod", raising=False)
    with pytest.raises(lo.LargeoptError, match="pip install scikit-sparse"):
        lo.solve(hs71(), backend="cholmod")


@pytest.mark.parametrize(("choice", "message"), [("pardizo", "mean 'pardiso'"), (3, "`analyze`")])
def test_what_is_no_backend(choice, message):
    with pytest.raises(lo.LargeoptError, match=message):
        lo.solve(hs71(), backend=choice)
