"""Operations on vectors of magnitudes, in which a zero means that nothing is known."""

import numpy as np

from largeopt.linalg.vectors import own_norm_max
from largeopt.runtime.jit import Floats


def finite_or_zero(magnitudes: Floats) -> Floats:
    """Replace each magnitude that is infinite or NaN by zero."""
    if own_norm_max(magnitudes) < np.inf:
        return magnitudes
    return np.where(magnitudes < np.inf, magnitudes, 0.0)


def positive_or(magnitudes: Floats, fallback: Floats | float) -> Floats:
    """Replace each magnitude that is not positive by the fallback."""
    return np.where(magnitudes > 0, magnitudes, fallback)


def capped_by(magnitudes: Floats, caps: Floats) -> Floats:
    """Take the smaller of each magnitude and its cap. A cap of zero does not apply."""
    return np.where(caps > 0, np.fmin(caps, magnitudes), magnitudes)
