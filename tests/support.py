"""Problems with known answers, and checks that do not use the solver's own."""

import importlib
import os
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import largeopt as lo
from largeopt.backends.base import Structure

DATA = Path(__file__).parent / "data"

# Hock and Schittkowski's problem 71, with its published solution.
HS71_X = [1.0, 4.7429996, 3.8211500, 1.3794083]
HS71_OBJECTIVE = 17.0140173
HS71_Y = [0.55229366, -0.16146856]


def hs71():
    model = lo.Model()
    x = model.variables(4, lower=1, upper=5, start=[1, 5, 5, 1], name="x")
    model.minimize(x[0] * x[3] * x[:3].sum() + x[2])
    model.constrain(np.prod(x) >= 25, name="product")
    model.constrain(x @ x == 40, name="sphere")
    return model


def stated(objective, start, rows=lambda x: (), **bounds):
    model = lo.Model()
    x = model.variables(len(start), start=start, name="x", **bounds)
    model.minimize(objective(x))
    for k, row in enumerate(rows(x)):
        model.constrain(row, name=f"row{k}")
    return model


def optional(name):
    """A package that needs system libraries. CI installs those, and must not skip it."""
    if os.environ.get("LARGEOPT_TEST_ALL_BACKENDS"):
        return importlib.import_module(name)
    return pytest.importorskip(name)


def label(method):
    if isinstance(method, str):
        return method
    return "-".join([method.name, *(v for v in vars(method).values() if isinstance(v, str))])


def assert_optimal(result, x, tol=1e-6):
    assert result.status == "optimal", result.message
    np.testing.assert_allclose(result.x, x, atol=tol)


def assert_kkt(problem, result, tol=1e-6):
    """The optimality conditions of an LP or QP, in the documented signs."""
    x, y, z = result.x, result.y, result.z
    assert result.status == "optimal", result.message
    np.testing.assert_allclose(problem.Q @ x + problem.c, problem.A.T @ y + z, atol=tol)
    for values, duals, lower, upper in (
        (problem.A @ x, y, problem.row_lower, problem.row_upper),
        (x, z, problem.lower, problem.upper),
    ):
        assert (values >= lower - tol).all() and (values <= upper + tol).all()
        duals = -duals if problem.maximize else duals
        slack = np.minimum(np.where(duals > 0, values - lower, upper - values), 1.0)
        assert np.abs(duals * slack).max(initial=0) <= 10 * tol


def dense_hessian(matrix, n):
    """With its border, if it has one, eliminated."""
    H = matrix.mirrored().to_scipy().toarray()
    return H[:n, :n] - H[:n, n:] @ np.linalg.solve(H[n:, n:], H[n:, :n])


def differences(function, x, step=1e-6):
    columns = [function(x + step * e) - function(x - step * e) for e in np.eye(x.size)]
    return np.array(columns).T / (2 * step)


def assert_derivatives(functions, x, tol=2e-5):
    weights = np.cos(np.arange(functions.values(x)[1].size))

    def lagrangian_gradient(point):
        gradient, J = functions.derivatives(point)
        return 0.7 * gradient + J.to_scipy().T @ weights

    gradient, J = functions.derivatives(x)
    for exact, estimate in (
        (gradient, differences(lambda point: functions.values(point)[0], x)),
        (J.to_scipy().toarray(), differences(lambda point: functions.values(point)[1], x)),
        (
            dense_hessian(functions.hessian(x, weights, 0.7), x.size),
            differences(lagrangian_gradient, x),
        ),
    ):
        assert np.isfinite(exact).all()
        np.testing.assert_allclose(exact, estimate, atol=tol * np.abs(estimate).max(initial=1))


def assert_same_program(ours, theirs):
    for name in ("c", "lower", "upper", "row_lower", "row_upper", "offset", "maximize"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), err_msg=name)
    for name in ("A", "Q"):
        np.testing.assert_array_equal(
            getattr(ours, name).toarray(), getattr(theirs, name).toarray()
        )


def grid(*sides):
    """The positive definite matrix of a grid with these sides."""
    lines = [sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(n, n)) for n in sides]
    return sp.csc_array(reduce(sp.kronsum, lines))


def structure_of(matrix, **settings):
    """The structure and the values that a backend gets for a symmetric matrix."""
    half, diagonal = sp.tril(sp.coo_array(matrix)), np.arange(matrix.shape[0])
    entries = (np.r_[half.row, diagonal], np.r_[half.col, diagonal])
    lower = sp.csc_array((np.r_[half.data, 0.0 * diagonal], entries), matrix.shape)
    lower.sum_duplicates()  # SciPy 1.13.0 leaves the entries as they were given.
    indptr, indices = lower.indptr.astype(np.int32), lower.indices.astype(np.int32)
    return Structure(indptr, indices, **settings), lower.data
