"""Vector operations for moving along a direction while staying strictly inside bounds."""

import numpy as np

from largeopt.runtime.jit import Floats, kernel, summing_kernel
from largeopt.runtime.team import current_team

# The step to the boundary along a direction that meets none. It is finite, so that its product
# with a zero entry of the direction is not NaN.
_UNLIMITED_STEP = 1e300

# The ratio test works through its arrays in chunks of this many entries. Any size gives the same
# result.
_CHUNK_SIZE = 256


def pushed_inside(v: Floats, lower: Floats, upper: Floats, margin: float) -> Floats:
    """Return the point nearest to v that keeps some distance from every bound.

    That distance is `margin` times the bound's magnitude, or times 1 if that is more. It is capped
    at `margin` times the width of the interval. See Wächter and Biegler (2006), section 3.6.
    """
    max_push = margin * (upper - lower)
    inner_lower = lower + np.minimum(margin * np.maximum(1.0, np.abs(lower)), max_push)
    inner_upper = upper - np.minimum(margin * np.maximum(1.0, np.abs(upper)), max_push)
    # An infinite bound has become NaN, which `fmin` and `fmax` ignore.
    return np.fmin(np.fmax(v, inner_lower), inner_upper)


def along(start: Floats, length: float, direction: Floats) -> Floats:
    """Return `start + length * direction`, in one pass and without a temporary array."""
    out = np.empty(start.size)
    _along(start, length, direction, out)
    return out


@kernel
def _along(start: Floats, length: float, direction: Floats, out: Floats) -> None:
    for i in range(out.size):
        out[i] = start[i] + length * direction[i]


def step_to_boundary(values: Floats, steps: Floats) -> tuple[float, int]:
    """Do the ratio test for the positive `values`, which move in the direction `steps`.

    Return the step length at which the first of them reaches zero, and its index. The index is -1
    if another rank holds that value, or if there is none. The length is then huge.
    """
    team = current_team()
    length, blocking = _ratio_test(values, steps)
    if team.size == 1:
        return length, blocking
    lengths = team.numbers(length)
    first = int(np.argmin(lengths))
    return float(lengths[first]), blocking if first == team.rank else -1


@kernel
def _ratio_test(values: Floats, steps: Floats) -> tuple[float, int]:
    length, blocking = _UNLIMITED_STEP, -1
    for first in range(0, values.size, _CHUNK_SIZE):
        chunk_values = values[first : first + _CHUNK_SIZE]
        chunk_steps = steps[first : first + _CHUNK_SIZE]
        # Few chunks shorten the step. This loop has no branch, so it rules the others out with
        # vector instructions, and only those few go through the slower loop below.
        crossings = 0
        for k in range(chunk_values.size):
            crossings += chunk_values[k] + length * chunk_steps[k] < 0.0
        if crossings:
            for k in range(chunk_values.size):
                if chunk_values[k] + length * chunk_steps[k] < 0.0:
                    length = -chunk_values[k] / chunk_steps[k]
                    blocking = first + k
    return length, blocking


def gap_after(
    t: Floats, dt: Floats, primal_length: float, z: Floats, dz: Floats, dual_length: float
) -> float:
    """Return the complementarity gap t'z after steps of the given lengths along dt and dz."""
    gap = current_team().sum(_gap_after(t, dt, primal_length, z, dz, dual_length))
    # If the steps take every product to zero, rounding can leave their sum just below it.
    return max(gap, 0.0)


@summing_kernel
def _gap_after(
    t: Floats, dt: Floats, primal_length: float, z: Floats, dz: Floats, dual_length: float
) -> float:
    total = 0.0
    for k in range(t.size):
        total += (t[k] + primal_length * dt[k]) * (z[k] + dual_length * dz[k])
    return total
