"""The same solves on several ranks as in one process."""

import os
import shutil
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import largeopt as lo
from largeopt.core.options import Options
from largeopt.driver import checkpoint_files
from largeopt.linalg import vectors
from largeopt.linalg.border import Border
from largeopt.linalg.parts import independent_parts, medians
from largeopt.linalg.sparse import Pattern
from largeopt.runtime.team import current_team
from largeopt.solving import _solve_on_rank
from tests.blocks.teams import LINKED_SEED, blocks, on_ranks, parts, random_pair, solved
from tests.support import DATA, assert_optimal, stated

KINDS = ["linear", "quadratic", "nonlinear"]


@given(st.lists(st.lists(st.floats(0, 1e100), max_size=5), min_size=2, max_size=4))
def test_reductions_cover_all_ranks(pieces):
    def reductions(a):
        middle = vectors.order_statistic(a, count // 2) if (count := vectors.length(a)) else 0
        draws = vectors.random_generator(3, a.size).uniform(size=a.size)
        sums = (vectors.dot(a, draws), vectors.norm_one(a), vectors.total(a))
        extremes = (vectors.norm_max(a), vectors.largest(a), vectors.smallest(a))
        return [count, middle, *sums, *extremes, vectors.any_of(a), vectors.all_of(a)]

    found = on_ranks(len(pieces), lambda rank: reductions(np.array(pieces[rank], float)))
    assert all(each == found[0] for each in found)
    assert found[0] == pytest.approx(reductions(np.concatenate(pieces)), rel=1e-12)


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from(KINDS), st.integers(2, 4))
def test_ranks_find_what_one_model_does(seed, kind, size):
    program, model = random_pair(seed, kind)
    result, whole = solved(size, program), lo.solve(model)
    assert result.status == whole.status and result.method == whole.method
    if whole.status == "optimal":
        assert result.objective == pytest.approx(whole.objective, rel=1e-6, abs=1e-6)
        assert abs(result.iterations - lo.solve(program).iterations) <= 2


@pytest.mark.parametrize("kind", ["linear", "nonlinear"])
def test_every_backend_serves(backend, kind):
    result = solved(2, blocks(kind), backend=backend)
    assert_optimal(result, lo.solve(blocks(kind)).x, tol=1e-5)
    assert result.backend == backend


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"multipliers": "second-order", "penalty_rule": "fletcher"},
        {"multipliers": "least-squares", "penalty_rule": "powell"},
        {"inequality": "exponential"},
        {"inner": "quasi-newton"},
    ],
)
def test_the_augmented_lagrangian_with_its_variants(settings):
    program, model = random_pair(LINKED_SEED, "nonlinear")
    result = solved(2, program, method=lo.methods.AugmentedLagrangian(**settings), tol=1e-5)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(lo.solve(model).objective, rel=1e-4)


def pair(objective, start, rows=lambda x, k: (), shared=1, linking=(), **bounds):
    def build(k):
        return stated(lambda x: objective(x, k), start, lambda x: rows(x, k), **bounds)

    return lo.BlockProgram(build, 2, shared, linking)


def test_restoration_runs_on_ranks():
    def rows(x, k):
        return x[0] ** 2 - x[1] == 1, x[0] - x[2] == 0.5

    def build(k):
        if k:
            return stated(lambda x: x[0], [-4, 3, 1], lambda x: rows(x, k), lower=[-np.inf, 0, 0])
        return stated(lambda x: x[1] ** 2, [-4, 0])

    result = solved(2, lo.BlockProgram(build, 2, 1), method="interior-point")
    assert_optimal(result, [1, 0, 0, 0.5])
    assert "restoration" in {entry.phase for entry in result.history}


def test_parts_that_meet_only_on_another_rank_are_one():
    # Rank 0 joins the first two shared variables, and rank 1 the next two. The fourth is alone.
    def work(rank):
        border = Border(rows=np.arange(0), columns=np.arange(4))
        A = Pattern.of_entries((1, 5), [0, 0], [rank, rank + 1], border)[0]
        found = independent_parts(A)
        return medians(np.array([4.0**rank, 0, 0, 0, 8 * rank, 32 + 32 * rank]), found)[
            found.labels
        ]

    assert [each.tolist() for each in on_ranks(2, work)] == [
        [4, 4, 4, 4, 8, 32],
        [4, 4, 4, 4, 8, 64],
    ]


def test_an_infeasible_lp_has_a_certificate_and_names_its_rows():
    def rows(x, k):
        return x[1] <= 1, x[1] - x[0] >= 2 * k + 1

    result = solved(3, pair(lambda x, k: x[1], [0, 0], rows, linking=["row0"], lower=0))
    assert (
        result.status == "infeasible" and "'row0'" in result.message and "1.row1" in result.message
    )
    y = result.certificate
    assert y.shape == (3,) and y[0] < 0 < y[2] and 2 * y[0] + y[1] + 3 * y[2] > 0


