"""A seeded family of degenerate problems. Each one's status follows from how it is built.

`python -m bench degenerate-SEED` writes the family of that seed, and solves it like any other set.
"""

import gzip
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import largeopt as lo
from bench.nl_writer import as_nl

SIZES = (100, 3_000, 60_000)  # variables
GRIDS = ("case118_ieee", "case1354_pegase", "case2869_pegase", "case9241_pegase")


def _pendulum(random: np.random.Generator, size: int):
    """A control problem without its dynamics, and their residuals. Resting at zero meets them."""
    steps = size // 3
    model, h = lo.Model(), 10 / steps
    angle, speed = model.variables((2, steps), start=random.normal(0, 0.1, (2, steps)))
    torque = model.variables(steps, lower=-1, upper=1)
    target = random.uniform(1, 2) * np.sin(random.uniform(0.5, 1.5) * h * np.arange(steps))
    model.minimize(h * ((angle - target) ** 2 + 0.01 * torque**2).sum())
    model.constrain(np.stack([angle[0], speed[0]]) == 0)
    turning = np.diff(angle) - h * speed[1:]
    return model, turning, np.diff(speed) - h * (torque[1:] - np.sin(angle[1:]))


def duplicated(random: np.random.Generator, size: int, share: float) -> lo.Model:
    model, *residuals = _pendulum(random, size)
    for rows in residuals:
        again = rows[random.random(rows.size) < share]
        model.constrain(rows == 0)
        model.constrain(random.uniform(0.5, 2, again.size) * again == 0)
    return model


def dependent(random: np.random.Generator, size: int, share: float) -> lo.Model:
    """Further rows that follow from the others, but only where those hold."""
    model, turning, forcing = _pendulum(random, size)
    model.constrain(np.stack([turning, forcing]) == 0)
    chosen = random.random(turning.size) < share
    model.constrain((np.exp(turning) - 1 + forcing + turning * forcing)[chosen] == 0)
    return model


def pinched(random: np.random.Generator, size: int) -> lo.Model:
    """Each equality written as two inequalities, which leaves no interior."""
    model, *residuals = _pendulum(random, size)
    model.constrain(np.stack(residuals) <= 0)
    model.constrain(np.stack(residuals) >= 0)
    return model


def complementary(random: np.random.Generator, size: int) -> lo.Model:
    """Steer a linear complementarity problem, which is definite and so has a solution."""
    n, model = size // 3, lo.Model()
    x, y = model.variables((2, n), lower=0, start=1.0)
    control = model.variables(n, lower=-1, upper=1)
    M = sp.diags_array([-1.0, random.uniform(2.1, 3), -1.0], offsets=[-1, 0, 1], shape=(n, n))
    model.constrain(y == M @ x + control + random.normal(size=n))
    model.constrain(x * y <= 0)
    wish = random.normal(size=(2, n))
    model.minimize(((x - wish[0]) ** 2 + (y - wish[1]) ** 2 + 0.1 * control**2).sum())
    return model


def overloaded(random: np.random.Generator, grid: str) -> lo.Model:
    """A power flow whose demand exceeds all that its generators can give."""
    from docs.examples import acopf

    base, bus, gen, cost, branch = acopf.read_case(grid)
    bus[:, 2:4] *= random.uniform(0.9, 1.1, (len(bus), 1))
    bus[:, 2:4] *= random.uniform(1.05, 1.2) * gen[:, 8].sum() / bus[:, 2].sum()
    return acopf.power_flow(base, bus, gen, cost, branch)[0]


def family(seed: int) -> Iterator[tuple[str, str, lo.Model]]:
    random = np.random.default_rng(seed)
    for size in SIZES:
        for name, share in (("some", 0.2), ("all", 1.0)):
            yield f"duplicated-{name}-{size}", "optimal", duplicated(random, size, share)
            yield f"dependent-{name}-{size}", "optimal", dependent(random, size, share)
        yield f"pinched-{size}", "optimal", pinched(random, size)
        yield f"complementary-{size}", "optimal", complementary(random, size)
    for grid in GRIDS:
        yield f"overloaded-{grid.partition('_')[0][4:]}", "infeasible", overloaded(random, grid)


def write_family(seed: int, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["file,status,objective"]
    for name, status, model in family(seed):
        (folder / f"{name}.nl.gz").write_bytes(gzip.compress(as_nl(model).encode(), 1))
        lines.append(f"{name}.nl.gz,{status},")
    (folder / "reference.csv").write_text("\n".join(lines) + "\n")
