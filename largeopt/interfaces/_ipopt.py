"""Ipopt's conventions for the duals of bounds, for scaling, and for a warm start."""

from typing import Any

import numpy as np

from largeopt.core.problem import Problem, altered, initial_x
from largeopt.core.result import Point, Result, as_warm_start
from largeopt.interfaces._options import parse_option, text, warn
from largeopt.runtime.errors import unknown
from largeopt.runtime.jit import Floats

# The last two leave the scaling to the solver.
SCALING_METHODS = ("none", "user-scaling", "gradient-based", "equilibration-based")


def split_bound_duals(problem: Problem, z: Floats) -> tuple[Floats, Floats]:
    """Split z by sign into the duals of the lower and the upper bounds, which add up to z."""
    at_lower = (z < 0) if problem.maximize else (z > 0)
    return np.where(at_lower, z, 0.0), np.where(at_lower, 0.0, z)


def scaled(options: dict[str, Any], problem: Problem) -> Problem:
    """The problem with the factors that `nlp_scaling_method` and `obj_scaling_factor` call for.

    Both options are removed from `options`. A negative factor of the objective changes its sense.
    """
    method = text(options.pop("nlp_scaling_method", "gradient-based"))
    if method not in SCALING_METHODS:
        warn(f"ignoring the {unknown('nlp_scaling_method', method, SCALING_METHODS)}")
    factors = np.ones(sum(problem.shape) + 1)
    if method == "user-scaling" and problem.scaling_factors is not None:
        factors = np.nan_to_num(problem.scaling_factors, nan=1.0)
    factors[-1] *= parse_option("obj_scaling_factor", options.pop("obj_scaling_factor", 1.0), float)
    return altered(
        problem,
        maximize=problem.maximize != bool(factors[-1] < 0),
        scaling_factors=factors if method in ("none", "user-scaling") else None,
    )


def warm_start(
    options: dict[str, Any], problem: Problem, y: Floats | None, z: Floats | None
) -> Result | None:
    """Return the warm start that `warm_start_init_point` asks for, or None if it does not.

    That option is removed from `options`. Missing row duals y are zero, and missing bound duals z
    are the reduced costs, `gradient - J'y`.
    """
    name = "warm_start_init_point"
    if not parse_option(name, options.pop(name, False), bool):
        return None
    x = initial_x(problem)
    if y is None:
        y = np.zeros(problem.shape[0])
    if z is None:
        gradient, J = problem.functions.derivatives(x)
        z = gradient - J.transpose_times(y)
    return as_warm_start(Point(x, y, z))
