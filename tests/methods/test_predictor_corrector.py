import numpy as np
import pytest

import largeopt as lo
from bench.planted import planted
from tests.support import assert_kkt, hs71


@pytest.mark.parametrize("method", ["predictor-corrector", "interior-point"])
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_planted_optima(backend, method, quadratic, seed):
    problem, objective = planted(seed, 30, 45, quadratic)
    result = lo.solve(problem, method, backend)
    assert_kkt(problem, result, 1e-5)
    assert result.objective == pytest.approx(objective, abs=1e-5)
    assert (result.method, result.backend) == (method, backend)


@pytest.mark.parametrize("method", ["predictor-corrector", "interior-point"])
@pytest.mark.parametrize("sense", [1, -1])
def test_duals_are_shadow_prices_in_both_senses(method, sense):
    def solved(cap=4.0, fixed=1.0):
        c, bounds = sense * np.array([3, 2, 5]), {"lower": [0, 0, fixed], "upper": [2, 9, fixed]}
        return lo.solve(
            lo.LinearProgram(c, [[1, 1, 1]], row_upper=cap, maximize=sense > 0, **bounds), method
        )

    result = solved()
    assert result.objective == pytest.approx(sense * 13)
    assert result.y[0] == pytest.approx(
        (solved(cap=4.1).objective - result.objective) / 0.1, abs=1e-5
    )
    assert result.z[2] == pytest.approx(
        (solved(fixed=1.1).objective - result.objective) / 0.1, abs=1e-5
    )
    np.testing.assert_allclose(result.z, sense * np.array([1, 0, 3]), atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_units_do_not_matter(seed):
    problem, objective = planted(seed, 25, 40, quadratic=seed % 2)
    random = np.random.default_rng(seed)
    r, s = 10.0 ** random.integers(-4, 5, 25), 10.0 ** random.integers(-4, 5, 40)
    scaled = lo.QuadraticProgram(
        *(
            problem.Q.toarray() * np.outer(s, s),
            problem.c * s,
            problem.A.toarray() * np.outer(r, s),
        ),
        **{"row_lower": problem.row_lower * r, "row_upper": problem.row_upper * r},
        **{"lower": problem.lower / s, "upper": problem.upper / s, "offset": problem.offset},
    )
    result = lo.solve(scaled)
    assert result.status == "optimal" and result.objective == pytest.approx(objective, abs=1e-5)


def test_correctors_save_iterations():
    def iterations(count):
        method = lo.methods.PredictorCorrector(correctors=count)
        return sum(
            lo.solve(planted(seed, 150, 250, density=0.05)[0], method).iterations
            for seed in range(5)
        )

    assert iterations(4) < iterations(0)


@pytest.mark.parametrize(
    ("problem", "objective"),
    [
        (lo.LinearProgram([]), 0),
        (lo.LinearProgram([], np.zeros((2, 0)), row_upper=1, offset=3), 3),
        (lo.LinearProgram([1, -1], upper=2), -2),
        (lo.QuadraticProgram([[2, 1], [1, 2]], [-3, -3], lower=None), -3),
        (
            lo.QuadraticProgram(
                np.eye(2), [0, 0], [[1, 1], [2, 2]], row_lower=[2, 4], row_upper=[2, 4], lower=None
            ),
            1,
        ),
    ],
)
@pytest.mark.parametrize(
    "method", ["auto", lo.methods.PredictorCorrector(presolve=False), "interior-point"]
)
def test_problems_that_lack_something(problem, objective, method):
    result = lo.solve(problem, method)
    assert result.status == "optimal" and result.objective == pytest.approx(objective, abs=1e-7)


@pytest.mark.parametrize("maximize", [False, True])
def test_a_q_that_is_not_convex(maximize):
    Q = np.array([[1.0, 2.0], [2.0, 1.0]]) * (-1 if maximize else 1)
    problem = lo.QuadraticProgram(Q, [0.1, 0], lower=-1, upper=1, maximize=maximize)
    result = lo.solve(problem)
    assert (result.status, result.method) == ("optimal", "interior-point")
    assert result.x[0] * result.x[1] == pytest.approx(-1)
    with pytest.raises(lo.LargeoptError, match=r"Q is not .*interior-point"):
        lo.solve(problem, "predictor-corrector")


def test_a_nonlinear_problem_is_refused_with_advice():
    with pytest.raises(lo.LargeoptError, match=r"nonlinear.*interior-point"):
        lo.solve(hs71(), "predictor-corrector")