@pytest.mark.parametrize("curvature", [0, 1])
def test_an_unbounded_problem_has_a_ray(curvature):
    def objective(x, k):
        return curvature * (x[0] - x[1]) ** 2 - x[1]

    result = solved(2, pair(objective, [0, 0], lambda x, k: [x[1] == x[0] + k]))
    assert result.status == "unbounded"
    np.testing.assert_allclose(result.certificate, 1)


@pytest.mark.parametrize(
    ("program", "status", "text"),
    [
        (
            pair(lambda x, k: 0 * x[0], [0, 0], lambda x, k: [(-1) ** k * x[0] + x[1] ** 2 == -2]),
            "infeasible",
            "1.row0",
        ),
        (
            pair(lambda x, k: np.exp(x[0]) - k * x[1] + (1 - k) * x[1] ** 2, [0, 0]),
            "unbounded",
            "1.x[1]",
        ),
        (
            pair(lambda x, k: x[1], [0, 0], lambda x, k: [np.log(-k - x[1] ** 2 + 0.5) >= 0]),
            "evaluation_error",
            "1.row0",
        ),
        (
            lo.BlockProgram(lambda k: stated(sum, [0, 0], lower=2 * k, upper=2 * k + 1), 2, 1),
            "infeasible",
            "'x[0]'",
        ),
    ],
)
def test_all_ranks_agree_on_a_failure(program, status, text):
    first, second = parts(2, program)
    assert (first.status, first.message, first.advice) == (status, second.message, second.advice)
    assert text in first.message


def test_a_saddle_between_symmetric_blocks_is_left():
    program = pair(
        lambda x, k: -(x[0] ** 2), [0.0], lambda x, k: [x[0] == 0], 0, ["row0"], lower=-1, upper=1
    )
    assert solved(2, program).objective == pytest.approx(-2)


def test_an_undefined_start_is_moved():
    program = pair(lambda x, k: x @ x, [0, 0], lambda x, k: [np.log(x[k]) >= 0])
    assert_optimal(solved(2, program), [1, 0, 1], tol=1e-5)


def test_parts_hold_their_own_blocks_and_are_saved_apart(tmp_path):
    found, whole = parts(4, blocks("linear")), lo.solve(blocks("linear"))
    assert [list(part.blocks) for part in found] == [[0], [1, 2], [3], [4, 5]]
    assert whole.blocks is None and found[2].x.size == 7
    assert found[2].value("stock[0]") == pytest.approx(whole.value("stock[0]"))
    assert found[2].dual("3.stocked[1]") == pytest.approx(whole.dual("3.stocked[1]"), abs=1e-9)
    for rank, part in enumerate(found):
        part.save(tmp_path / f"{rank}.npz")
    joined = lo.Result.join(map(lo.Result.load, sorted(tmp_path.iterdir(), reverse=True)))
    np.testing.assert_allclose(joined.x, whole.x, atol=1e-6)
    assert list(joined.variable_names) == list(whole.variable_names)
    assert list(joined.row_names) == list(whole.row_names) and joined.blocks is None

    other = parts(4, blocks("nonlinear"))
    for wrong, cause in [
        (found[1:], "rank 0 is missing"),
        ([*found, found[1]], "twice"),
        ([other[0], *found[1:]], "different solves"),
        ([whole], "takes the parts"),
        ([], "takes the parts"),
    ]:
        with pytest.raises(lo.LargeoptError, match=cause):
            lo.Result.join(wrong)


@pytest.mark.parametrize("kind", ["linear", "nonlinear"])
def test_a_warm_start_is_a_part_or_the_whole(kind):
    program = random_pair(LINKED_SEED, kind)[0]
    earlier = parts(2, program)

    def again(size, start):
        def work(rank):
            return _solve_on_rank(program, Options(warm_start=start(rank)))

        return on_ranks(size, work)[0]

    for result in (again(2, earlier.__getitem__), again(3, lambda _: lo.Result.join(earlier))):
        assert result.status == "optimal" and result.iterations < earlier[0].iterations
    with pytest.raises(lo.LargeoptError, match="another rank"):
        again(2, lambda _: earlier[0])


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("linear", "auto"),
        ("nonlinear", "auto"),
        ("nonlinear", "augmented-lagrangian"),
        ("nonlinear", lo.methods.AugmentedLagrangian(inequality="exponential")),
    ],
)
@pytest.mark.parametrize(("before", "after"), [(2, 3), (3, 0), (0, 2)])
def test_a_checkpoint_resumes_on_another_number_of_ranks(tmp_path, kind, method, before, after):
    program = random_pair(LINKED_SEED, kind)[0]

    def solve(size, **options):
        options |= {"method": method, "checkpoint": tmp_path / "saved", "checkpoint_interval": 0}
        return solved(size, program, **options) if size else lo.solve(program, **options)

    first = solve(before, max_iter=4)
    assert len(list(tmp_path.iterdir())) == 1 + before
    second = solve(after)
    assert len(list(tmp_path.iterdir())) == 1 + after
    # The method goes on from its own state, so its first errors are the last ones.
    assert second.status == "optimal"
    assert second.history[0].objective == pytest.approx(first.history[-1].objective)
    assert second.history[0].complementarity == pytest.approx(first.history[-1].complementarity)


