"""Results and comparisons as JSON and CSV.

The keys are a stored format. They are spelled out, so that renaming a field cannot change them.
"""

import csv
import io
import json
import math
from itertools import repeat

import numpy as np

from largeopt.comparing.columns import COLUMNS
from largeopt.comparing.comparison import Comparison
from largeopt.core.names import cell
from largeopt.core.problem import Problem
from largeopt.core.result import Result

JSON_VERSION = 1
TIMING_KEYS = ("prepare", "analyze", "factorize", "solve", "evaluate", "other", "total")


def _jsonable(value: object) -> object:
    """Turn arrays into lists, and NaN and infinity, which JSON lacks, into null."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else list(map(_jsonable, value.tolist()))
    if isinstance(value, dict):
        return {key: _jsonable(entry) for key, entry in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(result: Result) -> bytes:
    """Return the file of `solve --json`."""
    content = {
        "format_version": JSON_VERSION,
        "status": result.status,
        "message": result.message,
        "objective": result.objective,
        "iterations": result.iterations,
        "method": result.method,
        "backend": result.backend,
        "timings": {key: result.timings[key] for key in TIMING_KEYS},
        "violation": result.violation,
        "residuals": {
            "primal": result.residuals.primal,
            "dual": result.residuals.dual,
            "complementarity": result.residuals.complementarity,
        },
        "x": result.x,
        "y": result.y,
        "z": result.z,
        "certificate": result.certificate,
    }
    if result.basis is not None:
        basis = result.basis
        content["basis"] = {"variables": basis.variables.tolist(), "rows": basis.rows.tolist()}
    return json.dumps(_jsonable(content), allow_nan=False).encode() + b"\n"


def as_csv(result: Result, problem: Problem) -> bytes:
    """Return the file of `solve --solution`: the value and dual of each variable and row."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("kind", "name", "value", "dual"))
    for kind, names, values, duals in (
        ("variable", result.variable_names, result.x, result.z),
        ("row", result.row_names, problem.functions.values(result.x)[1], result.y),
    ):
        writer.writerows(zip(repeat(kind), map(cell, names), values.tolist(), duals.tolist()))
    return text.getvalue().encode()


def comparison_as_json(comparison: Comparison) -> bytes:
    """Return the file of `compare --json`."""
    content = {
        "format_version": JSON_VERSION,
        "machine": comparison.machine,
        "rows": [_jsonable(row) for row in comparison.rows],
    }
    return json.dumps(content, allow_nan=False, indent=1).encode() + b"\n"


def comparison_as_csv(comparison: Comparison) -> bytes:
    """Return the file of `compare --csv`.

    Each row also describes the machine, so that files from several machines can be joined.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*COLUMNS, *comparison.machine])
    for row in comparison.rows:
        values = [*(row[column] for column in COLUMNS), *comparison.machine.values()]
        writer.writerow(cell(value) if isinstance(value, str) else value for value in values)
    return text.getvalue().encode()
