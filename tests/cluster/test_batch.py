import csv
import dataclasses
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

import largeopt as lo
from bench.local_cluster import local_cluster
from bench.nl_writer import as_nl
from bench.planted import planted
from largeopt.cli import main
from largeopt.cli.demo import heating_problem
from largeopt.cluster import dask_cluster, isolation
from largeopt.cluster.jobs import Job
from largeopt.cluster.shards import parse_shard
from largeopt.cluster.tuning import ClusterTuning
from tests.support import DATA, HS71_OBJECTIVE, hs71, stated


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Six LPs by their objectives, in two folders that use the same names."""
    monkeypatch.chdir(tmp_path)
    objectives = {}
    for seed in range(6):
        name = f"{'ab'[seed % 2]}/{seed // 2}.mps"
        problem, objectives[name] = planted(seed)
        os.makedirs(name[0], exist_ok=True)
        lo.write(problem, name)
    return objectives


@pytest.fixture
def slow(files):
    with open("slow.nl", "w") as file:
        file.write(as_nl(heating_problem(20_000)))
    return "slow.nl"


def batch(*words, **environment):
    return CliRunner().invoke(main, ["batch", "--out", "out", *words], env=environment)


def started(*words):
    command = [sys.executable, "-m", "largeopt", "batch", "--out", "out", *words]
    return psutil.Popen(command, stdout=subprocess.PIPE, text=True)


def summary():
    with open("out/summary.csv", newline="") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def assert_solved(files):
    rows = summary()
    for name, objective in files.items():
        assert float(rows[name]["objective"]) == pytest.approx(objective, abs=1e-5)
        assert lo.Result.load(f"out/{rows[name]['result']}").objective == float(
            rows[name]["objective"]
        )


def test_only_what_changed_runs_again(files):
    assert batch(*files, "--workers", "2").exit_code == 0
    assert_solved(files)
    assert "6 optimal (6 finished before)" in batch(*files).output
    shutil.copy("a/0.mps", "b/1.mps")
    os.remove(f"out/{summary()['a/2.mps']['result']}")
    assert "(4 finished before)" in batch(*files).output
    assert_solved(files | {"b/1.mps": files["a/0.mps"]})
    assert "(0 finished before)" in batch(*files, "--tol", "1e-9").output


def test_what_is_damaged_runs_again(files):
    batch(*files)
    rows = summary()
    Path("out", rows["a/0.mps"]["result"]).write_bytes(b"")
    record = Path("out/records", Path(rows["a/1.mps"]["result"]).stem + ".json")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"result": 5}))
    assert "6 optimal (4 finished before)" in batch(*files).output
    assert_solved(files)


def test_bad_files_cost_only_themselves(files):
    with open("=cmd.mps", "w") as file:
        file.write("ROWS\n X what\n")
    assert batch("=cmd.mps", "missing.lp", "a", *files).exit_code == 1
    assert_solved(files)
    rows = summary()
    assert {rows[name]["status"] for name in ("'=cmd.mps", "missing.lp", "a")} == {"bad_input"}
    assert "line" in rows["'=cmd.mps"]["message"]


def test_bad_options_stop_it_before_it_starts(files):
    for flag, value in {"--method": "simplx", "--shard": "3/2", "--memory-limit": "much"}.items():
        outcome = batch(*files, flag, value)
        assert outcome.exit_code == 2 and value in outcome.output and not os.path.exists("out")


def test_limits(slow, monkeypatch):
    assert batch(slow, "--memory-limit", "50M").exit_code == 1
    assert summary()[slow]["status"] == "memory_limit"
    monkeypatch.setattr(
        isolation, "TUNING", dataclasses.replace(isolation.TUNING, grace_seconds=-1.0)
    )
    batch(slow, "--time-limit", "0.5")
    assert summary()[slow]["status"] == "time_limit" and "killed" in summary()[slow]["message"]


def test_a_crash_is_a_row_and_is_tried_again(files):
    process = started(*files)
    while not (children := [c for c in process.children() if "serve" in " ".join(c.cmdline())]):
        assert process.poll() is None
        time.sleep(0.01)
    children[0].send_signal(signal.SIGSEGV)
    assert (
        "5 optimal, 1 crash" in process.communicate()[0]
        and "signal 11" in summary()["a/0.mps"]["message"]
    )
    assert "6 optimal (5 finished before)" in batch(*files).output


def test_a_killed_batch_leaves_no_process_and_goes_on(files, slow):
    with started(slow, *files) as process:
        process.stdout.readline()
        children = process.children()
        process.kill()
    deadline = time.monotonic() + 10
    while any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children):
        assert time.monotonic() < deadline
    outcome = batch(slow, *files)
    assert children and "7 optimal" in outcome.output and "(0 finished" not in outcome.output
    assert_solved(files)


def test_shards_share_a_folder(files):
    for process in [started(*files, "--shard", f"{index}/3") for index in (1, 2, 3)]:
        assert "2 optimal (0 finished before)" in process.communicate()[0]
    assert_solved(files)


@pytest.mark.parametrize(
    ("tasks", "step"), [(range(4), 1), (range(1, 4), 1), (range(10, 31, 10), 10)]
)
def test_slurms_tasks_cover_all_shards(monkeypatch, tmp_path, tasks, step):
    for name, value in {
        "MIN": tasks[0],
        "MAX": tasks[-1],
        "COUNT": len(tasks),
        "STEP": step,
    }.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    for index, task in enumerate(tasks):
        monkeypatch.setenv("SLURM_ARRAY_TASK_ID", str(task))
        assert parse_shard(None, tmp_path) == (index, len(tasks))
    monkeypatch.delenv("SLURM_ARRAY_TASK_COUNT")
    monkeypatch.delenv("SLURM_ARRAY_TASK_MAX")
    with pytest.raises(lo.LargeoptError, match="--shard"):
        parse_shard(None, tmp_path)


def test_a_folder_of_version_1_counts_as_finished(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(DATA / "batch-1", tmp_path / "moved"))
    assert "1 optimal (1 finished before)" in batch("a.lp").output
    assert_solved({"a.lp": 2.0})
    (record,) = (tmp_path / "moved/out/records").iterdir()
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format_version": 99}))
    assert "newer largeopt" in batch("a.lp").output


def test_dask_finishes_although_a_worker_is_killed(files, slow, tmp_path):
    pytest.importorskip("distributed")
    with local_cluster(tmp_path, 2) as (client, workers):
        callbacks = lo.NonlinearProgram(lambda x: (x[0] - 1) ** 2 + 7, [0.0])
        problems = [hs71(), "a/0.mps", lo.read(slow), callbacks, stated(sum, [0.0]), "missing.mps"]
        results = lo.solve_many(problems, client=client)
        assert [r.objective for r in results[:2]] == pytest.approx(
            [HS71_OBJECTIVE, files["a/0.mps"]]
        )
        assert [r.status for r in results[2:5]] == ["optimal", "optimal", "unbounded"]
        assert isinstance(results[5], lo.LargeoptError)

        process = started(slow, *files, "--scheduler", client.scheduler.address)
        while not psutil.Process(workers[0].pid).children():
            time.sleep(0.01)
        workers[0].kill()
        assert "7 optimal" in process.communicate(timeout=120)[0]
    assert_solved(files)


def test_solve_many_without_a_cluster(files):
    results = lo.solve_many([*files, 3], tol=1e-9)
    assert [result.objective for result in results[:-1]] == pytest.approx(list(files.values()))
    assert isinstance(results[-1], lo.LargeoptError)


def test_the_tasks_of_an_array_with_gaps_share_all_files(files):
    array = {"MIN": "0", "MAX": "9", "COUNT": "3", "STEP": "1"}
    for task, solved in ((4, 2), (4, 2), (9, 4), (0, 6)):  # The first task is requeued.
        batch(*files, **{f"SLURM_ARRAY_TASK_{k}": v for k, v in {**array, "ID": str(task)}.items()})
        assert len(summary()) == solved
    assert_solved(files)


def test_files_on_another_drive(files, monkeypatch):
    def across_drives(path, start):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    monkeypatch.setattr(os.path, "relpath", across_drives)
    batch(*files)
    assert "6 optimal (6 finished before)" in batch(*files).output


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a shell and /proc")
def test_behind_a_launcher_the_real_python_is_watched(files, tmp_path, monkeypatch):
    launcher = tmp_path / "launcher"
    launcher.write_text(f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?\n')
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))
    job = Job(tmp_path / "a/0.mps", {"threads": 1})
    child = isolation._ChildProcess(threads=1)
    assert child.run(job).status == "optimal"
    (python,) = child._process.children()
    # On Windows, loading OpenBLAS would wait for ever if this were the pipe that jobs come by.
    assert os.readlink(f"/proc/{python.pid}/fd/0") == os.devnull
    assert child.run(dataclasses.replace(job, memory_limit=40 << 20)).status == "memory_limit"
    psutil.wait_procs([python], timeout=5)
    assert not python.is_running() or python.status() == psutil.STATUS_ZOMBIE


def test_a_scheduler_without_workers_and_its_loss_are_told(files, tmp_path, monkeypatch):
    dask = pytest.importorskip("dask")
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_cluster, "TUNING", ClusterTuning(dask_patience=0.2))
    before, said = set(psutil.Process().children()), []

    def kill_scheduler(message):
        said.append(message)
        for process in set(psutil.Process().children()) - before:
            process.kill()

    monkeypatch.setattr(dask_cluster, "_warn", kill_scheduler)
    with local_cluster(tmp_path, 0) as (client, _):
        with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
            output = batch(*files, "--scheduler", client.scheduler.address).output
        client.close(timeout=1)
    assert ["no workers" in said[0], "was lost" in said[1]] == [True, True]
    assert "6 crash" in output and "was lost" in summary()["a/0.mps"]["message"]
