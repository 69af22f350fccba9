"""Results and checkpoints on disk."""

import errno
import json
import os
import shutil
import signal
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import largeopt as lo
from bench.planted import planted
from largeopt.cli.demo import heating_problem
from largeopt.driver.stored_methods import STORED_NAMES, StoredNames, stored_description
from largeopt.methods import AugmentedLagrangian, InteriorPoint, PredictorCorrector
from largeopt.methods.base import Method, algorithm_of
from largeopt.solving import METHODS
from tests.support import DATA, HS71_OBJECTIVE, HS71_X, assert_optimal, hs71


@pytest.mark.parametrize(
    "problem", [hs71(), lo.LinearProgram([1], [[1]], row_upper=-1), lo.LinearProgram([1], upper=-1)]
)
def test_a_result_comes_back_whole(tmp_path, problem):
    result = lo.solve(problem)
    result.save(tmp_path / "a")
    loaded = lo.Result.load(tmp_path / "a")
    for name, value in vars(result).items():
        value = tuple(value) if name.endswith("names") else value
        np.testing.assert_equal(getattr(loaded, name), value, err_msg=name)
    with np.load(tmp_path / "a") as archive:
        np.testing.assert_array_equal(archive["x"], result.x)
        assert json.loads(archive["about.json"])["status"] == result.status


def test_the_samples_of_version_1_open(tmp_path):
    result = lo.Result.load(DATA / "result-1.npz")
    assert result.objective == pytest.approx(HS71_OBJECTIVE) and result.dual("product") > 0
    assert len(result.history) == result.iterations + 1 and np.isnan(result.violation)
    resumed = lo.solve(hs71(), checkpoint=shutil.copy(DATA / "checkpoint-1.npz", tmp_path))
    assert_optimal(resumed, HS71_X)
    assert resumed.iterations < lo.solve(hs71()).iterations


def transport():
    """Three plants supply four markets."""
    return lo.LinearProgram(
        [8, 6, 10, 9, 9, 12, 13, 7, 14, 9, 16, 5],
        np.vstack([np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))]),
        row_lower=[0, 0, 0, 45, 20, 30, 25],
        row_upper=[35, 50, 40, 60, 60, 60, 60],
        upper=28,
    )


def on_an_ellipsoid():
    model = lo.Model()
    x = model.variables(3, lower=0.1, upper=4, start=[2.0, 1.0, 3.0])
    model.minimize((x[0] - 3) ** 4 + (x[1] - x[2]) ** 2 + x[0] * x[2])
    model.constrain(x[0] ** 2 + 2 * x[1] ** 2 + x[2] ** 2 == 6)
    model.constrain(x[0] * x[1] * x[2] >= 1)
    return model


# Each sample was written by a release, with `max_iter` at the last number. Never write them anew.
RELEASED_CHECKPOINTS = pytest.mark.parametrize(
    ("sample", "problem", "method", "saved_at"),
    [
        ("checkpoint-1.npz", hs71, "interior-point", 4),
        ("checkpoint-1-predictor-corrector.npz", transport, "predictor-corrector", 2),
        ("checkpoint-1-augmented-lagrangian.npz", on_an_ellipsoid, "augmented-lagrangian", 6),
    ],
)


def rewritten(folder, sample, problem, method):
    """The arrays of a sample, and those of the checkpoint that resuming it for no step writes."""
    path = shutil.copy(DATA / sample, folder)
    lo.solve(problem(), method, checkpoint=path, max_iter=0)
    with np.load(DATA / sample) as released, np.load(path) as new:
        return dict(released), dict(new)


def keeps_state(released, new):
    """A state may have gained entries at its end, as `state_kkt` has."""
    return all(
        key in new and np.allclose(new[key][: len(array)], array, rtol=1e-9, atol=1e-9)
        for key, array in released.items()
        if key.startswith("state_")
    )


@RELEASED_CHECKPOINTS
def test_a_released_checkpoint_resumes_with_its_whole_state(
    tmp_path, sample, problem, method, saved_at
):
    assert keeps_state(*rewritten(tmp_path, sample, problem, method))
    cold = lo.solve(problem(), method)
    resumed = lo.solve(problem(), method, checkpoint=shutil.copy(DATA / sample, tmp_path))
    assert resumed.status == "optimal" and 3 <= resumed.iterations < cold.iterations
    assert resumed.objective == pytest.approx(cold.objective)


@RELEASED_CHECKPOINTS
def test_under_another_stored_name_the_start_is_only_warm(
    tmp_path, monkeypatch, sample, problem, method, saved_at
):
    names = STORED_NAMES[METHODS[method]]
    monkeypatch.setitem(STORED_NAMES, METHODS[method], names._replace(method="Renamed"))
    assert not keeps_state(*rewritten(tmp_path, sample, problem, method))
    warm = lo.solve(problem(), method, checkpoint=shutil.copy(DATA / sample, tmp_path))
    assert warm.status == "optimal"


