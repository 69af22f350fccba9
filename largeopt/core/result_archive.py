"""The stored format of a result, which docs/results.md describes.

Every key of the file is written out here, apart from the names in the code, so that renaming or
reordering a field cannot change the format.
"""

from math import nan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from largeopt.core.basis import STATE_NAMES, Basis, basis_of, states_of
from largeopt.core.parts import Part
from largeopt.core.records import Iteration, Residuals, ResultFields, Status
from largeopt.runtime import archive
from largeopt.runtime.jit import Floats

KIND = "result"
VERSION = 1


class HistoryColumn(NamedTuple):
    """A field of `Iteration` over all iterations. Text is in about.json, and numbers in arrays."""

    key: str
    field: str
    kind: type


HISTORY_COLUMNS = (
    HistoryColumn("history_iteration", "iteration", int),
    HistoryColumn("history_seconds", "seconds", float),
    HistoryColumn("history_method", "method", str),
    HistoryColumn("history_objective", "objective", float),
    HistoryColumn("history_primal", "primal", float),
    HistoryColumn("history_dual", "dual", float),
    HistoryColumn("history_complementarity", "complementarity", float),
    HistoryColumn("history_step", "step", float),
    HistoryColumn("history_regularization", "regularization", float),
    HistoryColumn("history_phase", "phase", str),
    HistoryColumn("history_outer", "outer", int),
    HistoryColumn("history_inner", "inner", int),
    HistoryColumn("history_penalty", "penalty", float),
)


def encode(result: ResultFields, parameters: Floats, part: Part | None) -> bytes:
    """The archive of a result, of the values of its model's parameters, and of which part it is."""
    about: dict[str, Any] = {
        "status": result.status,
        "message": result.message,
        "method": result.method,
        "backend": result.backend,
        "iterations": result.iterations,
        "timings": result.timings,
        "variable_names": list(result.variable_names),
        "row_names": list(result.row_names),
        "advice": list(result.advice),
    }
    residuals = result.residuals
    arrays: dict[str, Any] = {
        "objective": result.objective,
        "x": result.x,
        "y": result.y,
        "z": result.z,
        "residuals": [residuals.primal, residuals.dual, residuals.complementarity],
        "parameters": parameters,
        "violation": result.violation,
    }
    if result.certificate is not None:
        arrays["certificate"] = result.certificate
    if result.basis is not None:
        arrays["basis"] = states_of(result.basis)
    if result.crossover_iterations:
        about["crossover_iterations"] = result.crossover_iterations
    if part:
        about["part"] = {
            "rank": part.rank,
            "ranks": part.ranks,
            "blocks": [part.blocks.start, part.blocks.stop],
            "shared": part.shared,
            "linking": part.linking,
        }
    for column in HISTORY_COLUMNS:
        section = about if column.kind is str else arrays
        section[column.key] = [getattr(entry, column.field) for entry in result.history]
    return archive.packed(KIND, VERSION, about, arrays)


def load(path: Path) -> tuple[dict[str, Any], Floats, Part | None]:
    """The public fields of the stored result by name, its parameters' values, and its part."""
    with archive.opened(path, KIND, VERSION) as (about, arrays):
        n, m = arrays["x"].size, arrays["y"].size
        primal, dual, complementarity = archive.vector(arrays, "residuals", 3).tolist()
        public_fields = {
            "status": Status(about["status"]),
            "message": str(about["message"]),
            "objective": arrays["objective"].item(),
            "x": archive.vector(arrays, "x", n),
            "y": archive.vector(arrays, "y", m),
            "z": archive.vector(arrays, "z", n),
            "iterations": int(about["iterations"]),
            "residuals": Residuals(primal=primal, dual=dual, complementarity=complementarity),
            "timings": {phase: float(seconds) for phase, seconds in about["timings"].items()},
            "history": _history(about, arrays),
            "method": str(about["method"]),
            "backend": str(about["backend"]),
            "certificate": arrays.get("certificate"),
            "variable_names": tuple(map(str, about["variable_names"])),
            "row_names": tuple(map(str, about["row_names"])),
            "advice": tuple(map(str, about["advice"])),
            # Not every file of version 1 has the violation.
            "violation": arrays["violation"].item() if "violation" in arrays else nan,
            "basis": _basis(arrays, m, n),
            "crossover_iterations": int(about.get("crossover_iterations", 0)),
        }
        return public_fields, arrays["parameters"].ravel(), _part(about.get("part"))


def _part(stored: dict[str, Any] | None) -> Part | None:
    if stored is None:
        return None
    return Part(
        rank=int(stored["rank"]),
        ranks=int(stored["ranks"]),
        blocks=range(*stored["blocks"]),
        shared=int(stored["shared"]),
        linking=int(stored["linking"]),
    )


def _basis(arrays: dict[str, Floats], m: int, n: int) -> Basis | None:
    if "basis" not in arrays:
        return None
    states = archive.vector(arrays, "basis", n + m)
    if not np.isin(states, range(STATE_NAMES.size)).all():
        raise ValueError("its basis has an unknown state")
    return basis_of(states.astype(int), n)


def _history(about: dict[str, Any], arrays: dict[str, Floats]) -> list[Iteration]:
    """Turn the stored columns back into one record for each iteration."""
    columns: dict[str, list[Any]] = {}
    for column in HISTORY_COLUMNS:
        section = about if column.kind is str else arrays
        columns[column.field] = [column.kind(entry) for entry in section[column.key]]
    rows = zip(*columns.values(), strict=True)
    return [Iteration(**dict(zip(columns, row, strict=True))) for row in rows]
