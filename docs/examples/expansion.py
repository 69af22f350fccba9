"""A capacity expansion LP: what to build, so that a year's demand is met under a cap on emissions.

Each week is a block. The capacities are shared variables. The cap is a linking row over all weeks,
and the store's level at the end of a week is linked to that at the start of the next.

Usage: mpiexec -n 2 python -m mpi4py expansion.py [weeks]
"""

import sys
from functools import partial

import numpy as np

import largeopt as lo

HOURS = 168
PLANTS = ("solar", "wind", "gas", "store")
WEEKLY_COSTS = np.array([900.0, 2200.0, 1300.0, 25.0])  # These are per MW, or per MWh of the store.
GAS_COST, GAS_EMISSIONS = 70.0, 0.4  # These are money and tonnes for each MWh.
WEEKLY_CAP = 300.0  # This is in tonnes, on average.
EFFICIENCY = 0.8


def weather(number):
    """The demand in MW in each hour of a week, and the output of 1 MW of solar and of wind."""
    hours = number * HOURS + np.arange(HOURS)
    day, summer = np.sin(2 * np.pi * (hours - 6) / 24), -np.cos(2 * np.pi * hours / 8736)
    gusts = np.convolve(np.random.default_rng(number).normal(size=HOURS), np.ones(24) / 20, "same")
    solar = np.maximum(day, 0) * (0.6 + 0.3 * summer)
    return 100 + 20 * day - 15 * summer, solar, np.clip(0.35 - 0.1 * summer + gusts, 0, 1)


def week(weeks, number):
    """One week of a year that has so many `weeks`, and that ends as it began."""
    demand, sun, breeze = weather(number)
    model = lo.Model()
    capacity = model.variables(len(PLANTS), lower=0, name="capacity")
    solar, wind, gas, store = capacity
    burnt, charged, drawn = model.variables((3, HOURS), lower=0, name="power")
    level = model.variables(HOURS + 1, lower=0, name="level")

    supply = sun * solar + breeze * wind + burnt + drawn - charged
    model.constrain(supply >= demand, name="demand")
    model.constrain(burnt <= gas)
    model.constrain(level <= store)
    model.constrain(level[1:] == level[:-1] + EFFICIENCY * charged - drawn)
    model.minimize(WEEKLY_COSTS @ capacity + GAS_COST * burnt.sum())

    # Constraints of these names are added up over all the weeks that have them.
    model.constrain(GAS_EMISSIONS * burnt.sum() <= WEEKLY_CAP, name="emissions")
    model.constrain(level[-1] == 0, name=f"carried{number}")
    model.constrain(-level[0] == 0, name=f"carried{(number - 1) % weeks}")
    return model


def program(weeks):
    """At least two weeks, as blocks."""
    linking = ["emissions", *(f"carried{number}" for number in range(weeks))]
    return lo.BlockProgram(partial(week, weeks), weeks, shared=len(PLANTS), linking=linking)


if __name__ == "__main__":
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    part = lo.solve(program(int(sys.argv[1]) if sys.argv[1:] else 52), comm=comm, verbose=True)
    if result := part.gather(comm):
        for plant, size in zip(PLANTS, result.x, strict=False):
            print(f"{plant:6}{size:10.1f}")
        print(f"a tonne of emissions is worth {-result.dual('emissions'):.2f}")
