"""Scaling a nonlinear problem's objective and rows by their gradients at the start.

As in Wächter and Biegler (2006), each function is multiplied by

    min(1, max_gradient / |gradient|_inf),

so that none is very steep. In addition, a function whose gradient is small both at the start and
at a few points around it is scaled up, to a gradient of 1. The variables are not scaled.
"""

from contextlib import suppress

import numpy as np

from largeopt.core.problem import Problem, initial_x
from largeopt.linalg.vectors import all_of, any_of, norm_max, norm_one, random_generator
from largeopt.runtime.jit import Floats
from largeopt.transforms.scaling import Scaling, Units
from largeopt.transforms.tuning import TUNING


def scale_by_gradients(problem: Problem) -> Scaling | None:
    """The scaling that this module describes, or None if every factor would be 1."""
    tuning = TUNING.gradient_scaling
    start = initial_x(problem)
    gradient, J = problem.functions.derivatives(start)

    # These arrays have an entry for each row, and then one for the objective.
    norms = np.append(J.row_maxima(), norm_max(gradient))
    scales = (tuning.max_gradient / norms).clip(tuning.min_scale, 1.0)

    # An objective that sums many small terms is not small, so it is now judged by the 1-norm.
    norms[-1] = norm_one(gradient)
    # If a sample point is outside the functions' domain, nothing is scaled up.
    with suppress(ArithmeticError, ValueError):
        for seed in range(tuning.sample_points):
            if any_of(norms < tuning.small_gradient):
                ghosts = J.pattern.border.columns.size if J.pattern.border else 0
                random = random_generator(seed, start.size, ghosts)
                gradient, J = problem.functions.derivatives(_sample_point(problem, start, random))
                norms = np.maximum(norms, np.append(J.row_maxima(), norm_one(gradient)))
        is_small = (norms > 1 / tuning.max_scale) & (norms < tuning.small_gradient)
        scales[is_small] = 1 / norms[is_small]

    if all_of(scales == 1):
        return None
    return Scaling(problem, Units(objective=float(scales[-1]), rows=scales[:-1]))


def _sample_point(problem: Problem, x: Floats, random: np.random.Generator) -> Floats:
    """A random point near x. Each variable moves towards its farther bound, and stays inside it."""
    room_above = problem.upper - x
    room_below = x - problem.lower
    distance = np.minimum(np.maximum(1.0, np.abs(x)), np.maximum(room_above, room_below))
    random_shares = random.uniform(0.5, 1.0, x.size)
    distance *= TUNING.gradient_scaling.sample_distance * random_shares
    return x + np.where(room_above >= room_below, distance, -distance)
