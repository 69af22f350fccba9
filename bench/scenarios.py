"""A two-stage power flow: one schedule for the generators, and many scenarios of the loads."""

from functools import lru_cache

import numpy as np

import largeopt as lo
from docs.examples import acopf

SPREAD = 0.03  # of each load about its usual value
DEVIATION_COST = 1e3  # for each squared unit by which a generator leaves its schedule

read_case = lru_cache(1)(acopf.read_case)


def _add_scenario(model: lo.Model, schedule, case: str, number: int):
    """Its cost."""
    base, bus, gen, cost, branch = read_case(case)
    bus = bus.copy()
    bus[:, 2:4] *= np.random.default_rng(number).uniform(1 - 2 * SPREAD, 1, (len(bus), 1))
    output = acopf.power_flow(base, bus, gen, cost, branch, model=model)[3]
    running = cost[:, 4] * (base * output) ** 2 + cost[:, 5] * base * output
    return (running + DEVIATION_COST * (output - schedule) ** 2).sum()


def generators(case: str) -> int:
    return len(read_case(case)[2])


def scenarios(case: str, numbers: range) -> lo.Model:
    model = lo.Model()
    schedule = model.variables(generators(case), lower=0, name="schedule")
    model.minimize(np.stack([_add_scenario(model, schedule, case, k) for k in numbers]).sum())
    return model


def scenario(case: str, number: int) -> lo.Model:
    return scenarios(case, range(number, number + 1))
