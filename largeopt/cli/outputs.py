"""A result as JSON, and as a table of values and duals."""

import csv
import io
import json
import math
from dataclasses import asdict
from itertools import repeat
from typing import Any

import numpy as np

from largeopt.core.names import cell
from largeopt.core.problem import Problem
from largeopt.core.result import Result

JSON_VERSION = 1


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else list(map(_plain, value.tolist()))
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(result: Result) -> bytes:
    keys = ("status", "message", "objective", "iterations", "method", "backend", "timings")
    content = {"format_version": JSON_VERSION, **{key: getattr(result, key) for key in keys}}
    content["residuals"] = asdict(result.residuals)
    content |= {key: getattr(result, key) for key in ("x", "y", "z", "certificate")}
    return json.dumps(_plain(content), allow_nan=False).encode() + b"\n"


def as_csv(result: Result, problem: Problem) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("kind", "name", "value", "dual"))
    for kind, names, values, duals in (
        ("variable", result.variable_names, result.x, result.z),
        ("row", result.row_names, problem.functions.values(result.x)[1], result.y),
    ):
        writer.writerows(zip(repeat(kind), map(cell, names), values.tolist(), duals.tolist()))
    return text.getvalue().encode()
