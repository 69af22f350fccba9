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

from bench import control
from bench.sets import PROBLEMS, cases
from bench.side_by_side import is_named, run

# Each set of large problems, with its time limit.
CONVEX = {"lp-field": 60.0, "qp-field": 60.0, "lp-large": 300.0, "qp-large": 300.0}
NONLINEAR = {"nlp-field": 60.0, "nlp-large": 300.0}
LARGE = CONVEX | NONLINEAR
STANDARD, STANDARD_LIMIT = ("netlib", "maros-meszaros", "cute"), 60.0
DENSE_HESSIANS = "fminsurf.*,msqrtals.*,msqrtbls.*,penalty1.*"  # half an hour of CasADi's set-up
SIZES = (100_000, 1_000_000)


def against_peers(set_name: str) -> dict:
    chosen = [case for case in cases(set_name) if not is_named(case, DENSE_HESSIANS)]
    rows = run(chosen, "largeopt,peers", LARGE.get(set_name, STANDARD_LIMIT), set_name in LARGE)
    return {name: {s: asdict(o) for s, o in row.items()} for name, row in rows.items()}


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


PARTS = {name: partial(against_peers, name) for name in (*LARGE, *STANDARD)}
PARTS |= {"growth": growth, "start-up": start_up}
