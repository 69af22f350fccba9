"""Kinds of model from applications on which the interior point method must stay quick."""

import numpy as np
import pytest

import largeopt as lo
from tests.support import assert_optimal, stated


def plug_flow_reactor(n):
    """A square system in SI units, whose rows range from 1e-3 to 1e7."""
    model = lo.Model()
    concentration = model.variables(n + 1, lower=0, start=100.0)
    temperature = model.variables(n + 1, lower=298.15, upper=323.15, start=303.15)
    enthalpy = model.variables(n + 1, start=1.0)
    rate, slope = model.variables((2, n), start=0.0)
    flow = model.variables(n + 1, lower=0, start=1.0)
    model.constrain(flow == 1)
    arrhenius = 3.1e6 * np.exp(-5172 / temperature[1:])
    model.constrain(concentration[0] == 100)
    model.constrain(temperature[0] == 303.15)
    model.constrain(enthalpy == 4.2e6 * flow * (temperature - 298.15))
    model.constrain(rate == arrhenius * concentration[1:] ** 2)
    model.constrain(n * (concentration[1:] - concentration[:-1]) == -0.05 * rate)
    model.constrain(slope == n * (enthalpy[1:] - enthalpy[:-1]))
    model.constrain(slope == 2450 * rate)
    return model


@pytest.mark.parametrize("n", [5, 200])
def test_a_square_process_model(backend, n):
    result = lo.solve(plug_flow_reactor(n), "interior-point", backend, tol=1e-6)
    assert result.status == "optimal" and result.iterations < 10


@pytest.mark.parametrize("wanted", [0.3, 1.2])
def test_a_stirred_tank_is_not_trapped_at_zero_flow(backend, wanted):
    def balances(x):
        flow, reactant, product = x
        return flow * (5 - reactant) == reactant, flow * (0.01 - product) == -reactant

    model = stated(lambda x: (x[0] - wanted) ** 2, [0.1, 0, 0], balances, lower=0)
    assert lo.solve(model, backend=backend).x[0] == pytest.approx(wanted, abs=1e-6)


def test_rows_that_leave_no_interior_get_moderate_duals(backend):
    # The first row forces two flows to zero, and the others oppose each other.
    def rows(x):
        return x[0] + x[1] == 0, x[2] * x[3] <= 2, x[2] * x[3] >= 2

    model = stated(lambda x: ((x - 1) ** 2).sum(), [1, 1, 3, 3], rows, lower=0)
    result = lo.solve(model, "interior-point", backend)
    assert_optimal(result, [0, 0, np.sqrt(2), np.sqrt(2)])
    assert result.iterations < 25 and np.abs(result.y).max() < 1e5


def test_sharp_curvature_in_one_variable_does_not_hold_the_others_still():
    # A uniform shift would be far above the second variable's curvature, and leave it at its start.
    model = stated(lambda x: 1e6 * np.cos(x[0]) + 1e5 * (x[1] - 5e-3) ** 2, [1e-3, 0])
    gains = []
    lo.solve(
        model, "interior-point", max_iter=1, callback=lambda now: gains.append(now.x[1] / 5e-3)
    )
    assert gains[1] > 0.8


def test_the_curvature_of_an_inactive_row_does_not_shorten_the_steps():
    model = stated(
        lambda x: (x[0] - 300) ** 2 + x[1] ** 2, [1, 1], lambda x: [x[0] ** 4 >= x[1] - 9]
    )
    result = lo.solve(model, "interior-point")
    assert_optimal(result, [300, 0])
    assert result.iterations < 15


@pytest.mark.parametrize("seed", range(3))
def test_limited_memory_reaches_a_vertex_where_the_slope_has_no_limit(seed):
    start = np.tile(np.random.default_rng(seed).dirichlet(np.ones(10)), 2)
    model = stated(
        lambda x: -x[10:] @ np.log(x[10:]),
        start,
        lambda x: (x[:10].sum() == 1, x[:10] == x[10:]),
        lower=0,
    )
    result = lo.solve(model, lo.methods.InteriorPoint(hessian="limited-memory"), tol=1e-7)
    assert result.status == "optimal" and result.objective < 1e-5


def test_tanks_of_many_sizes_are_seldom_trapped_at_zero_flow():
    # Zero flow is a local minimum, to which the probing step's small mu would lead nearly always.
    def finds_set_point(wanted, start, feed, rate):
        def balances(x):
            flow, reactant, product = x
            reaction = rate * reactant
            return flow * (feed - reactant) == reaction, flow * (0.01 - product) == -reaction

        model = stated(lambda x: (x[0] - wanted) ** 2, [start, 0, 0], balances, lower=0)
        return lo.solve(model).x[0] == pytest.approx(wanted, abs=1e-4)

    draws = np.random.default_rng(0).uniform([0.2, 0.05, 2, 0.5], [2, 0.3, 10, 2], (30, 4))
    assert sum(finds_set_point(*draw) for draw in draws) >= 24
