"""The conversions. Each returns a file's content, with its numbers of rows and of variables.

HiGHS reads and writes the LPs and QPs, so that their files do not rest on largeopt's own code.
"""

import io
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

import largeopt as lo
from bench import oracle
from bench.fetch.jump import read_jump
from bench.manifest import Entry
from bench.models import MODELS
from bench.nl_writer import as_nl
from bench.peers import loaded_highs
from largeopt.modelling.model import as_problem

Converted = tuple[bytes, tuple[int, int]]


def _as_mps(data: oracle.QuadraticData) -> Converted:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.mps"
        loaded_highs(data, small_matrix_value=oracle.SMALLEST_ENTRY).writeModel(str(path))
        return path.read_bytes(), data.A.shape


def _as_nl(model: lo.Model) -> Converted:
    return as_nl(model).encode(), as_problem(model).shape


def relaxed(content: bytes) -> Converted:
    """An MPS or QPS file, with its integer variables made continuous."""
    return _as_mps(oracle.read_quadratic(content, "download.mps"))


def _matlab_fields(content: bytes) -> dict[str, np.ndarray]:
    """The file's matrices as sparse ones, and all else as vectors."""
    return {
        name: sp.csc_array(value, dtype=float) if name in ("A", "P") else _vector(value)
        for name, value in scipy.io.loadmat(io.BytesIO(content)).items()
        if name in ("A", "P", "b", "c", "hi", "l", "lo", "q", "r", "u")
    }


def _vector(value: object) -> np.ndarray:
    return np.ravel(value.toarray() if sp.issparse(value) else value).astype(float)


def matlab_lp(content: bytes) -> Converted:
    """Minimize c'x with Ax = b and lo <= x <= hi."""
    fields = _matlab_fields(content)
    bounds = oracle.as_bounds(fields["lo"], fields["hi"], fields["b"], fields["b"])
    no_curvature = sp.csc_array((fields["c"].size,) * 2)
    return _as_mps(oracle.QuadraticData(*bounds, False, no_curvature, fields["c"], fields["A"], 0))


def matlab_qp(content: bytes) -> Converted:
    """Minimize x'Px/2 + q'x + r with l <= Ax <= u, where the last rows of A are the identity."""
    fields = _matlab_fields(content)
    lower, upper, rows = fields["l"], fields["u"], fields["l"].size - fields["q"].size
    bounds = oracle.as_bounds(lower[rows:], upper[rows:], lower[:rows], upper[:rows])
    A = sp.csc_array(fields["A"][:rows])
    return _as_mps(oracle.QuadraticData(*bounds, False, fields["P"], fields["q"], A, *fields["r"]))


def jump(content: bytes) -> Converted:
    """An instance of MINLPLib.jl, with its integer variables made continuous."""
    return _as_nl(read_jump(content.decode()))


def built(entry: Entry) -> Converted:
    """One of `bench.models`, which needs no download."""
    model = MODELS[entry.name]()
    if ".nl" in entry.file:
        return _as_nl(model)
    with tempfile.TemporaryDirectory() as folder:
        lo.write(model, path := Path(folder) / "model.mps")
        return path.read_bytes(), as_problem(model).shape


CONVERSIONS: dict[str, Callable[[bytes], Converted]] = {
    "relaxed": relaxed,
    "matlab-lp": matlab_lp,
    "matlab-qp": matlab_qp,
    "jump": jump,
}
