import numpy as np
import pytest

import largeopt as lo

linopy = pytest.importorskip("linopy")
pd = pytest.importorskip("pandas")

from largeopt.interfaces.linopy import solve  # noqa: E402

QUIET = {"solver_name": "highs", "log_to_console": False}


def blend(sense, curvature=0.0):
    """A model with masked variables and constraints, and a unique solution."""
    random, index = np.random.default_rng(1), pd.RangeIndex(8, name="i")
    mask, drawn = pd.Series(index != 2, index), lambda: pd.Series(random.uniform(1, 2, 8), index)
    model = linopy.Model()
    x = model.add_variables(0, drawn(), name="x", mask=mask)
    y = model.add_variables(0, coords=[index], name="y")
    model.add_constraints(x.fillna(0) + drawn() * y >= drawn(), name="need", mask=mask[::-1])
    model.add_constraints(x.sum() == 4, name="total")
    model.add_constraints(y <= np.inf, name="idle")
    cost = (drawn() * x.fillna(0)).sum() + (drawn() * y).sum()
    cost = cost + curvature * (y * y).sum() if curvature else cost
    model.add_objective(cost if sense == "min" else -cost, sense=sense)
    return model


@pytest.mark.parametrize(("sense", "curvature"), [("min", 0), ("max", 0), ("min", 3), ("max", 3)])
def test_a_model_gets_what_highs_gives(sense, curvature):
    ours, theirs = blend(sense, curvature), blend(sense, curvature)
    assert solve(ours) == theirs.solve(**QUIET) == (ours.status, ours.termination_condition)
    assert ours.objective.value == pytest.approx(theirs.objective.value)
    for name in ("x", "y"):
        np.testing.assert_allclose(ours.solution[name], theirs.solution[name], atol=1e-5)
    for name in ("need", "total"):
        np.testing.assert_allclose(ours.dual[name], theirs.dual[name], atol=1e-5)


def test_a_failure_leaves_no_earlier_solution_behind():
    model = blend("min")
    solve(model)
    model.add_constraints(model.variables["x"].sum() >= 5)
    assert solve(model) == ("warning", "infeasible")
    assert "solution" not in model.variables["x"].data and np.isnan(model.objective.value)


def test_integers_are_refused_unless_relaxed():
    model = linopy.Model()
    count = model.add_variables(0.5, integer=True)
    model.add_objective(1 * count)
    with pytest.raises(lo.LargeoptError, match="relax_integers=True"):
        solve(model)
    assert solve(model, relax_integers=True)[0] == "ok" and count.solution == 0.5


def ring(pypsa):
    """Three buses with congested lines, wind and a battery to build, and a cap on emissions."""
    random, network = np.random.default_rng(0), pypsa.Network()
    network.set_snapshots(range(24))
    network.add("Carrier", ["gas", "wind", "AC"], co2_emissions=[0.4, 0, 0])
    network.add("Bus", list("abc"))
    for k, bus in enumerate("abc"):
        network.add("Line", bus, bus0=bus, bus1="bca"[k], x=0.1, r=0.01, s_nom=15 + 5 * k)
        network.add("Load", bus, bus=bus, p_set=random.uniform(40, 90, 24))
        costs = {"marginal_cost": random.uniform(40, 60, 24) + 20 * k, "p_nom": 150}
        network.add("Generator", f"gas {bus}", bus=bus, carrier="gas", **costs)
    built = {"p_nom_extendable": True, "carrier": "wind"}
    gusts = random.uniform(0, 1, 24)
    network.add("Generator", "wind", bus="c", capital_cost=900, p_max_pu=gusts, **built)
    losses = {"efficiency_store": 0.9, "marginal_cost": 0.1}
    network.add("StorageUnit", "battery", bus="c", capital_cost=60, **losses, **built)
    network.add("GlobalConstraint", "cap", sense="<=", constant=1300)
    return network


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_pypsa_network_gets_the_objective_and_prices_of_highs():
    pypsa = pytest.importorskip("pypsa")
    ours, theirs = ring(pypsa), ring(pypsa)
    assert theirs.optimize(**QUIET) == solve(ours.optimize.create_model()) == ("ok", "optimal")
    ours.optimize.assign_solution()
    ours.optimize.assign_duals()
    ours.optimize.post_processing()
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-9)
    np.testing.assert_allclose(ours.generators_t.p, theirs.generators_t.p, atol=1e-6)
    prices = ours.buses_t.marginal_price
    np.testing.assert_allclose(prices, theirs.buses_t.marginal_price, atol=1e-6)
    assert np.ptp(prices, axis=1).max() > 1  # A line is congested.
    assert ours.global_constraints.mu.cap == pytest.approx(theirs.global_constraints.mu.cap)
