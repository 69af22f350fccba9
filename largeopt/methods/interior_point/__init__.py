"""A primal-dual interior point method with a filter line search, for nonconvex problems.

It follows Wächter and Biegler (2006). Each row gets a slack s that carries the row's bounds, and
t holds the distances of x and s from their finite bounds. The method takes Newton steps on the
optimality conditions of the barrier problem

    minimize  f(x) - mu * sum(log t)    subject to    c(x) - s = 0,

while the barrier parameter mu goes to zero. A step must lower either the barrier objective or the
constraint violation. Where no step does, a restoration phase lowers the violation alone.

Start reading at `algorithm.py`, which has the main loop, and `iteration.py`, which has one step.
The notation (v, y, t, z) is that of `common/primal_dual.py`.
"""

from largeopt.methods.base import Algorithm, register
from largeopt.methods.interior_point.algorithm import iterates
from largeopt.methods.interior_point.settings import InteriorPoint
from largeopt.methods.interior_point.tuning import TUNING

__all__ = ["InteriorPoint"]

register(
    InteriorPoint,
    Algorithm(
        iterates,
        tries_active_set=True,
        descends=True,
        resumes=True,
        takes_blocks=True,
        start_margin=TUNING.start.bound_push,
    ),
)
