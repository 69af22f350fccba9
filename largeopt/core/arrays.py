"""Arrays as people pass them, turned into checked copies of one type.

Each function takes the `name` of the user's argument, and raises a `ProblemError` that names it.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from largeopt.core.tuning import TUNING
from largeopt.linalg.sparse import Matrix
from largeopt.runtime.errors import NotNumbers, ProblemError
from largeopt.runtime.jit import Floats, Mask

# Public signatures use NumPy's `ArrayLike` and these two. The functions below take any `object`,
# since it is their job to refuse what is none of them.
MatrixLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix
BoundLike: TypeAlias = ArrayLike | Sequence[float | None] | None

# Modelling tools write this magnitude, or a larger one, to say that there is no bound.
INFINITE_BOUND = 1e20


def densified(value: Any) -> Any:
    """A SciPy sparse matrix as a dense array, and anything else as it is."""
    return value.toarray() if sp.issparse(value) else value


def real_array(name: str, value: object) -> Floats:
    """A new C-ordered float array."""
    try:
        if np.ma.is_masked(value):
            raise TypeError("it has masked entries")
        array = np.asarray(densified(value))
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError(f"it holds {'None' if value is None else array.dtype}")
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise NotNumbers(f"{name} must be an array of real numbers: {error}") from None


def _refuse_entries(name: str, array: Floats, bad: Mask) -> None:
    """Raise for the first entry of `array` where `bad` holds."""
    if bad.any():
        subscripts = np.unravel_index(np.argmax(bad), array.shape)
        label = f"{name}[{', '.join(map(str, subscripts))}]" if subscripts else name
        raise ProblemError(f"{label} is {_describe_nonfinite(array[subscripts])}")


def _describe_nonfinite(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value}, but must be finite"


def finite_array(name: str, value: object) -> Floats:
    """A new float array of any shape, without NaN or infinities."""
    array = real_array(name, value)
    _refuse_entries(name, array, ~np.isfinite(array))
    return array


def finite_number(name: str, value: object) -> float:
    """One finite number, which may come as an array of one entry."""
    array = finite_array(name, value)
    if array.size != 1:
        raise ProblemError(f"{name} must be one number, but has shape {array.shape}")
    return float(array.item())


def flattened(name: str, array: Floats) -> Floats:
    """A single row or column as a vector."""
    if sum(length != 1 for length in array.shape) > 1:
        raise ProblemError(f"{name} must be a vector, but has shape {array.shape}")
    return array.ravel()


def spread(name: str, array: Floats, size: int, items: str) -> Floats:
    """A vector with one entry for each of `size` `items`; a scalar is repeated."""
    if array.ndim == 0:
        return np.full(size, array)
    vector = flattened(name, array)
    if vector.size != size:
        raise ProblemError(f"{name} has {vector.size} entries, but there are {size} {items}")
    return vector


def bound_array(name: str, value: Any, absent: float) -> Floats:
    """Bounds of any shape, with true infinities. `None`, alone or as an entry, becomes `absent`."""
    holds_objects = isinstance(value, list | tuple) or (
        getattr(value, "dtype", None) == np.dtype(object) and np.ndim(value) == 1
    )
    if holds_objects and any(entry is None for entry in value):
        value = [absent if entry is None else entry for entry in value]
    array = real_array(name, absent if value is None else value)
    _refuse_entries(name, array, np.isnan(array))
    return with_infinities(array)


def with_infinities(bounds: Floats) -> Floats:
    """Replace each magnitude of `INFINITE_BOUND` or more by an infinity of its sign."""
    return np.where(np.abs(bounds) >= INFINITE_BOUND, np.copysign(np.inf, bounds), bounds)


def any_matrix(name: str, value: object) -> Matrix:
    """A dense or SciPy sparse matrix. A vector is one row, and duplicates are summed."""
    array: Any = value if sp.issparse(value) else np.atleast_2d(real_array(name, value))
    if array.ndim > 2:
        raise ProblemError(f"{name} must be a matrix, but has shape {array.shape}")
    if sp.issparse(array):
        entries = array.tocoo()
        rows, columns, values = entries.row, entries.col, real_array(name, entries.data)
    else:
        rows, columns = np.nonzero(array)
        values = array[rows, columns]
    height, width = (1, *array.shape)[-2:]
    return Matrix.of_entries((int(height), int(width)), rows, columns, values)


def finite_matrix(name: str, value: object) -> Matrix:
    """Like `any_matrix`, but without stored zeros, and refusing NaN and infinities."""
    matrix = any_matrix(name, value)
    bad = np.flatnonzero(~np.isfinite(matrix.values))
    if bad.size:
        row, column = matrix.pattern.rows[bad[0]], matrix.pattern.indices[bad[0]]
        raise ProblemError(
            f"{name}[{row}, {column}] is {_describe_nonfinite(matrix.values[bad[0]])}"
        )
    return matrix.without_zeros()


def upper_half(name: str, matrix: Matrix) -> Matrix:
    """The upper half of a square matrix, which must be symmetric up to rounding."""
    shape = matrix.pattern.shape
    rows, columns, values = matrix.pattern.rows, matrix.pattern.indices, matrix.values
    upper_rows, upper_columns = np.minimum(rows, columns), np.maximum(rows, columns)

    # Mirrored entries land in one slot, and with opposite signs they sum to their difference.
    skew = Matrix.of_entries(shape, upper_rows, upper_columns, values * np.sign(columns - rows))
    row_maxima = matrix.row_maxima()
    i, j = skew.pattern.rows, skew.pattern.indices
    allowed = TUNING.symmetry_tolerance * np.maximum(row_maxima[i], row_maxima[j])
    bad = np.flatnonzero(np.abs(skew.values) > allowed)
    if bad.size:
        row, column = i[bad[0]], j[bad[0]]
        raise ProblemError(
            f"{name} is not symmetric: {name}[{row}, {column}] and {name}[{column}, {row}] differ. "
            f"Give both halves, or ({name} + {name}.T) / 2 if the quadratic form is what you mean"
        )

    # With their values halved, mirrored entries sum to their mean.
    halved = np.where(rows == columns, values, values / 2)
    return Matrix.of_entries(shape, upper_rows, upper_columns, halved)
