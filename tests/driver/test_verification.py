import numpy as np
import pytest

import largeopt as lo
from bench.planted import planted
from largeopt.core.result import Point
from largeopt.driver.reference import Reference
from largeopt.driver.verification import measure
from largeopt.modelling.model import as_problem
from largeopt.transforms.scaling import Scaling
from largeopt.transforms.tuning import GradientScalingTuning, Tuning
from tests.support import hs71

PROBLEM = lo.LinearProgram([1, 2], [[1, 1]], row_lower=1)


@pytest.mark.parametrize(
    ("x", "y", "z", "fails"),
    [
        ([1, 0], [1], [0, 1], None),
        ([0.5, 0], [1], [0, 1], "primal"),
        ([1, 0], [1], [0, 0], "dual"),
        ([0, 1], [2], [-1, 0], "dual"),
        ([1, 0], [0], [1, 2], "complementarity"),
        ([np.nan, 0], [1], [0, 1], "primal"),
    ],
)
def test_each_condition_is_measured(x, y, z, fails):
    residuals = measure(
        Reference(PROBLEM), Point(*(np.array(v, float) for v in (x, y, z))), 1e-8
    ).residuals
    assert getattr(residuals, fails) >= 0.1 if fails else residuals.worst == 0


def test_huge_duals_that_cancel_do_not_hide_the_gradient():
    problem = lo.LinearProgram([1], [[1], [1]], row_lower=[0, -np.inf], row_upper=[np.inf, 0])
    point = Point(np.zeros(1), np.array([1e12, -1e12]), np.zeros(1))
    assert measure(Reference(problem), point, 1e-8).residuals.dual > 1e-8


@pytest.mark.parametrize("tol", [1e-8, 1e-6])
def test_a_huge_gradient_beside_a_pole_is_not_put_down_to_rounding(tol):
    """The objective falls along the whole valley x = 10 y, which narrows to nothing at zero."""
    model = lo.Model()
    x, y = model.variables(2, lower=0, upper=1, start=0.5)
    model.minimize((x / y - 10) ** 2 - x)
    point = Point(np.array([1.0000001e-16, 1e-17]), np.zeros(0), np.zeros(2))
    assert measure(Reference(as_problem(model)), point, tol).residuals.dual > tol


@pytest.mark.parametrize(("lower", "is_optimal"), [(0.0, False), (1e20 / 7, True)])
def test_an_objective_that_is_all_rounding_is_optimal_only_if_bounds_force_it(lower, is_optimal):
    problem = lo.LinearProgram([1, -1], [[1, -1]], row_lower=0, lower=lower)
    point = Point(np.full(2, 1e20 / 7), np.ones(1), np.zeros(2))
    assert (measure(Reference(problem), point, 1e-8).residuals.worst <= 1e-8) == is_optimal


@pytest.mark.parametrize("problem", [planted(0, 20, 30)[0], hs71()], ids=["lp", "nlp"])
def test_a_fault_in_a_transform_cannot_become_optimal(monkeypatch, problem):
    undo = Scaling.undo

    def faulty_undo(self, point):
        restored = undo(self, point)
        return restored._replace(x=restored.x + 0.001)

    monkeypatch.setattr(Scaling, "undo", faulty_undo)
    always_scales = Tuning(gradient_scaling=GradientScalingTuning(max_gradient=1.0))
    monkeypatch.setattr("largeopt.transforms.gradient_scaling.TUNING", always_scales)
    assert lo.solve(problem).status == "numerical_error"


def test_after_ctrl_c_only_the_returned_point_is_measured(monkeypatch):
    measured = []

    def counting_measure(*arguments):
        measured.append(measure(*arguments))
        return measured[-1]

    def press_ctrl_c(iteration):
        if iteration.iteration == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr("largeopt.driver.verifier.measure", counting_measure)
    result = lo.solve(planted(0, 20, 30)[0], callback=press_ctrl_c)
    assert result.status == "interrupted"
    assert [each.objective for each in measured] == [result.objective]


def test_a_tolerance_that_cannot_be_met_is_never_optimal():
    model = lo.Model()
    model.constrain(model.variables(start=1.0) ** 2 == 2)  # no double meets this exactly
    result = lo.solve(model, tol=1e-30)
    assert result.status == "numerical_error" and result.residuals.worst < 1e-10