@RELEASED_CHECKPOINTS
def test_a_checkpoint_is_written_as_it_was_released(tmp_path, sample, problem, method, saved_at):
    lo.solve(problem(), method, checkpoint=tmp_path / "new", max_iter=saved_at)
    with np.load(tmp_path / "new") as new, np.load(DATA / sample) as released:
        assert new["about.json"] == released["about.json"]
        for key in set(released) - {"about.json", "state_filter", "state_barrier", "state_kkt"}:
            assert (new[key].shape, new[key].dtype) == (released[key].shape, released[key].dtype)


def test_every_method_that_resumes_has_stored_names():
    resuming = {kind for kind in METHODS.values() if algorithm_of(kind()).resumes}
    assert set(STORED_NAMES) == resuming


def test_the_stored_description_tells_settings_apart():
    assert (
        stored_description(InteriorPoint(barrier="monotone", memory=3))
        == "InteriorPoint(barrier='monotone', barrier_start=0.1, hessian='auto', memory=3)"
    )


def test_renamed_and_added_settings_keep_the_stored_description(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Later(Method):
        crossover: bool = False
        max_correctors: int | None = None
        presolve: bool = True

    settings = {"presolve": "presolve", "correctors": "max_correctors"}
    monkeypatch.setitem(STORED_NAMES, Later, StoredNames("PredictorCorrector", settings))
    released = stored_description(PredictorCorrector(correctors=2))
    assert stored_description(Later(max_correctors=2)) == released
    assert stored_description(Later(max_correctors=2, crossover=True)) != released


@given(st.sampled_from(["result", "checkpoint"]), st.data())
def test_damage_is_refused_or_harmless(tmp_path, kind, data):
    content = bytearray((DATA / f"{kind}-1.npz").read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    content[place:] = data.draw(
        st.sampled_from([b"", bytes([content[place] ^ 85]) + content[place + 1 :]])
    )
    (path := tmp_path / "a").write_bytes(content)
    try:
        result = lo.Result.load(path) if kind == "result" else lo.solve(hs71(), checkpoint=path)
    except lo.LargeoptError as error:
        assert str(path) in str(error) and path.read_bytes() == content
    else:
        assert_optimal(result, HS71_X)


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (heating_problem(200), "interior-point"),
        (heating_problem(200), "augmented-lagrangian"),
        (planted(1, 40, 60)[0], "predictor-corrector"),
        (planted(2, 40, 60, quadratic=True)[0], "predictor-corrector"),
    ],
)
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_stops_the_solve_and_the_same_call_goes_on(tmp_path, problem, method, number):
    whole, handler = lo.solve(problem, method), signal.getsignal(number)
    options = {"method": method, "checkpoint": tmp_path / "saved"}

    def send(entry):
        if entry.iteration == whole.iterations // 2:
            os.kill(os.getpid(), number)

    first = lo.solve(problem, **options, callback=send)
    assert first.status == "interrupted" and number.name in first.message
    assert signal.getsignal(number) == handler
    second = lo.solve(problem, **options)
    assert second.status == "optimal" and second.objective == pytest.approx(whole.objective)
    assert first.iterations + second.iterations <= whole.iterations + 1
    assert lo.solve(problem, **options).iterations == 0
    assert lo.solve(problem, **options, resume=False).iterations == whole.iterations


@pytest.mark.parametrize("first", ["auto", "sqp", AugmentedLagrangian(inner="quasi-newton")])
@pytest.mark.parametrize("second", [None, "barrier"])
def test_any_method_goes_on_from_any_checkpoint(tmp_path, first, second):
    assert (
        lo.solve(hs71(), first, checkpoint=tmp_path / "a", max_iter=3).status == "iteration_limit"
    )
    assert_optimal(lo.solve(hs71(), second or first, checkpoint=tmp_path / "a"), HS71_X, tol=1e-5)


def test_a_solve_that_dies_leaves_its_last_interval(tmp_path):
    with pytest.raises(ZeroDivisionError):
        lo.solve(
            hs71(),
            checkpoint=tmp_path / "a",
            checkpoint_interval=0,
            callback=lambda e: 0 / (e.iteration - 4),
        )
    assert lo.solve(hs71(), checkpoint=tmp_path / "a").iterations == lo.solve(hs71()).iterations - 4


@pytest.mark.parametrize(
    "change", [{"c": [1, 3]}, {"A": [1, 2]}, {"row_lower": 2}, {"maximize": 1}]
)
@pytest.mark.parametrize("resume", [False, True])
def test_another_problems_checkpoint_is_refused_and_kept(tmp_path, change, resume):
    data, path = {"c": [1, 2], "A": [1, 1], "row_lower": 1}, tmp_path / "a"
    lo.solve(lo.LinearProgram(**data), checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(lo.LargeoptError, match="another problem"):
        lo.solve(lo.LinearProgram(**data | change), checkpoint=path, resume=resume)
    assert path.read_bytes() == before


def test_a_full_disk_keeps_the_earlier_file_and_the_solve(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    lo.solve(hs71(), max_iter=1).save(tmp_path / "result")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="No space"):
        result = lo.solve(hs71(), checkpoint=tmp_path / "checkpoint")
    with pytest.raises(lo.LargeoptError, match="No space"):
        result.save(tmp_path / "result")
    assert (
        os.listdir(tmp_path) == ["result"] and lo.Result.load(tmp_path / "result").iterations == 1
    )
