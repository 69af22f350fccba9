"""The basis of an LP's vertex: which variables and rows are basic, and where the others lie."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from largeopt.runtime.errors import OptionError, unknown
from largeopt.runtime.jit import Ints

# Saved results hold these numbers, so their order is part of that format. It is alphabetical.
BASIC, LOWER, UPPER, ZERO = range(4)
STATE_NAMES = np.array(["basic", "lower", "upper", "zero"])


@dataclass(frozen=True, eq=False)
class Basis:
    """The state of each variable and row at a vertex, as `Result.basis` gives it.

    A state is "basic", "lower" or "upper" for the bound at which the variable or row lies, or
    "zero" for one that has no bound and is not basic. As many are basic as there are rows, and
    their duals are zero. If two bounds are equal, the state names the one that the dual belongs to.

    Attributes
    ----------
    variables : numpy.ndarray of str
        The state of each variable, in the order of `x`.
    rows : numpy.ndarray of str
        The state of each row, in the order of `y`.

    Examples
    --------
    >>> import largeopt as lo
    >>> problem = lo.LinearProgram([3, 2], [[1, 1]], row_upper=4, upper=3, maximize=True)
    >>> basis = lo.solve(problem, crossover=True).basis
    >>> print(basis.variables, basis.rows)
    ['upper' 'basic'] ['upper']
    """

    variables: NDArray[np.str_]
    rows: NDArray[np.str_]


def basis_of(states: Ints, n: int) -> Basis:
    """The basis with these numbered states, of which the first n are the variables'."""
    names = STATE_NAMES[states]
    return Basis(names[:n], names[n:])


def states_of(basis: Basis) -> Ints:
    """The numbered states of the variables and then of the rows. The user may have edited them."""
    names = np.append(basis.variables, basis.rows).astype(str)
    states = np.searchsorted(STATE_NAMES[:-1], names)
    if (wrong := names[STATE_NAMES[states] != names]).size:
        raise OptionError(unknown("state of a basis", str(wrong[0]), STATE_NAMES.tolist()))
    return states