@pytest.mark.parametrize("sample", ["checkpoint-1-blocks.npz", "checkpoint-2/saved"])
@pytest.mark.parametrize("size", [1, 3])
def test_a_stored_checkpoint_of_blocks_resumes_with_its_state(tmp_path, sample, size):
    for path in (DATA / sample).parent.glob(f"{(DATA / sample).name}*"):
        shutil.copy(path, tmp_path)
    with np.load(DATA / sample) as stored:
        mu = stored["state_barrier"][0]
    path = tmp_path / (DATA / sample).name
    solved(size, blocks("nonlinear"), checkpoint=path, max_iter=0)
    with np.load(path) as again:
        assert again["state_barrier"][0] == mu
    assert_optimal(
        solved(size, blocks("nonlinear"), checkpoint=path),
        lo.solve(blocks("nonlinear")).x,
        tol=1e-5,
    )


def test_stored_parts_of_a_result_join():
    found = [lo.Result.load(path) for path in sorted(DATA.glob("result-1-part-*.npz"))]
    assert [part.blocks for part in found] == [range(3), range(3, 6)]
    assert_optimal(lo.Result.join(found), lo.solve(blocks("linear")).x, tol=1e-5)


def test_a_set_that_is_not_whole_or_not_of_this_problem_is_refused(tmp_path):
    options = {"checkpoint": tmp_path / "saved", "max_iter": 2}
    solved(2, blocks("linear"), **options)
    with pytest.raises(lo.LargeoptError, match="another problem"):
        solved(2, blocks("nonlinear"), **options)
    next(tmp_path.glob("saved.*.1")).unlink()
    with pytest.raises(lo.LargeoptError, match="is missing"):
        solved(3, blocks("linear"), **options)


def test_a_rank_that_cannot_write_leaves_the_earlier_set(tmp_path, monkeypatch):
    options = {"checkpoint": tmp_path / "saved"}
    first = solved(2, blocks("linear"), max_iter=2, **options)
    write = checkpoint_files.write_whole

    def fails_on_rank_1(path, content):
        write(tmp_path / "no" / "room" if path.suffix == ".1" else path, content)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="no checkpoint"):
        patch.setattr(checkpoint_files, "write_whole", fails_on_rank_1)
        assert solved(2, blocks("linear"), **options).status == "optimal"
    resumed = solved(2, blocks("linear"), **options)
    assert resumed.history[0].objective == pytest.approx(first.history[-1].objective)
    assert len(list(tmp_path.iterdir())) == 3


def test_one_rank_stops_all():
    def work(rank, **options):
        return _solve_on_rank(blocks("nonlinear"), Options(**options if rank else {}))

    by_callback = on_ranks(2, lambda rank: work(rank, callback=lambda e: e.iteration == 2))
    assert {(each.status, each.iterations) for each in by_callback} == {("interrupted", 2)}
    assert {each.status for each in on_ranks(2, lambda r: work(r, time_limit=0))} == {"time_limit"}


def test_ctrl_c_stops_all_ranks_together():
    def press(entry):
        if entry.iteration == 1:
            os.kill(os.getpid(), signal.SIGINT)

    found = parts(2, blocks("nonlinear"), callback=press)
    assert {each.message for each in found} == {"stopped by SIGINT"}


class Unsendable(ArithmeticError):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def test_an_exception_that_cannot_be_sent_keeps_its_message():
    def build(number):
        if number:
            raise Unsendable("no", "data")
        return stated(sum, [0, 0])

    with pytest.raises(ArithmeticError, match="no data") as raised:
        solved(2, lo.BlockProgram(build, 2, 1))
    assert raised.value.__notes__ == ["It was raised on rank 1."]


def test_an_exception_between_two_operations_ends_the_others():
    with pytest.raises(ZeroDivisionError):
        on_ranks(3, lambda rank: current_team().sum(1 / (rank - 2)))


def test_ranks_that_part_ways_raise_and_do_not_mix_up_their_numbers():
    def work(rank):
        if rank:
            return current_team().sum(1.0)
        return current_team().sum(2.0)

    with pytest.raises(RuntimeError, match="different paths"):
        on_ranks(2, work)
    with pytest.raises(lo.LargeoptError, match="tol must be the same on all ranks"):
        on_ranks(2, lambda rank: _solve_on_rank(blocks("linear"), Options(tol=0.1 ** (rank + 3))))
