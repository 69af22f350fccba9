"""What a cluster, a container or another library may have set up before largeopt runs."""

import ctypes
import os
import subprocess
import sys
import venv
from types import SimpleNamespace

import numpy as np
import pytest

import largeopt as lo
from largeopt.backends import qdldl
from largeopt.backends.registry import BUILT_IN
from largeopt.runtime import threads
from largeopt.runtime.cgroups import cgroup_cpus
from tests.support import HS71_OBJECTIVE, hs71, optional

ON_PARDISO = """
import largeopt as lo
from tests.support import hs71
print(lo.solve(hs71(), backend="pardiso").status)
"""


@pytest.fixture
def eight_cpus(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(threads, "cgroup_cpus", lambda: 64)
    for name in (*threads.THREAD_VARIABLES, "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("name", threads.THREAD_VARIABLES)
@pytest.mark.parametrize(
    ("value", "alone", "one_of_four"), [("1", 1, 1), ("3,2", 3, 2), ("99", 8, 2), ("all", 8, 2)]
)
def test_a_thread_variable_limits_each_process(
    eight_cpus, monkeypatch, name, value, alone, one_of_four
):
    monkeypatch.setenv(name, value)
    assert (threads.allotted_cpus(), threads.allotted_cpus(4)) == (alone, one_of_four)


@pytest.mark.parametrize(
    ("groups", "files", "cpus"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 2),
        ("0::/unseen", {"cpu.max": "50000 100000"}, 1),
        (
            "5:memory:/a\n4:cpu,cpuacct:/a",
            {
                "cpu,cpuacct/a/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/a/cpu.cfs_period_us": "100000",
            },
            3,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
        ("nonsense", {}, 8),
    ],
)
def test_a_control_groups_quota(eight_cpus, monkeypatch, tmp_path, groups, files, cpus):
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **paths}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(threads, "cgroup_cpus", lambda: cgroup_cpus(tmp_path))
    assert threads.allotted_cpus() == cpus


@pytest.mark.skipif(sys.platform != "linux", reason="it makes a virtual environment of links")
def test_pardiso_from_pythonpath_and_with_wide_integers(tmp_path):
    optional("largeopt.backends.pardiso")
    venv.create(tmp_path, symlinks=True)
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "MKL_INTERFACE_LAYER": "ILP64"}
    command = [tmp_path / "bin" / "python", "-c", ON_PARDISO]
    assert subprocess.check_output(command, env=os.environ | settings, text=True) == "optimal\n"


def test_pardisos_overflow_is_not_called_a_lack_of_memory(monkeypatch):
    pardiso = optional("largeopt.backends.pardiso")

    def overflow(*pointers):
        phase, error = (ctypes.c_int64.from_address(pointers[k]) for k in (4, 15))
        error.value = 0 if phase.value == pardiso.RELEASE else -8

    monkeypatch.setattr(pardiso._mkl, "pardiso_64", overflow)
    with pytest.raises(lo.LargeoptError, match="indices"):
        lo.solve(hs71(), backend="pardiso")


def test_cholmod_prints_nothing_of_an_indefinite_matrix(capfd):
    optional("sksparse.cholmod")
    model = lo.Model()
    x = model.variables(200, start=0.1)
    B = np.random.default_rng(1).normal(size=(30, 200))
    model.minimize((x**4 - x**2).sum() + 1e-3 * ((B @ x) ** 2).sum())
    assert lo.solve(model, backend="cholmod").status == "optimal"
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr().out == ""


def broken(*arguments):
    raise OSError("no such library")


@pytest.mark.parametrize("in_analysis", [True, False])
def test_under_auto_a_failing_backend_gives_way(monkeypatch, capsys, in_analysis):
    unusable = SimpleNamespace(factorize=broken)
    for module in (qdldl, BUILT_IN["supernodal"].module()):
        monkeypatch.setattr(module, "analyze", broken if in_analysis else lambda _: unusable)
    result = lo.solve(hs71(), verbose=True)
    assert result.objective == pytest.approx(HS71_OBJECTIVE)
    assert result.status == "optimal" and result.backend in ("pardiso", "cholmod", "superlu")
    assert "qdldl failed, so supernodal is used. Its error was: no such" in capsys.readouterr().out
    with pytest.raises(OSError, match="no such library"):
        lo.solve(hs71(), backend="qdldl")
