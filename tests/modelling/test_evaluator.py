import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import largeopt as lo
from largeopt.modelling.model import as_problem
from largeopt.runtime.threads import limited_threads
from tests.support import assert_derivatives

UNARY = [
    *(
        np.negative,
        np.sqrt,
        np.exp,
        np.expm1,
        np.exp2,
        np.log,
        np.log1p,
        np.log2,
        np.log10,
        np.cbrt,
    ),
    *(np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.tanh),
    *(np.arcsinh, np.arctanh, np.abs, np.sign, np.square, np.reciprocal, np.deg2rad, np.rad2deg),
    lambda a: np.arccosh(1 + a),
    *(lambda a, power=power: a**power for power in (0, 0.5, 1, 2, 3, 4, 5, -1, 2.5)),
]
BINARY = [np.add, np.subtract, np.multiply, np.divide, np.power, np.arctan2, np.hypot]
BINARY += [np.maximum, np.minimum, np.logaddexp]
SMOOTH = [
    np.add,
    np.subtract,
    np.multiply,
    lambda a, b: np.sin(a),
    lambda a, b: a / (2 + np.cos(b)),
]
SMOOTH += [
    lambda a, b: np.tanh(a - 3 * b),
    lambda a, b: -0.5 * a + 1,
    lambda a, b: np.arctan(a) ** 2,
]


def checked(formula, x):
    """The functions of a model whose rows are `formula`, after comparing them with NumPy."""
    model = lo.Model()
    rows = formula(model.variables(x.size))
    model.constrain(rows, upper=0)
    model.minimize(np.sin(rows).sum())
    problem = model._problem()
    functions = problem.functions  # a linear row's constant has moved into its bound
    np.testing.assert_allclose(
        functions.values(x)[1] - problem.row_upper, np.ravel(formula(x)), rtol=1e-11, atol=1e-12
    )
    assert_derivatives(functions, x)
    return functions


@pytest.mark.parametrize("function", UNARY)
@given(a=st.floats(0.4, 0.9), b=st.floats(0.5, 0.9))
def test_unary_derivatives(function, a, b):
    checked(lambda x: function(x[0] * x[1]), np.array([a, b]))


@pytest.mark.parametrize("function", BINARY)
@given(a=st.floats(0.3, 0.9), b=st.floats(1.1, 2.0))
def test_binary_derivatives(function, a, b):
    checked(
        lambda x: function(x, x[::-1] ** 2) + function(x, 1.0) + function(1.0, x), np.array([a, b])
    )


@given(st.integers(0, 10**6), st.integers(1, 150))
def test_random_graphs_with_shared_parts(seed, steps):
    def formula(x):
        random, made = np.random.default_rng(seed), list(x)
        for _ in range(steps):
            a, b = (made[-1 - random.integers(min(len(made), 6))] for _ in range(2))
            result = SMOOTH[random.integers(len(SMOOTH))](a, b)
            made.append(np.tanh(result) if len(made) % 4 == 0 else result)
        return np.stack(made[-3:])

    checked(formula, np.random.default_rng(seed).uniform(-1, 1, 5))


def test_sines_are_as_exact_as_the_c_librarys():
    x = np.r_[np.linspace(-50, 50, 10_001), np.pi * np.arange(300) / 2, 10.0 ** np.arange(-20, 30)]
    model = lo.Model()
    variables = model.variables(x.size)
    model.constrain(np.stack([np.sin(variables), np.cos(variables)]), upper=0)
    values = model._problem().functions.values(x)[1]
    np.testing.assert_allclose(values, np.r_[np.sin(x), np.cos(x)], rtol=5e-16, atol=1e-28)


def test_exponentials_are_as_exact_as_the_c_librarys():
    x = np.r_[np.linspace(-760, 720, 10_001), 10.0 ** np.arange(-20, 30), np.nan, -np.inf, np.inf]
    model = lo.Model()
    model.constrain(np.exp(model.variables(x.size)), upper=0)
    with np.errstate(all="ignore"):
        values = model._problem().functions.values(x)[1]
        np.testing.assert_allclose(values, np.exp(x), rtol=5e-16, atol=1e-320)


@pytest.mark.parametrize("n", [40, 1000])
def test_functions_of_long_sums(n):
    def formula(x):
        level = np.log(np.exp(x).mean())
        return np.stack([level * x[0], np.sqrt((x * x).mean() + level**2), x[1] * x[2]])

    x = np.sin(np.arange(n))
    hessian = checked(formula, x).hessian(x, np.ones(3), 1.0)
    assert (hessian.pattern.shape[0] > n) == (n == 1000)


def test_a_function_of_a_very_long_sum_is_solved_without_a_dense_hessian(backend):
    n, model = 20_000, lo.Model()
    x = model.variables(n, start=np.sin(np.arange(n)))
    model.minimize(np.log(np.exp(x).sum()) + (x**2).sum() / 2)
    result = lo.solve(model, backend=backend)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, -1 / n, atol=1e-8)


def test_repeated_sharing_is_not_expanded():
    def doubled(x):
        value = x[0]
        for _ in range(200):
            value = (np.sin(value) + value * x[1]) / 2
        return value

    checked(doubled, np.array([0.7, 1.3]))


def test_an_expression_nested_very_deeply():
    model = lo.Model()
    x = model.variables(start=1.0)
    total, product = x, x
    for _ in range(20_000):
        total, product = total + x, product * x
    model.constrain(np.stack([total, product]), upper=0)
    J = model._problem().functions.derivatives(np.ones(1))[1]
    np.testing.assert_allclose(J.values, 20_001)


def test_the_branch_not_taken_may_be_undefined():
    model = lo.Model()
    x = model.variables(30)
    model.minimize(np.where(x[0] > 0, np.sqrt(np.log(x).sum()), x[0] ** 2))
    assert_derivatives(model._problem().functions, -np.ones(30))


@pytest.mark.parametrize("shares_a_term", [False, True])
def test_the_bits_do_not_depend_on_the_number_of_threads(shares_a_term):
    n, random = 40_000, np.random.default_rng(0)
    model = lo.Model()
    x = model.variables(n)
    # Many terms add to each entry, so the order of the sums matters.
    left, right = x[random.integers(50, size=n)], x[random.integers(n, size=n)]
    inner = np.sin(left * right) + np.exp(right - left) * np.cos(x) / (2 + x**2)
    model.minimize((inner**2 if shares_a_term else np.cos(left * right) * x).sum())
    model.constrain(inner * x <= 1)
    point, weights = random.normal(size=(2, n))

    def evaluated(threads):
        functions = as_problem(model).functions
        with limited_threads(threads):
            functions.derivatives(-point)  # It displaces whatever is cached.
            (objective, rows), (gradient, J) = functions.values(point), functions.derivatives(point)
            hessian = functions.hessian(point, weights, 0.5)
        return np.concatenate([[objective], rows, gradient, J.values, hessian.values]).tobytes()

    assert evaluated(1) == evaluated(2) == evaluated(5)
