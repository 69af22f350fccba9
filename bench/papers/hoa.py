"""Hoa's rates of convergence, measured from the errors. He prints theorems, and no table."""

import numpy as np

import largeopt as lo
from bench.papers import markdown, visits
from largeopt.methods import MultiplierFunction

UPDATES = ("newton", "broyden", "dfp", "bfgs")
SOLUTION = np.array([1.0, 0.0, 0.0])
SMALLEST_ERROR = 1e-13  # below it, rounding shows


def sphere(coupling: float) -> lo.Model:
    """At `SOLUTION`, the Hessian ties the sphere's normal to its tangents by `coupling`."""
    model = lo.Model()
    x = model.variables(3, start=[0.9, 0.3, -0.2])
    tangents = np.exp(x[1]) - x[1] + np.exp(2 * x[2]) - 2 * x[2] + x[1] * x[2]
    model.minimize(tangents - x[0] + coupling * (x[0] - 1) * x[1])
    model.constrain(x @ x == 1)
    return model


def errors(update: str, coupling: float, multipliers: str = "tapia") -> np.ndarray:
    method = MultiplierFunction(multipliers=multipliers, update=update, penalty_start=1)
    seen = visits(sphere(coupling), method, tol=1e-14)[1]
    found = np.array([np.linalg.norm(x - SOLUTION) for _, x in seen])
    return found[: np.flatnonzero(found > SMALLEST_ERROR)[-1] + 1]


def thirds(found: np.ndarray) -> list[float]:
    """The mean ratio of one error to the one before, in each third of the run."""
    logarithms = np.diff(np.log(found))
    return [float(np.exp(part.mean())) for part in np.array_split(logarithms, 3)]


def order(found: np.ndarray) -> float:
    """The slope of each error's logarithm against that of the one before."""
    return float(np.polyfit(np.log(found[:-1]), np.log(found[1:]), 1)[0])


def table() -> str:
    rows = []
    for coupling in (0, 1):
        for update in UPDATES:
            found = errors(update, coupling)
            ratios = ", ".join(f"{ratio:.1g}" for ratio in thirds(found))
            rows.append([coupling, update, found.size - 1, f"{order(found):.2f}", ratios])
    return markdown(["coupling", "update", "iterations", "order", "error ratios by thirds"], rows)
