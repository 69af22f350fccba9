import math

import numpy as np
import pytest
import scipy.sparse as sp
from numba.core import event

import largeopt as lo
from tests.support import assert_derivatives, hs71

M = np.arange(12.0).reshape(3, 4) - 3
START = np.linspace(0.2, 0.9, 12).reshape(3, 4)


def assigned(x):
    copy = x.copy()
    copy[0, 1:] = x[2, :3] ** 2
    return copy


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: x[1:, ::-2] * x[:-1, [0, 0]] - 2 / x[0, 0],
        lambda x: x[START > 0.5] ** 3,
        lambda x: x[:, None, :] * M[None] + np.exp(x[0]),
        lambda x: np.sin(x).sum(axis=0) * x.mean(axis=-1, keepdims=True),
        lambda x: np.sum(x * x, axis=(0, 1)),
        lambda x: M @ np.cos(x[0]),
        lambda x: x[:, 0] ** 2 @ M,
        lambda x: M.T @ x**2 @ M.T,
        lambda x: M[0] @ x.T**2 + x**2 @ M[1],
        lambda x: sp.csr_array(M) @ np.log(x.T),
        lambda x: np.log(x) @ sp.coo_matrix(M.T),
        lambda x: x @ x.T @ x[:, 0],
        lambda x: np.dot(x[0], x[1]) + x[2].dot(M[0]),
        lambda x: np.concatenate([x[0], [1.0], x[1] ** 2]),
        lambda x: np.vstack([x, M]).reshape(4, -1).T * np.stack([x[0, 0], 2.0, x[1, 1], 3.0]),
        lambda x: np.array([x[0, 0] * x[0, 1], 2.0]) * x[1, :2],
        lambda x: np.diff(x**2, 2, axis=1) * np.roll(x, 1, axis=0)[:, :2],
        lambda x: np.cumsum(x, axis=1) * np.prod(x, axis=0),
        lambda x: np.pad(x, 1, constant_values=2) ** 2 + np.pad(x, 1, "edge"),
        lambda x: np.linalg.norm(x, axis=1) + np.trace(np.outer(x[0], x[1])),
        lambda x: np.where(x > 0.5, np.log(abs(x - 0.5)), x**2) + np.where(M > 0, x, 1.0),
        lambda x: sum(x[i, j] ** (i + j) for i in range(3) for j in range(4)),
        lambda x: 2.0**x + x**x + (-x) ** 2 + x**-1.5,
        lambda x: x[:0].sum() + x**2,
        assigned,
    ],
)
def test_an_expression_means_what_numpy_means(formula):
    model = lo.Model()
    expression = formula(model.variables((3, 4)))
    model.constrain(expression, upper=0)
    functions, expected = model._problem().functions, formula(START)
    assert expression.shape == np.shape(expected)
    np.testing.assert_allclose(functions.values(START.ravel())[1], np.ravel(expected), atol=1e-12)
    assert_derivatives(functions, START.ravel())


def test_values_and_shadow_prices_come_back_in_shape():
    model = lo.Model()
    x = model.variables((2, 2), upper=[[9, 9], [9, 1]], name="x")
    cap = model.constrain(np.array([2.0, 4.0]) >= x.sum(axis=1), name="cap")
    model.maximize(np.log(x + 1).sum())
    result = lo.solve(model)
    np.testing.assert_allclose(result.value(x), [[1, 1], [3, 1]], atol=1e-6)
    np.testing.assert_allclose(result.dual(cap), [1 / 2, 1 / 4], atol=1e-6)
    np.testing.assert_allclose(result.dual(x), [[0, 0], [0, 1 / 4]], atol=1e-6)
    np.testing.assert_allclose(result.value(np.exp(x[:, 0]) + 1), np.exp([1, 3]) + 1, rtol=1e-6)
    assert result.value("x[1,0]") == result.value(x[1, 0]) and result.dual("cap[1]") == result.y[1]


@pytest.mark.parametrize(
    ("objective", "method", "value"),
    [
        (lambda x: x @ [1, 2], "predictor-corrector", 1),
        (lambda x: ((x - 1e6) ** 2).sum() / 1e6, "predictor-corrector", 2 * (1e6 - 0.5) ** 2 / 1e6),
        (lambda x: (x[0] - x[1]) * (x[0] - x[1]), "predictor-corrector", 0),
        (lambda x: -x[0] * x[1], "interior-point", -0.25),
        (lambda x: (x**4).sum(), "interior-point", 0.125),
    ],
)
def test_the_method_follows_from_what_the_model_turns_out_to_be(objective, method, value):
    model = lo.Model()
    x = model.variables(2, lower=0)
    model.constrain(2 * (x.sum() + 3) == 8)
    model.minimize(objective(x))
    result = lo.solve(model)
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(value, abs=1e-7, rel=1e-8)


def test_a_model_may_grow_between_solves():
    model = lo.Model()
    x = model.variables(lower=1)
    model.minimize(x)
    assert lo.solve(model).objective == pytest.approx(1)
    model.constrain(x >= model.variables(lower=4))
    assert lo.solve(model).objective == pytest.approx(4)


def test_a_second_model_compiles_nothing():
    from largeopt.cli.warmup import warm_up

    warm_up()
    model = lo.Model()
    x = model.variables((30, 5), lower=0.1, upper=2, start=1)
    model.constrain(np.tanh(x).sum(axis=0) ** 2 <= 300)
    model.maximize(np.arctan(x[1:] / x[:-1]).sum() + np.sqrt(x.sum()))
    with event.install_recorder("numba:compile") as recorder:
        assert lo.solve(model).status == lo.solve(hs71()).status == "optimal"
    assert recorder.buffer == []


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x: x + np.ones(4), r"shapes \(3,\) and \(4,\)"),
        (lambda m, x: np.ones((2, 4)) @ x, "do not match for @"),
        (lambda m, x: x * [1, np.nan, 1], "NaN"),
        (lambda m, x: m.constrain(x <= [1, np.nan, 1]), "NaN"),
        (lambda m, x: m.constrain(x == np.ones(2)), "do not match"),
        (lambda m, x: m.constrain(0 <= x <= 1), "lower=0, upper=1"),
        (lambda m, x: m.constrain(x < 1), "strict"),
        (lambda m, x: m.constrain(x), "comparison"),
        (lambda m, x: m.minimize(x), r"is \.sum\(\) missing"),
        (lambda m, x: m.variables(2, lower=[1, 2, 3]), r"lower has shape \(3,\)"),
        (lambda m, x: m.variables(2, start=np.nan), "start is NaN"),
        (lambda m, x: m.variables(2.5), "shape must be"),
        (lambda m, x: math.sin(x[0]), r"np\.sin"),
        (lambda m, x: np.sort(x), "sort does not work"),
        (lambda m, x: x + lo.Model().variables(3), "another model"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    model = lo.Model()
    with pytest.raises(lo.LargeoptError, match=message):
        mistake(model, model.variables(3))


def test_a_name_that_is_used_twice_finds_nothing():
    model = lo.Model()
    for value in (1, 2):
        model.variables(lower=value, upper=value, name="x")
    with pytest.raises(lo.LargeoptError, match="more than one variable is named 'x'"):
        lo.solve(model).value("x")


def test_nothing_has_no_mean():
    with pytest.raises(lo.LargeoptError, match="no mean"):
        lo.Model().variables(2)[:0].mean()
