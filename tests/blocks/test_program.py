import threading
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import largeopt as lo
from bench.local_cluster import local_cluster
from largeopt.backends.base import Structure
from largeopt.backends.registry import BUILT_IN
from largeopt.kkt.schur import BlockDetectingBackend
from tests.blocks.teams import COUNT, LINKED_SEED, blocks, random_pair, two_stage
from tests.support import HS71_X, assert_optimal, hs71


def assert_same(result, kind):
    whole = lo.solve(two_stage(kind, range(COUNT)), tol=1e-10)
    assert_optimal(result, whole.x, tol=1e-5)
    np.testing.assert_allclose(1e4 * result.y, 1e4 * whole.y, atol=1e-4)
    np.testing.assert_allclose(result.z, whole.z, atol=1e-4)


@given(st.integers(0, 10_000), st.sampled_from(["qdldl", "superlu"]))
def test_inertia_and_solution_are_those_of_the_whole_matrix(seed, inner):
    random = np.random.default_rng(seed)
    matrix = sp.block_diag([random.normal(size=(6, 6)) for _ in range(5)] + [np.eye(2)]).toarray()
    matrix[:, -2:] = random.normal(size=(32, 2))
    order = random.permutation(32)
    matrix = (matrix + matrix.T + np.diag(random.choice([-20, 20], 32)))[order][:, order]
    upper = sp.csr_array(np.triu(matrix))
    factors = BlockDetectingBackend(BUILT_IN[inner]).analyze(Structure(upper.indptr, upper.indices))
    assert factors.description == (inner, "Schur complement of 5 blocks on a border of 2")
    assert factors.factorize(upper.data) == (np.linalg.eigvalsh(matrix) < 0).sum()
    rhs = random.normal(size=32)
    np.testing.assert_allclose(matrix @ factors.solve(rhs), rhs, atol=1e-10)


@pytest.mark.parametrize("kind", ["linear", "nonlinear"])
def test_detected_blocks(backend, kind, capsys):
    result = lo.solve(
        two_stage(kind, range(COUNT)), "interior-point", backend, blocks=True, verbose=True
    )
    assert_same(result, kind)
    assert result.backend == backend and "of 1 blocks" not in capsys.readouterr().out


def test_periods_and_a_tying_row_are_detected(capsys):
    model = lo.Model()
    x = model.variables(400, lower=0)
    model.minimize((np.diff(x) ** 2).sum() + (np.sin(np.arange(400)) * x).sum())
    model.constrain(x.sum() == 50)
    assert lo.solve(model, blocks=True, verbose=True).objective == pytest.approx(
        lo.solve(model).objective
    )
    assert "Schur complement of 4 blocks" in capsys.readouterr().out


def test_a_problem_without_blocks_is_one_block():
    assert_optimal(lo.solve(hs71(), blocks=True), HS71_X)


@pytest.mark.parametrize("kind", ["linear", "nonlinear"])
@pytest.mark.parametrize("method", ["auto", "augmented-lagrangian"])
def test_declared_blocks(backend, kind, method):
    result = lo.solve(blocks(kind), method, backend)
    assert_same(result, kind)
    assert (
        result.backend == backend and result.value("1.fee") == 2 and result.value("stock[2]") == 1
    )


def test_blocks_that_contradict_each_other():
    def build(number):
        model = lo.Model()
        x = model.variables(2)
        model.constrain(x[0] + (-1) ** number * x[1] ** 2 == -2 * (-1) ** number, name="pull")
        return model

    result = lo.solve(lo.BlockProgram(build, 2, 1))
    assert result.status == "infeasible" and "1.pull" in result.message


@pytest.mark.parametrize("kind", ["linear", "quadratic", "nonlinear"])
def test_linking_rows_are_added_up(backend, kind):
    program, model = random_pair(LINKED_SEED, kind)
    assert program.linking and program.shared and program.count > 2
    result, whole = lo.solve(program, backend=backend), lo.solve(model)
    assert_optimal(result, whole.x, tol=1e-5)
    assert result.method == whole.method
    assert result.dual("tie[1]") == pytest.approx(whole.dual("tie[1]"), abs=1e-5)


def test_an_lp_of_blocks_has_no_crossover():
    result = lo.solve(blocks("linear"), crossover=True)
    assert result.status == "optimal" and result.basis is None and "crossover" in result.message


@pytest.mark.parametrize("linking", ["cap", [1], 3])
def test_linking_is_a_list_of_names(linking):
    with pytest.raises(lo.LargeoptError, match="list of names"):
        lo.BlockProgram(opposed, 2, 0, linking)


def opposed(number):
    model = lo.Model()
    x = model.variables()
    model.constrain(x <= 1 if number else x >= 0, name="cap")
    return model


@pytest.mark.parametrize(
    ("program", "options", "cause"),
    [
        (lo.BlockProgram(lambda k: hs71(), 2, 4), {}, "block 0 has no variables beyond"),
        (lo.BlockProgram(lambda k: two_stage(["linear", ""][k], k), 2, 1), {}, "maximized"),
        (lo.BlockProgram(lambda k: lo.NonlinearProgram(sum, [0, 0]), 2, 1), {}, "no Hessian"),
        (blocks("linear"), {"method": "sqp"}, "interior-point"),
        (blocks("nonlinear"), {"method": "predictor-corrector"}, "nonlinear"),
        (blocks("linear"), {"method": lo.methods.InteriorPoint(hessian="limited-memory")}, "own"),
        (lo.BlockProgram(lambda k: hs71(), 2, 1, ["cap"]), {}, "no block has such a constraint"),
        (lo.BlockProgram(opposed, 2, 0, ["cap"]), {}, "'cap' has no bound"),
        (blocks("linear"), {"comm": "world"}, "comm"),
        (hs71(), {"client": object()}, "BlockProgram"),
    ],
)
def test_what_is_refused(program, options, cause):
    with pytest.raises(lo.LargeoptError, match=cause):
        lo.solve(program, **options)


def test_on_a_cluster_that_loses_a_worker(tmp_path):
    pytest.importorskip("distributed")
    with local_cluster(tmp_path, 2) as (client, workers):
        seen = []
        whole = lo.solve(blocks("nonlinear"), client=client, callback=lambda e: seen.append(e.x))
        np.testing.assert_allclose(seen[-1], whole.x)
        assert_same(whole, "nonlinear")
        with pytest.raises(ZeroDivisionError):
            lo.solve(lo.BlockProgram(lambda k: 1 / 0, 2, 1), client=client)

        with pytest.raises(TypeError, match="serialize"):
            lo.solve(lo.BlockProgram(partial(print, threading.Lock()), 2, 1), client=client)

        options = {"client": client, "checkpoint": tmp_path / "saved"}
        first = lo.solve(
            blocks("nonlinear"),
            **options,
            callback=lambda e: e.iteration == 4 and workers[1].kill(),
        )
        assert first.status == "interrupted" and "loss of the worker" in first.message
        assert first.x.shape == whole.x.shape and first.value("5.fee") == 2
        second = lo.solve(blocks("nonlinear"), **options)
        assert_same(second, "nonlinear")
        assert first.iterations + second.iterations <= whole.iterations + 1
