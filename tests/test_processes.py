"""As a service would call it: all day, from several processes, and short of memory."""

import multiprocessing
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

import largeopt as lo
from bench.endurance import memory_over
from bench.planted import planted
from largeopt.backends.registry import BuiltIn
from largeopt.cli import main
from largeopt.cli.demo import heating_problem
from tests.support import DATA, hs71

linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs fork and a cap on memory")


@linux
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_child_process_gives_the_serial_answers(backend, start):
    dense = planted(0, 400, 500, density=0.5)[0]  # so that the libraries start their threads
    problems = [dense, heating_problem(2000), lo.read(DATA / "small" / "redundant-equalities.nl")]
    calls = [(problem, "auto", backend) for problem in problems]
    serial = [lo.solve(*call) for call in calls]
    with multiprocessing.get_context(start).Pool(1) as pool:
        results = pool.starmap_async(lo.solve, calls).get(timeout=60)
    for ours, theirs in zip(serial, results, strict=True):
        assert theirs.status == "optimal" and theirs.row_names[0] == ours.row_names[0]
        # A new process loads the native libraries in another order, which can change their bits.
        np.testing.assert_allclose(ours.x, theirs.x, rtol=0, atol=1e-5 * (start == "spawn"))


@pytest.mark.parametrize("name", lo.methods.__all__)
def test_methods_and_errors_are_pickled(name):
    method = getattr(lo.methods, name)()
    assert pickle.loads(pickle.dumps(method)) == method
    with pytest.raises(lo.LargeoptError) as caught:
        lo.solve(hs71(), method, tol=-1)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_memory_stays_flat(backend):
    readings = memory_over(120, backend)
    assert readings[-1] - readings[0] < 3


def test_no_room_in_a_backend_is_a_clear_error(monkeypatch):
    def no_room(values):
        raise MemoryError

    monkeypatch.setattr(BuiltIn, "analyze", lambda *_: SimpleNamespace(factorize=no_room))
    with pytest.raises(MemoryError, match="superlu has no room for a factor of about 2"):
        lo.solve(hs71(), backend="superlu")
    outcome = CliRunner().invoke(main, ["demo", "--size", "50"])
    assert outcome.exit_code == 1 and "no room" in outcome.output


STARVED = """
import resource, sys
import numpy as np, psutil, scipy.sparse as sp
import largeopt as lo

def tangled(m):  # its factor is nearly dense
    random = np.random.default_rng(0)
    A = sp.coo_array((np.ones(20 * m), (random.integers(m, size=20 * m), np.arange(20 * m) // 5)))
    return lo.LinearProgram(-np.ones(4 * m), A, row_upper=1)

lo.solve(tangled(300), backend=sys.argv[1])
problem = tangled(20_000)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 150_000_000, -1))
lo.solve(problem, backend=sys.argv[1])
"""


@linux
def test_a_library_that_really_runs_out(backend):
    command = [sys.executable, "-c", STARVED, backend]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert f"MemoryError: {backend} has no room" in done.stderr
