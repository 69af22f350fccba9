"""One file of a batch, and what became of it."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from largeopt.core.errors import LargeoptError
from largeopt.core.stored_result import as_bytes
from largeopt.formats.reading import read
from largeopt.solve import solve

BAD_INPUT, CRASH, MEMORY_LIMIT = "bad_input", "crash", "memory_limit"


@dataclass(frozen=True)
class Job:
    file: Path
    options: dict[str, Any]
    memory_limit: int | None = None  # bytes


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    numbers: dict[str, Any] = field(default_factory=dict)  # further columns of the summary
    result: bytes | None = None  # as it is stored


def digest(file: Path) -> str:
    """Of the content. It is empty if there is none to read."""
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return ""


def solve_file(job: Job, on_read: Any) -> Outcome:
    try:
        problem = read(job.file)
        on_read()
        result = solve(problem, **job.options)
    except LargeoptError as error:
        return Outcome(BAD_INPUT, str(error))
    except MemoryError:
        return Outcome(MEMORY_LIMIT, "the machine ran out of memory")
    numbers = {name: getattr(result, name) for name in ("iterations", "method", "backend")}
    numbers |= {"objective": repr(result.objective), "seconds": round(result.timings["total"], 4)}
    return Outcome(result.status.value, result.message, numbers, as_bytes(result))
