"""The benchmark's check must be able to fail."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from bench.check import Answer, judge
from bench.oracle import QuadraticData
from bench.sets import Case

BOUNDS = (np.zeros(2), np.full(2, np.inf), np.ones(1), np.full(1, np.inf))
DATA = QuadraticData(
    *BOUNDS, False, sp.csc_array((2, 2)), np.array([1.0, 2]), sp.csc_array([[1.0, 1]]), 0
)


@pytest.mark.parametrize(
    ("status", "x", "y", "verdict"),
    [
        ("optimal", [1, 0], [1], "solved"),
        ("optimal", [1.2, -0.1], [1], "wrong"),
        ("optimal", [0, 1], [1], "wrong"),
        ("optimal", [1, 0], [0.9], "wrong"),
        ("infeasible", [1, 0], [1], "wrong"),
        ("acceptable", [1, 0], [1], "unsolved"),
    ],
)
def test_verdicts(status, x, y, verdict):
    answer = Answer(status, 0, 0, np.array(x, float), np.array(y, float), np.array([0.0, 1.0]))
    assert judge(Case(Path("a.mps"), "optimal", 1.0, False), DATA, answer)[0] == verdict
