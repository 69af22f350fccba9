"""Bertsekas's Table 1: minimize x[0] on the unit disc. His multiplier is minus our dual."""

from typing import NamedTuple

import numpy as np

import largeopt as lo
from bench.papers import markdown, point, started_at, visits
from largeopt.methods import ExactPenalty, Lagrangian

STARTS = [(-100, -100, 50), (100, 100, -50), (-0.2, -0.2, 10), (1.1, 0.1, -0.5), (-1.1, -0.1, 0.5)]
PRINTED = {  # for each tau: the Newton and the steepest descent iterations from each start
    0: [(11, 0), (12, 3), (3, 7), (5, 2), (2, 0)],
    10: [(11, 0), (12, 3), (5, 7), (4, 3), (2, 0)],
}
MINIMUM = np.array([-1.0, 0.0, 0.5])
DIGITS = 5e-5  # five significant ones


class Run(NamedTuple):
    end: np.ndarray  # x and the multiplier
    newton: int
    steepest: int


def disc(rim_only: bool = False) -> lo.Model:
    model = lo.Model()
    x = model.variables(2, start=0.5)
    model.minimize(x[0])
    model.constrain(x @ x == 1 if rim_only else x @ x <= 1)
    return model


def his_method(tau: float) -> ExactPenalty:
    shape = {"function": "di-pillo-grippo", "penalty": 100, "alpha": 0.01, "tau": tau}
    return ExactPenalty(**shape, convexify=False, scaling=False)


PLAIN_NEWTON = Lagrangian(variant="newton", scaling=False)


def run(model: lo.Model, method: object, start: tuple[float, ...], **options: object) -> Run:
    warm_start = started_at(model, start[:2], [-start[2]])
    result, seen = visits(model, method, warm_start=warm_start, **options)
    far = [k for k, (_, x) in enumerate(seen) if abs(x - result.x).max() > DIGITS]
    steps = [entry.phase for entry, _ in seen[1 : max(far, default=-1) + 2]]
    return Run(np.append(result.x, -result.y), steps.count(""), len(steps) - steps.count(""))


def table() -> str:
    rows = []
    for tau, printed in PRINTED.items():
        for start, (newton, steepest) in zip(STARTS, printed, strict=True):
            ours, plain = run(disc(), his_method(tau), start), run(disc(True), PLAIN_NEWTON, start)
            counts = [(newton, steepest), (ours.newton, ours.steepest)]
            totals = (f"{a} + {b} = {a + b}" for a, b in counts)
            rows.append([point(start), tau, *totals, point(ours.end), point(plain.end)])
    return markdown(["start", "tau", "printed", "ours", "ends at", "plain Newton ends at"], rows)
