"""One run: draw a problem, restate it, solve it, and judge the claim in the first units."""

from dataclasses import replace

import numpy as np

import largeopt as lo
from bench.planted.problems import KINDS, STATUSES, known
from bench.planted.restating import CHANGES, drawn_units, with_loose_bounds

DEFAULT_ITERATIONS, OTHER_ITERATIONS = 1000, 400  # the limits of the default and the other methods
TAKES = {"predictor-corrector": ("lp", "qp"), "path-following": ("lp",), "simplex": ("lp",)}
TOLERANCE = 1e-5  # for each optimality condition, in the units where the data are near 1
ROUNDING = 1e-13  # of the sums that a moved origin makes large, which no solver can undo


def drawn(seed, method="auto"):
    """A problem that the method takes, its units, and the names of what was changed."""
    random = np.random.default_rng(seed)
    kind, status = random.choice(TAKES.get(method, KINDS)), random.choice(STATUSES)
    changes = [change for change in CHANGES if random.random() < 0.35]
    problem, dear = known(seed, kind, status, *random.integers(2, 25, 2)), 0
    if "part" in changes:
        dear = int(random.integers(2, 25))
        problem = problem.beside(known(seed + 1, kind, "optimal", random.integers(2, 25), dear))
    units = drawn_units(random, changes, problem.A.shape, dear)
    if "bounds" in changes:
        problem = with_loose_bounds(random, problem)
    return problem, units, [kind, *changes]


def solved(seed, method="auto", backend="auto", **options):
    """The result for the drawn problem. A warm start is the answer for other costs and sides."""
    problem, units, changes = drawn(seed, method)
    if "warm" in changes:
        random = np.random.default_rng(seed)
        c, sides = (a + random.normal(size=a.shape[-1]) for a in (problem.c, problem.sides))
        other = units.stated(replace(problem, c=c, sides=sides))
        options["warm_start"] = lo.solve(other, backend=backend, max_iter=DEFAULT_ITERATIONS)
    limit = DEFAULT_ITERATIONS if method == "auto" else OTHER_ITERATIONS
    return lo.solve(units.stated(problem), method, backend, max_iter=limit, **options)


def verdict(seed, method, backend):
    """`solved`, `unsolved` or `wrong`, and the reason. `acceptable` is a claim too."""
    problem, units, _ = drawn(seed, method)
    result = solved(seed, method, backend)
    status = result.status.value
    if status in ("optimal", "acceptable"):
        if problem.status != "optimal":
            return "wrong", f"{status}, but it is {problem.status}"
        name, error = worst_condition(problem, units, result)
        if not error <= (1 if status == "optimal" else 100):
            return "wrong", f"{status}, but {name} misses by {error:.1e} times its tolerance"
    if status == problem.status:
        return "solved", ""
    if status == "unbounded" or (status == "infeasible" and problem.convex):
        return "wrong", f"{status}, but it is {problem.status}"
    return "unsolved", status


def worst_condition(problem, units, result):
    """The optimality condition that holds least well, and its error over its tolerance."""
    x, y, z = units.mapped_back(problem, result)
    gradient, rows, J = problem.derivatives(x)
    values, duals = np.r_[rows, x], np.r_[y, z]
    lower, upper = np.c_[problem.sides, problem.box]
    far = np.abs(x) + np.abs(units.origin)
    blur = ROUNDING * np.r_[np.abs(J) @ far, far]
    curvature = np.abs(problem.Q) + np.diag(problem.steep + np.abs(y) @ np.abs(problem.bent))
    dual_blur = ROUNDING * (curvature @ far + np.abs(y) @ np.abs(J))
    slack = np.where(duals > 0, values - lower, upper - values) - blur
    pressure = np.abs(duals) - dual_blur.max()
    errors = {
        "feasibility": np.maximum(lower - values, values - upper) / (TOLERANCE + blur),
        "stationarity": np.abs(gradient - y @ J - z) / (TOLERANCE + dual_blur),
        "complementarity": slack.clip(0, 1) * pressure.clip(0, 1) / TOLERANCE,
    }
    worst = {name: np.nan_to_num(error, nan=np.inf).max() for name, error in errors.items()}
    return max(worst.items(), key=lambda item: item[1])
