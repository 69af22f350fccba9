"""A batch's folder. Several processes may fill it at once, and any may die at any moment.

For each input it holds a result, and a record that is written after the result. An input is
finished if its record has the same content and settings. summary.csv is made from the records
alone, so it needs no lock.
"""

import csv
import hashlib
import io
import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import is_zipfile

from largeopt.cluster.jobs import CRASH, Outcome
from largeopt.core.names import cell
from largeopt.runtime.errors import FormatError
from largeopt.runtime.files import write_whole

# These, and the keys that `store` writes, are the stored format.
FORMAT_VERSION = 1
SUMMARY_COLUMNS = (
    "file",
    "status",
    "objective",
    "iterations",
    "seconds",
    "method",
    "backend",
    "result",
    "message",
)
MAX_STEM_LENGTH = 80
# These columns can hold the user's text, which is escaped so that no spreadsheet runs it.
ESCAPED_COLUMNS = ("file", "result", "message")

Record = dict[str, Any]


@dataclass(frozen=True)
class BatchInput:
    """What an outcome depends on: a file as the user named it, its content and the settings.

    The keys of `settings` are stored. They are the command's flags, with underscores for dashes.
    """

    file: Path
    digest: str
    settings: dict[str, object]


class _CachedRecord(NamedTuple):
    """A record as it was last read, with its file's inode and modification time."""

    stamp: tuple[int, int]
    record: Record | None


class BatchFolder:
    """The folder with results/, records/ and summary.csv. It is made if it does not exist."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._cache: dict[str, _CachedRecord] = {}
        try:
            for part in ("results", "records"):
                (path / part).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FormatError(f"{path} cannot be written: {error.strerror or error}") from None

    def finished_status(self, entry: BatchInput) -> str | None:
        """Return the input's stored status, or None if it has to be solved.

        An input that crashed is solved again, since the machine may have been at fault.
        """
        record = _read_record(self._path / "records" / f"{self._stem(entry.file)}.json")
        if not record or not entry.digest:
            return None
        if record["input"] != entry.digest or record["options"] != entry.settings:
            return None
        result_is_lost = record["result"] and not is_zipfile(self._path / record["result"])
        return None if result_is_lost or record["status"] == CRASH else record["status"]

    def store(self, entry: BatchInput, outcome: Outcome) -> None:
        """Write the result and then its record, so that a kill between them loses only this job."""
        stem = self._stem(entry.file)
        result_name = f"results/{stem}.npz"
        record_path = self._path / "records" / f"{stem}.json"
        record = {
            "format_version": FORMAT_VERSION,
            "file": str(entry.file),
            "input": entry.digest,
            "options": entry.settings,
            "status": outcome.status,
            "message": outcome.message,
            **outcome.columns,
            "result": result_name if outcome.result else "",
        }
        # An earlier record is invalidated first, or a kill could leave it beside the new result.
        if earlier := _read_record(record_path):
            write_whole(record_path, json.dumps({**earlier, "input": ""}).encode())
        if outcome.result:
            write_whole(self._path / result_name, outcome.result)
        write_whole(record_path, json.dumps(record).encode())

    def write_summary(self) -> None:
        """Write summary.csv from the records.

        This may overwrite another process's newer summary, so it is repeated until the records
        are still the same after writing.
        """
        written = None
        while (records := self._records()) != written:
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(SUMMARY_COLUMNS)
            for record in records:
                row = record | {name: cell(record[name]) for name in ESCAPED_COLUMNS}
                writer.writerow(row.get(name, "") for name in SUMMARY_COLUMNS)
            write_whole(self._path / "summary.csv", text.getvalue().encode())
            written = records

    def _stem(self, file: Path) -> str:
        """Name an input's result and record, with a hash that tells equal file names apart.

        The hash is of the path relative to the folder, so the two can be moved together.
        """
        relative = str(file.parent.resolve() / file.name)
        with suppress(ValueError):  # On Windows, no relative path leads to another drive.
            relative = os.path.relpath(relative, self._path.resolve())
        stem = re.sub(r"[^\w.-]|^\.", "_", file.name, flags=re.ASCII)[:MAX_STEM_LENGTH]
        return f"{stem}-{hashlib.sha256(os.fsencode(relative)).hexdigest()[:10]}"

    def _records(self) -> list[Record]:
        """Return all valid records in the summary's order, reading only the files that changed."""
        for entry in os.scandir(self._path / "records"):
            if entry.name.endswith(".json"):
                stamp = entry.inode(), entry.stat().st_mtime_ns
                cached = self._cache.get(entry.name)
                if cached is None or cached.stamp != stamp:
                    self._cache[entry.name] = _CachedRecord(stamp, _read_record(Path(entry.path)))
        records = [cached.record for cached in self._cache.values() if cached.record]
        return sorted(records, key=lambda record: (record["file"], record["result"]))


def _read_record(path: Path) -> Record | None:
    """Return a record, or None if it is missing or damaged. One of a newer format is an error."""
    try:
        record = json.loads(path.read_bytes())
        is_newer = record["format_version"] > FORMAT_VERSION
        texts = [record.get(name) for name in ("file", "status", "message", "result", "input")]
        is_complete = "options" in record and all(isinstance(text, str) for text in texts)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if is_newer:
        raise FormatError(f"{path} was written by a newer largeopt: upgrade, or use another folder")
    return record if is_complete else None
