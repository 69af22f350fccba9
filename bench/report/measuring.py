"""The measurements, in parts. Each returns what JSON can hold."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path
from statistics import median

import click

from bench import control, oracle
from bench.sets import PROBLEMS, cases
from bench.side_by_side import is_named, outcome, run
from bench.worker import Worker
from largeopt.backends.registry import BUILT_IN

LARGE, STANDARD = ("nlp-large", "lp-large", "qp-large"), ("netlib", "maros-meszaros", "cute")
LARGE_LIMIT, STANDARD_LIMIT = 300.0, 60.0
DENSE_HESSIANS = "fminsurf.*,msqrtals.*,msqrtbls.*,penalty1.*"  # half an hour of CasADi's set-up
REPEATS = 3
HICCUP = 0.5  # seconds more, so that one slow start does not rule a backend out
HOPELESS = 1.3  # times auto's seconds: a backend that is not done by then is not the best
SIZES = (100_000, 1_000_000)


def against_peers(set_name: str) -> dict:
    chosen = [case for case in cases(set_name) if not is_named(case, DENSE_HESSIANS)]
    is_large = set_name in LARGE
    rows = run(chosen, "largeopt,peers", LARGE_LIMIT if is_large else STANDARD_LIMIT, is_large)
    return {name: {s: asdict(o) for s, o in row.items()} for name, row in rows.items()}


def backends() -> dict:
    """The best of a few runs of `auto`, and of each backend that keeps up with it."""
    names = ["auto", *(name for name, backend in BUILT_IN.items() if backend.installed)]
    workers, found = {name: Worker(f"largeopt:{name}") for name in names}, {}
    for case in (case for set_name in LARGE for case in cases(set_name)):
        data, best = oracle.load(case), {}
        for repeat in range(REPEATS):
            for name in list(best) if repeat else names:
                patience = HOPELESS * best.get("auto", LARGE_LIMIT) + HICCUP
                limit = LARGE_LIMIT if name == "auto" else patience
                if (ran := outcome(workers[name], case, data, limit)).verdict == "solved":
                    best[name] = min(ran.seconds, best.get(name, LARGE_LIMIT))
        click.echo(f"{case.name}: {best}")
        found[case.name] = best
    for worker in workers.values():
        worker.stop()
    return found


def growth() -> dict:
    return {
        name: [control.measured(name, "auto", size) for size in SIZES] for name in control.PROBLEMS
    }


def _seconds(*command: object, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def start_up() -> dict:
    solve = (Path(sys.executable).with_name("largeopt"), "solve")
    lp, nlp = PROBLEMS / "netlib" / "afiro.mps.gz", PROBLEMS / "cute" / "hs071.nl.gz"
    importing = (sys.executable, "-c", "import numba, scipy.sparse")
    pairs = [(_seconds(*importing), _seconds(*solve, lp)) for _ in range(9)]
    found = dict(zip(("import", "warm"), map(median, zip(*pairs, strict=True)), strict=True))
    for name, path in (("first LP", lp), ("first NLP", nlp)):
        with tempfile.TemporaryDirectory() as empty:
            found[name] = _seconds(*solve, path, NUMBA_CACHE_DIR=empty)
    return found


PARTS = {name: partial(against_peers, name) for name in LARGE + STANDARD}
PARTS |= {"backends": backends, "growth": growth, "start-up": start_up}
