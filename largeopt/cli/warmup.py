"""Compiling the kernels ahead of time, and saying so when that happens unasked."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numba.core import event

import largeopt as lo
from largeopt.backends import supernodal
from largeopt.backends.base import Structure
from largeopt.modelling.model import as_problem
from largeopt.runtime.loops import ALL_LOOPS
from largeopt.runtime.threads import limited_threads

COMPILATION_NOTICE = "Compiling kernels. They are kept, so later runs start at once."

# These files reach the kernels of the readers and of presolve.
MPS = """NAME
ROWS
 N cost
 E link
 L cap
 L twin
 G need
COLUMNS
 a cost 1 link 1
 a cap 1 twin 2
 b cost 2 link -1
 c cost -1 cap 1
 c twin 2 need 1
 d cost 1 need 3
 d cap -1 twin -2
 e cost 1
RHS
 rhs cap 4 twin 10
 rhs need 5
ENDATA
"""
NL_HEADER = "{}3 1 1 0\n1 0 1 0 0\n0 1\n0 0\n0 1 0\n0 0 1 1\n0 0 0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
FILES = {
    "a.mps": MPS.encode(),
    "text.nl": (NL_HEADER.format("g") + "O0 0\no45\nv0\nb\n3\n").encode(),
    "binary.nl": NL_HEADER.format("b").encode() + b"O\0\0\0\0\0\0\0\0o\x2d\0\0\0v\0\0\0\0b3",
}


def warm_up() -> None:
    """Solve a few small problems that between them reach, and so compile, every kernel."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in FILES.items():
            (path := Path(folder) / name).write_bytes(content)
            lo.solve(lo.read(path))

    random = np.random.default_rng(0)
    A = random.uniform(size=(150, 200))
    lo.solve(
        lo.LinearProgram(-random.uniform(size=200), A, row_upper=1.0),
        lo.methods.PredictorCorrector(correctors=2),
    )
    # Presolve substitutes along this chain of equations.
    chain = np.vstack([np.eye(5, 200) - np.eye(5, 200, k=1), A[:3]])
    lo.solve(lo.LinearProgram(-A[3], chain, row_lower=0, row_upper=[0] * 5 + [1] * 3))
    # Crossover reaches the pushes, a cold start the dual method, and new costs the primal one.
    vertex = lo.solve(lo.LinearProgram(-A[3], A[:3], row_upper=1.0), crossover=True)
    lo.solve(lo.LinearProgram(np.sign(vertex.x) - A[3], A[:3], row_upper=1.0), warm_start=vertex)
    lo.solve(lo.LinearProgram(-A[4], A[:3], row_upper=1.0), "simplex")
    lo.solve(lo.QuadraticProgram(A.T @ A, -A.sum(axis=0), A[0], row_upper=1.0))

    model = lo.Model()
    x = model.variables(100, lower=-1.0, start=0.5)
    model.minimize(np.exp(x.mean()) + np.cos(x).sum())
    model.constrain(x @ x <= 1.0)
    # These rows are so nearly dependent that the static regularization has to be refined away.
    model.constrain(x[0] + np.array([1.0, 1.00001]) * x[1] == 0.1)
    lo.solve(model, warm_start=lo.solve(model))

    _factorize_grids()
    _evaluate_on_threads()

    # Without derivatives, the kernels of finite differences and BFGS are needed.
    lo.solve(
        lo.NonlinearProgram(
            lambda x: np.cosh(x - 2).sum(),
            [0.0, 0.0],
            constraints=np.square,
            jacobian_sparsity=np.eye(2),
            row_upper=1.0,
        )
    )
    for loop in ALL_LOOPS:
        loop.compile_for_threads()


def _factorize_grids() -> None:
    """Factorize the matrices of a line and of a cube, which is worth dissecting."""
    line = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(24, 24))
    for matrix in (line, sp.kronsum(sp.kronsum(line, line), line)):
        lower = sp.csc_array(sp.tril(matrix))
        structure = Structure(lower.indptr, lower.indices)
        static = supernodal.analyze(structure)
        for factors in (static, supernodal.analyze_for_pivoting(structure, static)):
            factors.factorize(lower.data)
            factors.solve(np.ones(structure.size))


def _evaluate_on_threads() -> None:
    """Evaluate a model with enough terms for two threads, even on a machine with one core."""
    model = lo.Model()
    model.minimize(np.cos(model.variables(200_000)).sum())
    with limited_threads(2):
        as_problem(model).functions.values(np.zeros(200_000))


class _CompilationAnnouncer(event.Listener):
    """Explains the wait when Numba first starts to compile."""

    def __init__(self) -> None:
        self._has_announced = False

    def on_start(self, event: event.Event) -> None:
        if not self._has_announced:
            print(COMPILATION_NOTICE, file=sys.stderr, flush=True)
        self._has_announced = True

    def on_end(self, event: event.Event) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Within this context, the first compilation is announced."""
    with event.install_listener("numba:compile", _CompilationAnnouncer()):
        yield
