"""A real `dask scheduler` with single-threaded `dask worker` processes, on loopback."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard")


@contextmanager
def local_cluster(folder: Path, workers: int) -> Iterator[tuple[object, list[subprocess.Popen]]]:
    """A client, and the workers' processes."""
    from distributed import Client

    def start(*words: object) -> subprocess.Popen:
        command = [sys.executable, "-m", "dask", *map(str, words), *LOOPBACK]
        command += ["--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    file = folder / "scheduler.json"
    processes = [start("scheduler", "--port", 0, "--scheduler-file", file)]
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            if processes[0].poll() is not None:
                raise RuntimeError("the scheduler did not start")
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        flags = ("--nthreads", 1, "--no-nanny", "--memory-limit", 0, "--local-directory", folder)
        processes += [start("worker", address, *flags) for _ in range(workers)]
        with Client(address, set_as_default=False, direct_to_workers=True) as client:
            if workers:
                client.wait_for_workers(workers, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
