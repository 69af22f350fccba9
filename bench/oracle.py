"""Problems as HiGHS and CasADi read them, so that no check rests on largeopt's own code."""

import gzip
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from bench.sets import CACHE, Case

INFINITE = 1e20
SMALLEST_ENTRY = 1e-12  # By default HiGHS would drop the entries below 1e-9.


@dataclass(frozen=True)
class Data:
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    maximize: bool

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, Any]:
        """The objective, its gradient, the rows and their Jacobian."""
        raise NotImplementedError


@dataclass(frozen=True)
class QuadraticData(Data):
    Q: Any
    c: np.ndarray
    A: Any
    offset: float

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, Any]:
        curved = self.Q @ x
        return x @ (curved / 2 + self.c) + self.offset, curved + self.c, self.A @ x, self.A


@dataclass(frozen=True)
class NonlinearData(Data):
    x0: np.ndarray
    functions: Any  # x -> (objective to minimize, rows)
    first_order: Any  # x -> (objective to minimize, gradient, rows, Jacobian)

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, Any]:
        f, gradient, rows, J = self.first_order(x)
        sense = -1 if self.maximize else 1
        return sense * float(f), sense * gradient.full().ravel(), rows.full().ravel(), J.sparse()


def load(case: Case) -> Data:
    if case.nonlinear:
        return _read_nl(case)
    data = read_quadratic(_content(case), case.name.replace(".qps", ".mps"))
    return data if case.shuffle is None else _shuffled(data, case.shuffle)


def _content(case: Case) -> bytes:
    content = case.path.read_bytes()
    return gzip.decompress(content) if case.path.suffix == ".gz" else content


@contextmanager
def _as_file(content: bytes, name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / name).write_bytes(content)
        yield path


def as_bounds(*vectors: Any) -> list[np.ndarray]:
    arrays = [np.array(vector, dtype=float).ravel() for vector in vectors]
    return [np.where(abs(a) >= INFINITE, np.copysign(np.inf, a), a) for a in arrays]


def _without_spaces_in_names(text: bytes) -> bytes:
    """HiGHS hangs on a fixed-format QP whose names hold spaces: join such names up."""
    if not re.search(rb"(?m)^ [NLGE]  \S+ +\S", text.partition(b"\nCOLUMNS")[0]):
        return text
    lines = [bytearray(line) for line in text.splitlines()]
    for line in lines:
        if line.startswith(b" "):
            for start in (4, 14, 39):
                name = line[start : start + 8].rstrip()
                line[start : start + len(name)] = name.replace(b" ", b"_")
    return b"\n".join(lines) + b"\n"


def read_quadratic(content: bytes, name: str) -> QuadraticData:
    """Read the format that the name's extension says. Integer variables count as continuous."""
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", SMALLEST_ENTRY)
    with _as_file(_without_spaces_in_names(content), name) as path:
        if highs.readModel(str(path)) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS cannot read {name}")
    model = highs.getModel()
    lp, hessian = model.lp_, model.hessian_
    n, matrix = lp.num_col_, lp.a_matrix_
    A = sp.csc_array((matrix.value_, matrix.index_, matrix.start_), shape=(lp.num_row_, n))
    Q = sp.csc_array((n, n))
    if hessian.dim_:
        half = sp.csc_array((hessian.value_, hessian.index_, hessian.start_), shape=(n, n))
        Q = sp.csc_array(half + sp.tril(half, -1).T)
    lower, upper, row_lower, row_upper = as_bounds(
        lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_
    )
    maximize = lp.sense_ == highspy.ObjSense.kMaximize
    cost = np.array(lp.col_cost_)
    return QuadraticData(lower, upper, row_lower, row_upper, maximize, Q, cost, A, lp.offset_)


def _shuffled(data: QuadraticData, seed: int) -> QuadraticData:
    """The same problem, rows and columns permuted and scaled by powers of ten."""
    random = np.random.default_rng(seed)
    m, n = data.A.shape
    rows, columns = random.permutation(m), random.permutation(n)
    row_scale, column_scale = (10.0 ** random.integers(-2, 3, size) for size in (m, n))
    R, C = sp.diags_array(row_scale), sp.diags_array(column_scale)
    return replace(
        data,
        Q=sp.csc_array(C @ data.Q[columns][:, columns] @ C),
        c=data.c[columns] * column_scale,
        A=sp.csc_array(R @ data.A[rows][:, columns] @ C),
        lower=data.lower[columns] / column_scale,
        upper=data.upper[columns] / column_scale,
        row_lower=data.row_lower[rows] * row_scale,
        row_upper=data.row_upper[rows] * row_scale,
    )


def _read_nl(case: Case) -> NonlinearData:
    import casadi

    # A rebuilt file has the name of ours, but another order of variables.
    checksum = zlib.crc32(case.path.read_bytes())
    stem = CACHE / "casadi" / f"{case.key}-{checksum:08x}-{casadi.__version__}"
    if not Path(f"{stem}.npz").exists():
        _convert_nl(case, stem)
    with np.load(f"{stem}.npz") as kept:
        lower, upper, row_lower, row_upper = (kept[f"arr_{k}"] for k in range(4))
        maximize, x0 = bool(kept["maximize"]), kept["x0"]
    functions, first_order = (casadi.Function.load(f"{stem}.{kind}") for kind in ("f", "df"))
    return NonlinearData(lower, upper, row_lower, row_upper, maximize, x0, functions, first_order)


def _convert_nl(case: Case, stem: Path) -> None:
    """CasADi takes up to minutes to build a problem's functions, so they are kept on disk."""
    import casadi

    builder = casadi.NlpBuilder()
    with _as_file(_content(case), case.name) as path:
        builder.import_nl(str(path))
        maximize = bool(re.search(rb"(?m)^O0 1|O\0\0\0\0\x01\0\0\0[onv]", path.read_bytes()))
    objective = builder.f if builder.f.numel() else casadi.MX(0)
    outputs = [objective, casadi.vertcat(casadi.MX(0, 1), *builder.g)]
    scalars = casadi.Function("scalars", builder.x, outputs).expand()
    x = casadi.SX.sym("x", len(builder.x))
    f, rows = scalars(*casadi.vertsplit(x))
    first_order = [f, casadi.gradient(f, x), rows, casadi.jacobian(rows, x)]
    stem.parent.mkdir(parents=True, exist_ok=True)
    casadi.Function("functions", [x], [f, rows]).save(f"{stem}.f")
    casadi.Function("first_order", [x], first_order).save(f"{stem}.df")
    bounds = as_bounds(builder.x_lb, builder.x_ub, builder.g_lb, builder.g_ub)
    np.savez(f"{stem}.npz", *bounds, maximize=maximize, x0=np.array(builder.x_init))
