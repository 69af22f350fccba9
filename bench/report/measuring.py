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

import numpy as np

import largeopt as lo
from bench import control
from bench.nl_writer import as_nl
from bench.sets import PROBLEMS, cases
from bench.side_by_side import is_named, run
from bench.worker import WITHOUT_MKL

# Each set, with its time limit.
LARGE = {"lp-field": 60.0, "lp-large": 300.0, "qp-field": 60.0, "qp-large": 300.0}
LARGE |= {"nlp-field": 60.0, "nlp-large": 300.0}
STANDARD = dict.fromkeys(("netlib", "netlib-infeasible", "maros-meszaros", "cute"), 20.0)
STANDARD |= {"nlp-applied": 10.0}
DENSE_HESSIANS = "fminsurf.*,msqrtals.*,msqrtbls.*,penalty1.*"  # half an hour of CasADi's set-up
SIZES = (100_000, 1_000_000)


def against_peers(set_name: str) -> dict:
    chosen = [case for case in cases(set_name) if not is_named(case, DENSE_HESSIANS)]
    if set_name in LARGE:
        rows = run(chosen, f"largeopt,{WITHOUT_MKL},peers", LARGE[set_name], race=True)
    else:
        rows = run(chosen, "largeopt,peers", STANDARD[set_name], race=False)
    return {name: {s: asdict(o) for s, o in row.items()} for name, row in rows.items()}


def growth() -> dict:
    return {
        name: [control.measured(name, "auto", size) for size in SIZES] for name in control.PROBLEMS
    }


def _seconds(*command: object, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def _hock_schittkowski_71() -> lo.Model:
    model = lo.Model()
    x = model.variables(4, lower=1, upper=5, start=[1.0, 5, 5, 1])
    model.minimize(x[0] * x[3] * x[:3].sum() + x[2])
    model.constrain(np.prod(x) >= 25)
    model.constrain(x @ x == 40)
    return model


def start_up() -> dict:
    command, lp = Path(sys.executable).with_name("largeopt"), PROBLEMS / "netlib" / "afiro.mps.gz"
    importing = (sys.executable, "-c", "import numba, scipy.sparse")
    pairs = [(_seconds(*importing), _seconds(command, "solve", lp)) for _ in range(9)]
    found = dict(zip(("import", "warm"), map(median, zip(*pairs, strict=True)), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        (nlp := Path(folder) / "hs071.nl").write_text(as_nl(_hock_schittkowski_71()))
        firsts = {"first LP": ("solve", lp), "first NLP": ("solve", nlp), "warmup": ("warmup",)}
        for name, words in firsts.items():
            found[name] = _seconds(command, *words, NUMBA_CACHE_DIR=f"{folder}/{name}")
    return found


PARTS = {name: partial(against_peers, name) for name in (*LARGE, *STANDARD)}
PARTS |= {"growth": growth, "start-up": start_up}
